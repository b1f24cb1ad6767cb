//! Bytes to text: by the byte-order mark, else the charset sent with them, else the XML declaration.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::is_space;
use crate::error::{Code, Error, Result, quoted, refuse};

pub(crate) const LENIENT_ADVICE: &str = "`lenient` would repair this";

#[derive(Clone, Copy)]
enum Charset {
    /// encoding_rs follows browsers and reads this label as windows-1252; XML means the real one.
    Latin1,
    Utf32(fn([u8; 4]) -> u32),
    Other(&'static Encoding),
}

impl Charset {
    /// Whether ASCII takes several bytes a character in it.
    fn is_wide(self) -> bool {
        matches!(self, Self::Utf32(_))
            || matches!(self, Self::Other(encoding) if encoding == UTF_16LE || encoding == UTF_16BE)
    }
}

/// Decodes an XML document.
pub(crate) fn decode(bytes: Vec<u8>, charset: Option<&str>) -> Result<String> {
    let charset = match (marked(&bytes), charset) {
        (Some(marked), _) => marked,
        (None, Some(label)) => labelled(label)?,
        (None, None) => match declared(&bytes).map(labelled).transpose()? {
            Some(declared) if declared.is_wide() => {
                refuse!(BadXml, "the declaration says UTF-16, but the bytes are not; correct or remove `encoding`")
            }
            declared => declared.unwrap_or(Charset::Other(UTF_8)),
        },
    };
    convert(bytes, charset).map_err(|(name, good)| {
        let message = format!("these bytes are not valid {name}; name the real encoding in the XML declaration");
        Error::new(Code::BadXml, message).at(&good, good.len())
    })
}

/// As [`decode`], for a `put` that could have been lenient.
#[cfg(feature = "service")]
pub(crate) fn decode_with_advice(bytes: Vec<u8>, charset: Option<&str>) -> Result<String> {
    let looks_like_xml = || bytes.contains(&b'<') && !bytes[..bytes.len().min(1024)].contains(&0);
    let can_be_repaired = !marked(&bytes).is_some_and(Charset::is_wide) && looks_like_xml();
    decode(bytes, charset).map_err(|error| if can_be_repaired { error.with_advice(LENIENT_ADVICE) } else { error })
}

/// Also names the encoding that the bytes were read in, if that is not the one that they claim.
pub(crate) fn decode_leniently(bytes: Vec<u8>, charset: Option<&str>) -> Result<(String, Option<&'static str>)> {
    let claimed = match (marked(&bytes), charset.or_else(|| declared(&bytes))) {
        (Some(wide), _) if wide.is_wide() => return Ok((decode(bytes, None)?, None)),
        (None, Some(label)) => labelled(label).ok().filter(|claimed| !claimed.is_wide()),
        _ => Some(Charset::Other(UTF_8)),
    };
    if std::str::from_utf8(&bytes).is_ok() && !(bytes.is_ascii() && claimed.is_some()) {
        // Other text beyond ASCII is hardly ever valid UTF-8 by chance.
        let is_as_claimed = matches!(claimed, Some(Charset::Other(encoding)) if encoding == UTF_8);
        return Ok((decode(bytes, Some("utf-8"))?, (!is_as_claimed).then_some(UTF_8.name())));
    }
    // Latin-1 has control characters where windows-1252 has quotes and dashes.
    let has_quotes = bytes.iter().any(|byte| (0x80..0xA0).contains(byte));
    let fits = |charset: &Charset| if matches!(charset, Charset::Latin1) { !has_quotes } else { !charset.is_wide() };
    if let Some(text) = claimed.filter(fits).and_then(|claimed| convert(bytes.clone(), claimed).ok()) {
        return Ok((text, None));
    }
    // The declaration may come after a server's warning.
    let declaration = memchr::memmem::find(&bytes, b"<?xml").and_then(|start| declared(&bytes[start..]));
    let legacy =
        [declaration.and_then(|label| labelled(label).ok()), claimed].into_iter().filter_map(|charset| match charset {
            Some(Charset::Other(encoding)) if encoding != UTF_8 && encoding.is_ascii_compatible() => Some(encoding),
            _ => None,
        });
    for encoding in legacy {
        let text = encoding.decode_without_bom_handling(&bytes).0;
        let faults = text.matches(char::REPLACEMENT_CHARACTER).count();
        if 4 * faults <= text.matches(|c: char| !c.is_ascii()).count() {
            return Ok((text.into_owned(), Some(encoding.name())));
        }
    }
    Ok((utf_8_or_windows_1252(&bytes), Some(WINDOWS_1252.name())))
}

/// For text that was put together from pieces in both.
fn utf_8_or_windows_1252(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.extend([chunk.valid(), &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]);
    }
    text
}

