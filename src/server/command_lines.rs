//! Splits a stream of commands into lines, as people really save them: gzipped, with a byte-order mark, in UTF-16,
//! with any line ends, and with blank lines.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::input::{GZIP_MAGIC, too_large};
use crate::backend::memory;
use crate::engine::Fields;
use crate::error::{Code, Error, Result};
use crate::limits::SIZE_RANGE;

const BUFFER_BYTES: usize = 64 << 10;

/// How the line of a document starts that an export has made longer than the limits allow. It may be as long as any can.
pub(super) const EXPORTED_PUT: &[u8] = br#"{"exported":true,"#;

pub(crate) struct CommandLines<'a> {
    reader: BufReader<Box<dyn Read + 'a>>,
    line_bytes_max: usize,
    /// Of the line that is read next.
    number: usize,
    follows_return: bool,
    is_broken: bool,
}

impl<'a> CommandLines<'a> {
    /// Waits for the first two bytes.
    pub fn new(input: impl Read + 'a, line_bytes_max: usize) -> Self {
        let (mut start, mut input) = peek(input);
        if start == GZIP_MAGIC {
            (start, input) = peek(flate2::read::MultiGzDecoder::new(input));
        }
        let wide = match start[..] {
            [0xFF, 0xFE] | [1..=127, 0] => Some(encoding_rs::UTF_16LE),
            [0xFE, 0xFF] | [0, 1..=127] => Some(encoding_rs::UTF_16BE),
            _ => None,
        };
        if wide.is_some() {
            input = Box::new(DecodeReaderBytesBuilder::new().encoding(wide).build(input));
        }
        let reader = BufReader::with_capacity(BUFFER_BYTES, input);
        Self { reader, line_bytes_max, number: 1, follows_return: false, is_broken: false }
    }

    /// Whether the next command may have to be waited for.
    pub fn is_idle(&self) -> bool {
        let ahead = self.reader.buffer().trim_ascii_start();
        memchr::memchr2(b'\n', b'\r', ahead).is_none_or(|end| is_blank(&ahead[..end]))
    }

    /// The next line, or why it is too long.
    fn read_line(&mut self) -> io::Result<Option<Result<Vec<u8>>>> {
        let mut line = Ok(Vec::new());
        loop {
            let buffer = self.reader.fill_buf()?;
            if std::mem::take(&mut self.follows_return) && buffer.starts_with(b"\n") {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let piece = &buffer[..end.unwrap_or(buffer.len())];
            if buffer.is_empty() {
                return Ok(Some(line).filter(|line| !line.as_ref().is_ok_and(Vec::is_empty)));
            }
            line = line.and_then(|line| extended(line, piece, self.line_bytes_max));
            self.follows_return = end.is_some_and(|end| buffer[end] == b'\r');
            let length = piece.len() + usize::from(end.is_some());
            self.reader.consume(length);
            if end.is_some() {
                return Ok(Some(line));
            }
        }
    }
}

impl Iterator for CommandLines<'_> {
    /// A line's number and fields.
    type Item = (usize, Result<Fields>);

    fn next(&mut self) -> Option<Self::Item> {
        while !self.is_broken {
            let number = self.number;
            self.number += 1;
            let fields = match self.read_line().transpose()? {
                Ok(Ok(line)) if is_blank(&line) => continue,
                Ok(Ok(line)) => crate::xml::decode_text(line).and_then(|line| Fields::from_json(&line)),
                Ok(Err(error)) => Err(error),
                Err(fault) => {
                    self.is_broken = true;
                    Err(Error::new(Code::BadRequest, format!("the input cannot be read: {fault}")))
                }
            };
            return Some((number, fields.map_err(|error| error.on_line(number))));
        }
        None
    }
}

fn extended(mut line: Vec<u8>, piece: &[u8], bytes_max: usize) -> Result<Vec<u8>> {
    line.extend_from_slice(piece);
    let bytes_max = if line.starts_with(EXPORTED_PUT) { 2 * SIZE_RANGE.end() } else { bytes_max };
    if line.len() > bytes_max { Err(too_large(bytes_max)) } else { memory::check_input(line.len()).map(|()| line) }
}

/// A byte-order mark and DOS's end-of-file mark count as nothing.
fn is_blank(line: &[u8]) -> bool {
    matches!(line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line).trim_ascii(), b"" | b"\x1A")
}

/// The first two bytes, and a reader that still gives them, or the error met in reading them.
fn peek<'a>(mut input: impl Read + 'a) -> (Vec<u8>, Box<dyn Read + 'a>) {
    struct Failing(io::Error);
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::new(self.0.kind(), self.0.to_string()))
        }
    }
    let mut start = Vec::new();
    match input.by_ref().take(2).read_to_end(&mut start) {
        Ok(_) => (start.clone(), Box::new(io::Cursor::new(start).chain(input))),
        Err(fault) => (start, Box::new(Failing(fault))),
    }
}
