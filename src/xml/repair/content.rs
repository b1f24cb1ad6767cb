//! Repairs the root element: references, bare markup characters and undeclared prefixes.

use std::fmt::Write;
use std::ops::Range;

use super::mends::{Fault, Mends};
use super::tokens::{Token, Tokens};
use crate::collections::Map;
use crate::error::Result;
use crate::xml::chars::{is_char, is_name_char, split_qname};
use crate::xml::cursor::Cursor;
use crate::xml::dtd::Dtd;
use crate::xml::entities::Entities;

/// With the prefix, it makes a namespace for one that has no usual meaning.
const UNDECLARED_URI: &str = "urn:twigwatch:undeclared:";

/// The namespace that a prefix usually stands for.
pub(crate) type UsualUri = fn(&str) -> Option<&'static str>;

pub(super) struct Content<'a> {
    entities: &'a Entities,
    usual_uri: UsualUri,
    mends: &'a mut Mends,
    /// How many declarations each prefix has in force.
    in_scope: Map<&'a str, usize>,
    /// Each of those, with the depth of its element.
    declared: Vec<(usize, &'a str)>,
    depth: usize,
    /// Where missing declarations go: after the name of the root element.
    root_tag: Option<usize>,
}

impl<'a> Content<'a> {
    pub fn new(entities: &'a Entities, dtd: &'a Dtd, usual_uri: UsualUri, mends: &'a mut Mends) -> Self {
        let defaults = dtd.attribute_lists.values().flat_map(|list| &list.defaults);
        let given = defaults.filter_map(|(name, _)| name.strip_prefix("xmlns:")).chain(["xml", "xmlns"]);
        let in_scope = given.map(|prefix| (prefix, 1)).collect();
        Self { entities, usual_uri, mends, in_scope, declared: Vec::new(), depth: 0, root_tag: None }
    }

