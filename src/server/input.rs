//! Bytes from files, HTTP bodies and NATS messages, to commands.

use std::collections::BTreeMap;
use std::io::Read;

use crate::backend::memory;
use crate::engine::{Command, Fields, Merge};
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::limits::Limits;
use crate::xml;

pub(crate) const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];

/// The most that one command may take: a whole document, with room for JSON's escapes.
pub(crate) fn body_bytes_max(limits: &Limits) -> usize {
    limits.document_bytes_max.saturating_mul(2).saturating_add(64 << 10)
}

/// The most that the body of one operation may take, also once it is unpacked.
pub(crate) fn body_bytes_max_of(op: Option<&str>, limits: &Limits) -> usize {
    if op == Some("put") { limits.document_bytes_max } else { body_bytes_max(limits) }
}

pub(crate) fn too_large(bytes_max: usize) -> Error {
    Error::new(Code::TooLarge, format!("the input is longer than {bytes_max} bytes (document_bytes_max)"))
}

/// Reads to the end, or refuses as soon as there is more than `bytes_max`.
pub(crate) fn read_bounded(reader: impl Read, bytes_max: usize, mut bytes: Vec<u8>) -> Result<Vec<u8>> {
    const PIECE_BYTES: u64 = 4 << 20;
    let mut reader = reader.take((bytes_max as u64).saturating_add(1));
    loop {
        match reader.by_ref().take(PIECE_BYTES).read_to_end(&mut bytes) {
            Ok(_) if bytes.len() > bytes_max => return Err(too_large(bytes_max)),
            Ok(0) => return Ok(bytes),
            Ok(_) => memory::check_input(bytes.len())?,
            Err(fault) => refuse!(BadRequest, "the input cannot be read: {fault}"),
        }
    }
}

/// Unpacks gzip, which is known by its first bytes. Anything else stays as it is.
pub(crate) fn unpack(bytes: Vec<u8>, bytes_max: usize) -> Result<Vec<u8>> {
    match bytes.starts_with(&GZIP_MAGIC) {
        true => read_bounded(flate2::read::MultiGzDecoder::new(&bytes[..]), bytes_max, Vec::new())
            .map_err(|error| error.within("gzip")),
        false if bytes.len() > bytes_max => Err(too_large(bytes_max)),
        false => Ok(bytes),
    }
}

pub(crate) fn read_file(path: &std::path::Path, bytes_max: usize) -> Result<Vec<u8>> {
    let file = std::fs::File::open(path)
        .map_err(|fault| Error::new(Code::BadRequest, format!("cannot open {path:?}: {fault}")))?;
    let length = file.metadata().map_or(0, |metadata| metadata.len()) as usize;
    let bytes = if length > bytes_max {
        Err(too_large(bytes_max))
    } else {
        read_bounded(file, bytes_max, Vec::with_capacity(length + 1))
    };
    bytes.and_then(|bytes| unpack(bytes, bytes_max)).map_err(|error| error.within(format_args!("{path:?}")))
}

/// A file of settings.
pub(crate) fn read_text_file(path: &std::path::Path) -> Result<String> {
    xml::decode_text(read_file(path, 256 << 20)?).map_err(|error| error.within(format_args!("{path:?}")))
}

/// The `charset` parameter of a Content-Type.
pub(crate) fn charset_of(content_type: &str) -> Option<&str> {
    let mut parameters = content_type.split(';').skip(1).filter_map(|parameter| parameter.split_once('='));
    parameters
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))
        .map(|(_, value)| value.trim().trim_matches('"'))
}

/// The `identify` of a query string, of headers or of flags.
pub(crate) fn identities_of<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Result<BTreeMap<String, String>> {
    let mut identify = BTreeMap::new();
    for (name, expression) in pairs {
        if identify.insert(name.trim().into(), expression.into()).is_some() {
            refuse!(BadRequest, "`identify` names {} twice; for a key of two parts, write `a, b`", quoted(name));
        }
    }
    Ok(identify)
}

/// A body of one operation, with the fields that came beside it in the route, subject or headers.
pub(crate) struct Envelope {
    pub fields: Fields,
    pub body: Vec<u8>,
    pub charset: Option<String>,
}

impl Envelope {
    /// A small body may unpack to any size, and only trying shows that it does not.
    pub fn unpack_if_small(&mut self) {
        const SMALL_BYTES_MAX: usize = 256 << 10;
        if self.body.starts_with(&GZIP_MAGIC) && self.body.len() <= SMALL_BYTES_MAX {
            let unpacked = read_bounded(flate2::read::MultiGzDecoder::new(&self.body[..]), SMALL_BYTES_MAX, Vec::new());
            unpacked.into_iter().filter(|body| !body.starts_with(&GZIP_MAGIC)).for_each(|body| self.body = body);
        }
    }

    /// Whether opening it is quick enough to do on a thread of the runtime.
    pub fn is_light(&self) -> bool {
        self.body.len() < 32 << 10 && !self.body.starts_with(&GZIP_MAGIC)
    }

    /// The body of a `put` is XML, that of a `patch` is XML or JSON, and any other is JSON or empty.
    pub fn open(self, limits: &Limits) -> Result<Command> {
        let Self { mut fields, body, charset } = self;
        let body = unpack(body, body_bytes_max_of(fields.op.as_deref(), limits))?;
        let is_markup = || body.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'<');
        if fields.op.as_deref() == Some("put") && fields.lenient == Some(true) {
            let (xml, decoded_as) = xml::decode_leniently(body, charset.as_deref())?;
            (fields.xml, fields.decoded_as) = (Some(xml), decoded_as.map(Into::into).or(fields.decoded_as));
        } else if fields.op.as_deref() == Some("put") {
            fields.xml = Some(xml::decode_with_advice(body, charset.as_deref())?);
        } else if fields.op.as_deref() == Some("patch") && fields.merge == Some(Merge::Body(true)) {
            fields.merge = Some(Merge::Xml(xml::decode(body, charset.as_deref())?));
        } else if fields.op.as_deref() == Some("patch") && is_markup() {
            fields.xml_patch = Some(xml::decode(body, charset.as_deref())?);
        } else if !body.is_empty() || fields.op.is_none() {
            fields = fields.joined(Fields::from_json(&xml::decode_text(body)?)?)?;
        }
        fields.into_command()
    }
}
