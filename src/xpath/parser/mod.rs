//! Text to [`Expr`], by recursive descent. Where a name stands decides whether it is an operator, so there is no lexer.

mod expressions;
mod paths;
mod primaries;
mod steps;

use super::ast::Expr;
use super::dialect::Dialect;
use super::slips::WARNINGS_MAX;
use super::types::Type;
use crate::error::{Code, Error, Result, quoted};
use crate::limits::Limits;
use crate::xml::{is_space, leading_ncname as ncname};

/// For each byte that a pattern may have, its regular expressions may take so many once they are compiled.
const REGEX_BYTES_PER_BYTE: usize = 512;

pub(crate) struct Parsed {
    pub expr: Expr,
    /// Of the slips that only the text shows.
    pub warnings: Vec<String>,
}

pub(crate) fn parse(text: &str, dialect: Dialect<'_>, limits: &Limits) -> Result<Parsed> {
    let Some(bytes_left) = limits.pattern_bytes_max.checked_sub(text.len()) else {
        let message = format!("the pattern is longer than {} bytes (pattern_bytes_max)", limits.pattern_bytes_max);
        return Err(Error::new(Code::TooLarge, message));
    };
    let at_start = || Parser {
        text,
        offset: 0,
        dialect,
        limits,
        depth: 0,
        focus: Focus::Document,
        variables: Vec::new(),
        bytes_left,
        regex_bytes_left: limits.pattern_bytes_max.max(16 << 10).saturating_mul(REGEX_BYTES_PER_BYTE),
        warnings: Vec::new(),
    };
    // Every edit parses its target, and nearly all are one absolute path, which needs no descent through the operators.
    // Where an operator follows after all, the path is read once more.
    if text.starts_with('/') {
        let mut parser = at_start();
        parser.deepen()?;
        let path = parser.path()?;
        if parser.rest().is_empty() {
            return Ok(parser.finish(path));
        }
    }
    let mut parser = at_start();
    parser.advance(0);
    let expr = parser.expression()?;
    if !parser.rest().is_empty() {
        return Err(parser.expected("an operator or the end of the pattern"));
    }
    Ok(parser.finish(expr))
}

/// `offset` is always at the start of a token.
struct Parser<'a> {
    text: &'a str,
    offset: usize,
    dialect: Dialect<'a>,
    limits: &'a Limits,
    depth: usize,
    focus: Focus,
    /// Those that the pattern binds here, by their numbers.
    variables: Vec<(&'a str, Type)>,
    /// For the values of the command's variables, which count each time that they are used.
    bytes_left: usize,
    regex_bytes_left: usize,
    /// Each with the offset of what it is about.
    warnings: Vec<(usize, String)>,
}

/// What `.` is.
#[derive(Clone, Copy, PartialEq)]
enum Focus {
    Document,
    Node,
    /// An item that need not be a node, in this variable.
    Item(usize),
}

impl<'a> Parser<'a> {
    #[inline]
    fn finish(self, expr: Expr) -> Parsed {
        Parsed { expr, warnings: self.warnings.into_iter().map(|(_, warning)| warning).collect() }
    }

    #[inline]
    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    #[inline]
    fn bytes(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.offset..]
    }

    #[inline]
    fn advance(&mut self, length: usize) {
        self.offset += length;
        self.offset += blank_length(self.bytes());
    }

    /// Inlined, the token is known, and the comparison needs no call.
    #[inline(always)]
    fn eat(&mut self, token: &str) -> bool {
        let found = self.bytes().starts_with(token.as_bytes());
        if found {
            self.advance(token.len());
        }
        found
    }

    /// Takes a name, if it is this one.
    fn eat_word(&mut self, word: &str) -> bool {
        ncname(self.rest()) == word && self.eat(word)
    }

    fn expect_word(&mut self, word: &str) -> Result<()> {
        if self.eat_word(word) { Ok(()) } else { Err(self.expected(&format!("`{word}`"))) }
    }

    #[inline(always)]
    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn fault(&self, offset: usize, message: impl Into<String>) -> Error {
        Error::new(Code::BadPattern, message).at(self.text, offset)
    }

    fn expected(&self, what: &str) -> Error {
        if self.rest().starts_with("(:") {
            return self.fault(self.offset, "this comment is never closed");
        }
        let found = match (ncname(self.rest()), self.rest().chars().next()) {
            (_, None) => "the end of the pattern".into(),
            ("", Some(c @ ('“' | '”' | '‘' | '’'))) => format!("{c:?}; use straight quotes"),
            ("", Some(c)) => format!("{c:?}"),
            (name, _) => quoted(name),
        };
        self.fault(self.offset, format!("expected {what}, found {found}"))
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > self.limits.pattern_depth_max {
            let message =
                format!("the pattern is nested more than {} deep (pattern_depth_max)", self.limits.pattern_depth_max);
            return Err(Error::new(Code::TooLarge, message).at(self.text, self.offset));
        }
        Ok(())
    }

    fn unsupported(&self, what: &str, mend: &str) -> Error {
        self.fault(self.offset, format!("{what} is not supported; {mend}"))
    }

    fn warn(&mut self, offset: usize, warning: impl FnOnce() -> String) {
        if self.warnings.len() < WARNINGS_MAX {
            self.warnings.push((offset, warning()));
        }
    }

    /// The text from `start` to the token ahead.
    fn text_from(&self, start: usize) -> &'a str {
        self.text[start..self.offset].trim_end()
    }

    fn with_focus<T>(&mut self, focus: Focus, parse: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.focus, focus);
        let parsed = parse(self);
        self.focus = outer;
        parsed
    }

    fn uri_of(&self, prefix: &str) -> Result<&'a str> {
        self.dialect.uri_of(prefix).ok_or_else(|| {
            self.fault(self.offset, format!("the prefix {} is not bound; add it to `namespaces`", quoted(prefix)))
        })
    }

    /// The qualified name ahead, and what follows it.
    #[inline]
    fn peek_name(&self) -> (&'a str, &'a [u8]) {
        let rest = self.rest();
        let mut length = ncname(rest).len();
        if length > 0
            && let Some(local) = rest[length..].strip_prefix(':').map(ncname).filter(|local| !local.is_empty())
        {
            length += 1 + local.len();
        }
        let after = &rest.as_bytes()[length..];
        (&rest[..length], &after[blank_length(after)..])
    }
}

/// Of the white space and comments that the bytes start with.
#[inline]
fn blank_length(bytes: &[u8]) -> usize {
    let mut length = 0;
    loop {
        match &bytes[length..] {
            [byte, ..] if is_space(*byte as char) => length += 1,
            rest @ [b'(', b':', ..] => match comment_length(rest) {
                Some(comment) => length += comment,
                None => return length,
            },
            _ => return length,
        }
    }
}

/// Comments nest. `None` if it is never closed.
fn comment_length(bytes: &[u8]) -> Option<usize> {
    let (mut length, mut open) = (2, 1);
    while open > 0 {
        (length, open) = match bytes.get(length..length + 2)? {
            b"(:" => (length + 2, open + 1),
            b":)" => (length + 2, open - 1),
            _ => (length + 1, open),
        };
    }
    Some(length)
}