    /// Says whether the element was closed.
    pub fn mend_root<'t: 'a>(mut self, tokens: &mut Tokens<'t>) -> Result<bool> {
        let text = tokens.text;
        for (token, range) in tokens {
            match token {
                Token::Start { name, is_empty } => {
                    self.depth += 1;
                    self.mend_tag(text, name, range)?;
                    if is_empty {
                        self.leave();
                    }
                }
                Token::End => self.leave(),
                Token::Text => self.mend_text(text, range, "]]>")?,
                Token::Bracket => self.mends.add(Fault::BareMarkup, range, "&lt;")?,
                Token::Declaration | Token::Doctype | Token::Aside | Token::Section => {}
            }
            if self.depth == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn leave(&mut self) {
        while let Some((_, prefix)) = self.declared.pop_if(|(depth, _)| *depth == self.depth) {
            self.in_scope.entry(prefix).and_modify(|count| *count -= 1);
        }
        self.depth -= 1;
    }

    fn mend_tag(&mut self, text: &'a str, name: &'a str, tag: Range<usize>) -> Result<()> {
        let mut cursor = Cursor::new(&text[..tag.end]);
        cursor.offset = tag.start + 1 + name.len();
        let root_tag = *self.root_tag.get_or_insert(cursor.offset);
        let mut names = vec![(tag.start + 1, name)];
        while let Some((start, name, value)) = next_attribute(&mut cursor) {
            self.mend_text(text, value, "<")?;
            names.push((start, name));
            if let Some(prefix) = name.strip_prefix("xmlns:") {
                *self.in_scope.entry(prefix).or_default() += 1;
                self.declared.push((self.depth, prefix));
            }
        }
        for (start, (prefix, _)) in names.into_iter().filter_map(|(start, name)| Some((start, split_qname(name)?))) {
            if !prefix.is_empty() && self.in_scope.get(prefix).is_none_or(|&count| count == 0) {
                self.in_scope.insert(prefix, 1);
                let uri = (self.usual_uri)(prefix).map_or_else(|| format!("{UNDECLARED_URI}{prefix}"), Into::into);
                let declaration = format!(" xmlns:{prefix}=\"{uri}\"");
                self.mends.insert(Fault::UndeclaredPrefix, start..start + prefix.len(), root_tag, declaration)?;
            }
        }
        Ok(())
    }

    /// `forbidden` is the markup that may not stand in this kind of text.
    fn mend_text(&mut self, text: &str, range: Range<usize>, forbidden: &str) -> Result<()> {
        let (text, mut offset) = (&text[..range.end], range.start);
        while let Some(found) = memchr::memchr2(b'&', forbidden.as_bytes()[0], &text.as_bytes()[offset..]) {
            offset += found;
            offset += if text[offset..].starts_with('&') {
                self.mend_reference(&text[offset..], offset)?
            } else if text[offset..].starts_with(forbidden) {
                self.mends.add(Fault::BareMarkup, offset..offset + forbidden.len(), as_references(forbidden))?;
                forbidden.len()
            } else {
                1
            };
        }
        Ok(())
    }

    /// `text` starts with `&`, at `offset`. Returns how much of it has been dealt with.
    fn mend_reference(&mut self, text: &str, offset: usize) -> Result<usize> {
        let name = reference_name(text);
        let length = name.map_or(1, |name| name.len() + 2);
        if name.is_some_and(|name| self.entities.is_declared(name) || self.entities.resolve(name).is_ok()) {
            return Ok(length);
        }
        let named = name.and_then(quick_xml::escape::resolve_html5_entity);
        let (fault, length, replacement) = match (named, numbered_character(text)) {
            (Some(named), _) => (Fault::NamedCharacter, length, as_references(named)),
            (_, Some((meant, length))) => (Fault::CharacterNumber, length, as_references(&meant)),
            _ => (Fault::BareAmpersand, 1, "&amp;".into()),
        };
        self.mends.add(fault, offset..offset + length, replacement).map(|()| length)
    }
}

/// The start of its name, the name, and the range of its value.
fn next_attribute<'a>(cursor: &mut Cursor<'a>) -> Option<(usize, &'a str, Range<usize>)> {
    cursor.skip_space();
    let (start, name) = (cursor.offset, cursor.take_while(|c| is_name_char(c) || c == ':'));
    if name.is_empty() {
        return None;
    }
    let value = cursor.equals().and_then(|()| cursor.literal()).ok()?;
    Some((start, name, cursor.offset - 1 - value.len()..cursor.offset - 1))
}

/// What stands between the `&` that the text starts with and its `;`.
fn reference_name(text: &str) -> Option<&str> {
    let rest = text.strip_prefix('&')?;
    let (name, after) = rest.split_at(rest.find(|c| !is_name_char(c) && c != '#')?);
    after.starts_with(';').then_some(name)
}

/// The number of the character reference that the text starts with, and the length of that reference.
fn number_of(text: &str) -> Option<(u32, usize)> {
    let name = reference_name(text)?;
    let digits = name.strip_prefix('#')?;
    let number = digits.strip_prefix(['x', 'X']).map_or_else(|| digits.parse(), |hex| u32::from_str_radix(hex, 16));
    Some((number.ok()?, name.len() + 2))
}

/// What a faulty character reference means, and its length. Two in a row may be the halves of a UTF-16 pair.
fn numbered_character(text: &str) -> Option<(String, usize)> {
    let (first, length) = number_of(text)?;
    if let Some((second @ 0xDC00..0xE000, more)) =
        number_of(&text[length..]).filter(|_| (0xD800..0xDC00).contains(&first))
    {
        return Some((String::from_utf16_lossy(&[first as u16, second as u16]), length + more));
    }
    let meant = char::from_u32(first).unwrap_or(char::REPLACEMENT_CHARACTER);
    Some((is_char(meant).then_some(meant).into_iter().collect(), length))
}

fn as_references(text: &str) -> String {
    text.chars().fold(String::new(), |mut references, c| {
        let _ = write!(references, "&#{};", c as u32);
        references
    })
}
