//! Splits markup without judging it. quick-xml would stop at the faults that are to be repaired.

use std::ops::Range;

use crate::xml::chars::{is_name_char, is_name_start, is_space};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token<'a> {
    Text,
    /// A `<` that starts nothing.
    Bracket,
    Start {
        name: &'a str,
        is_empty: bool,
    },
    End,
    Declaration,
    /// Only its keyword.
    Doctype,
    /// A comment or an instruction.
    Aside,
    Section,
}

/// Ends with the text, or before markup that is never closed.
pub(super) struct Tokens<'a> {
    pub text: &'a str,
    pub offset: usize,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = (Token<'a>, Range<usize>);

    fn next(&mut self) -> Option<Self::Item> {
        let (token, length) = first_token(&self.text[self.offset..])?;
        self.offset += length;
        Some((token, self.offset - length..self.offset))
    }
}

fn first_token(text: &str) -> Option<(Token<'_>, usize)> {
    let Some(inside) = text.strip_prefix('<') else {
        return (!text.is_empty()).then(|| (Token::Text, text.find('<').unwrap_or(text.len())));
    };
    let is_declaration = inside.strip_prefix("?xml").is_some_and(|rest| rest.starts_with(is_space));
    let (token, start, end) = match inside {
        _ if inside.starts_with(is_name_start) => return start_tag(inside),
        _ if inside.starts_with("!DOCTYPE") => return Some((Token::Doctype, "<!DOCTYPE".len())),
        _ if is_declaration => (Token::Declaration, "<?", ">"),
        _ if inside.starts_with('/') => (Token::End, "</", ">"),
        _ if inside.starts_with('?') => (Token::Aside, "<?", "?>"),
        _ if inside.starts_with("!--") => (Token::Aside, "<!--", "-->"),
        _ if inside.starts_with("![CDATA[") => (Token::Section, "<![CDATA[", "]]>"),
        _ => return Some((Token::Bracket, 1)),
    };
    Some((token, start.len() + text[start.len()..].find(end)? + end.len()))
}

fn start_tag(inside: &str) -> Option<(Token<'_>, usize)> {
    let name = &inside[..inside.find(|c| !is_name_char(c) && c != ':')?];
    let mut offset = name.len();
    loop {
        offset += inside[offset..].find(['>', '"', '\''])?;
        match inside.as_bytes()[offset] {
            b'>' => return Some((Token::Start { name, is_empty: inside[..offset].ends_with('/') }, offset + 2)),
            quote => offset += 2 + memchr::memchr(quote, &inside.as_bytes()[offset + 1..])?,
        }
    }
}