pub(crate) fn warning_of_decoding(encoding: &str) -> String {
    format!(
        "read the bytes as {}, since they do not all fit the charset or declaration that came with them",
        quoted(encoding)
    )
}

/// Decodes JSON or TOML, which is UTF-8 unless its first bytes show UTF-16 or UTF-32.
#[cfg(feature = "service")]
pub(crate) fn decode_text(bytes: Vec<u8>) -> Result<String> {
    let charset = marked(&bytes).unwrap_or(Charset::Other(UTF_8));
    convert(bytes, charset).map_err(|(name, good)| {
        Error::new(Code::BadRequest, format!("these bytes are not valid {name}; save the text as UTF-8"))
            .at(&good, good.len())
    })
}

/// The encoding shown by a byte-order mark, or by the zero bytes around a first ASCII character.
fn marked(bytes: &[u8]) -> Option<Charset> {
    Some(match bytes {
        [0xEF, 0xBB, 0xBF, ..] => Charset::Other(UTF_8),
        [0xFF, 0xFE, 0, 0, ..] | [1..=127, 0, 0, 0, ..] => Charset::Utf32(u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=127, ..] => Charset::Utf32(u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=127, 0, ..] => Charset::Other(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=127, ..] => Charset::Other(UTF_16BE),
        _ => return None,
    })
}

fn labelled(label: &str) -> Result<Charset> {
    let plain: String = label.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase();
    let encoding = match plain.as_str() {
        "iso88591" | "iso885911987" | "latin1" | "l1" | "cp819" | "ibm819" => return Ok(Charset::Latin1),
        // Bytes above 127 under this label must not be guessed at; UTF-8 checks itself.
        "ascii" | "usascii" => Some(UTF_8),
        "cp932" => Some(encoding_rs::SHIFT_JIS),
        _ => Encoding::for_label_no_replacement(label.as_bytes()),
    };
    match encoding {
        Some(encoding) => Ok(Charset::Other(encoding)),
        None => refuse!(BadXml, "the encoding {} is not supported; send UTF-8", quoted(label)),
    }
}

/// The label in the XML declaration. The reader checks the declaration's syntax later.
fn declared(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = std::str::from_utf8(&rest[..memchr::memchr(b'>', rest)?]).ok()?;
    let (_, after) = declaration.strip_prefix(is_space)?.split_once("encoding")?;
    after.split(['"', '\'']).nth(1)
}

/// The text without its byte-order mark, or else the encoding's name and the text before the fault.
fn convert(bytes: Vec<u8>, charset: Charset) -> Result<String, (&'static str, String)> {
    let mut text = match charset {
        Charset::Latin1 => encoding_rs::mem::decode_latin1(&bytes).into_owned(),
        Charset::Utf32(unit) => {
            let mut text = String::new();
            for chunk in bytes.chunks(4) {
                match chunk.try_into().ok().map(unit).and_then(char::from_u32) {
                    Some(c) => text.push(c),
                    None => return Err(("UTF-32", text)),
                }
            }
            text
        }
        Charset::Other(encoding) if encoding == UTF_8 => String::from_utf8(bytes).map_err(|fault| {
            ("UTF-8", String::from_utf8_lossy(&fault.as_bytes()[..fault.utf8_error().valid_up_to()]).into_owned())
        })?,
        Charset::Other(encoding) => {
            let mut decoder = encoding.new_decoder_without_bom_handling();
            let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or_default();
            let mut text = String::with_capacity(room);
            match decoder.decode_to_string_without_replacement(&bytes, &mut text, true).0 {
                DecoderResult::InputEmpty => text,
                _ => return Err((encoding.name(), text)),
            }
        }
    };
    if text.starts_with('\u{FEFF}') {
        text.remove(0);
    }
    Ok(text)
}
