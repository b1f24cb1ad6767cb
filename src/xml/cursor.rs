//! A position in markup, with the small productions that the prolog, the DTD and tags share.

use super::chars::{is_name_char, is_name_start, is_ncname, is_space};
use crate::error::{Code, Error, Result, quoted, refuse};

/// Errors carry no place: whoever owns the whole text adds it from `offset`, which stops at the fault.
pub(super) struct Cursor<'a> {
    text: &'a str,
    pub offset: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0 }
    }

    /// From its start.
    #[inline]
    pub fn text(&self) -> &'a str {
        self.text
    }

    #[inline]
    pub fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    pub fn at_end(&self) -> bool {
        self.offset == self.text.len()
    }

    #[inline]
    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.text.as_bytes()[self.offset..].starts_with(token.as_bytes());
        self.offset += if found { token.len() } else { 0 };
        found
    }

    #[inline]
    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = self.rest().chars().next().map_or("the end".into(), |c| format!("{c:?}"));
        Error::new(Code::BadXml, format!("expected {what}, found {found}"))
    }

    #[inline]
    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !wanted(c)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    /// Skips white space, and says whether there was any.
    #[inline]
    pub fn skip_space(&mut self) -> bool {
        let start = self.offset;
        while self.text.as_bytes().get(self.offset).is_some_and(|&byte| is_space(byte.into())) {
            self.offset += 1;
        }
        self.offset > start
    }

    pub fn space(&mut self) -> Result<()> {
        if self.skip_space() { Ok(()) } else { Err(self.expected("white space")) }
    }

    pub fn name_token(&mut self) -> Result<&'a str> {
        match self.take_while(|c| is_name_char(c) || c == ':') {
            "" => Err(self.expected("a name")),
            token => Ok(token),
        }
    }

    pub fn name(&mut self) -> Result<&'a str> {
        if !self.rest().starts_with(|c| is_name_start(c) || c == ':') {
            return Err(self.expected("a name"));
        }
        self.name_token()
    }

    /// The name of an entity, a notation or an instruction's target.
    pub fn ncname(&mut self) -> Result<&'a str> {
        match self.name()? {
            name if is_ncname(name) => Ok(name),
            name => refuse!(BadXml, "the name {} may not contain a colon", quoted(name)),
        }
    }

    pub fn equals(&mut self) -> Result<()> {
        self.skip_space();
        self.expect("=")?;
        self.skip_space();
        Ok(())
    }

    pub fn at_quote(&self) -> bool {
        self.rest().starts_with(['"', '\''])
    }

    pub fn literal(&mut self) -> Result<&'a str> {
        if !self.at_quote() {
            return Err(self.expected("a value in quotes"));
        }
        let rest = self.rest();
        let Some(length) = memchr::memchr(rest.as_bytes()[0], &rest.as_bytes()[1..]) else {
            refuse!(BadXml, "this quote is never closed");
        };
        self.offset += length + 2;
        Ok(&rest[1..=length])
    }

    /// Reads past `end`, which is ASCII, and returns what lies before it. `what` was opened at `opened`.
    pub fn until(&mut self, end: &str, what: &str, opened: usize) -> Result<&'a str> {
        let rest = self.rest();
        let mut starts = memchr::memchr_iter(end.as_bytes()[0], rest.as_bytes());
        let Some(length) = starts.find(|&start| rest[start..].starts_with(end)) else {
            self.offset = opened;
            refuse!(BadXml, "this {what} is never closed");
        };
        self.offset += length + end.len();
        Ok(&rest[..length])
    }

    /// The rest of a comment, after its `<!--`.
    pub fn comment(&mut self) -> Result<&'a str> {
        let start = self.offset;
        let text = self.until("-->", "comment", start - "<!--".len())?;
        // One that ends in `--->` has them too.
        if let Some(dashes) = self.text[start..=start + text.len()].find("--") {
            self.offset = start + dashes + 2;
            refuse!(BadXml, "`--` is not allowed inside a comment");
        }
        Ok(text)
    }

    /// The target and data of a processing instruction, after its `<?`.
    pub fn instruction(&mut self) -> Result<(&'a str, &'a str)> {
        let (opened, target) = (self.offset - "<?".len(), self.ncname()?);
        if target.eq_ignore_ascii_case("xml") {
            refuse!(BadXml, "the XML declaration may only stand at the start, and is written `<?xml version=…?>`");
        }
        if self.eat("?>") {
            return Ok((target, ""));
        }
        self.space()?;
        Ok((target, self.until("?>", "processing instruction", opened)?))
    }
}
