//! Reads a start tag: its name, its attributes and the namespaces that it declares.

use std::borrow::Cow;
use std::ops::Range;

use super::chars::{is_name_start, split_qname};
use super::cursor::Cursor;
use super::dtd::{AttributeList, collapse_spaces};
use super::reader::Reader;
use super::scope::Scope;
use super::spellings::Known;
use super::{QName, Sink, scan};
use crate::collections::{Map, keyed_hash};
use crate::error::{Code, Error, Result, quoted, refuse};

/// Beyond so many attributes, a table finds a repeated one faster than comparing each with each.
const COMPARED_MAX: usize = 16;

pub(super) struct Attribute<'t> {
    name: Written<'t>,
    value: Cow<'t, str>,
}

#[derive(Clone, Copy)]
struct Written<'t> {
    text: &'t str,
    /// Where it stands in what is being read. A default from the DTD does not.
    offset: Option<usize>,
}

impl Written<'_> {
    #[inline(always)]
    fn place(self) -> Option<Range<usize>> {
        self.offset.map(|start| start..start + self.text.len())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Element,
    Attribute,
}

impl<'a, S: Sink> Reader<'a, '_, S> {
    /// Reads from the `<` to after the `>`, and says whether the element ends there. `attributes` is only a buffer.
    #[inline(always)]
    pub(super) fn start_tag<'t, 'c: 't>(
        &mut self,
        cursor: &mut Cursor<'c>,
        name_end: usize,
        attributes: &mut Vec<Attribute<'t>>,
    ) -> Result<bool>
    where
        'a: 't,
    {
        if self.depth == self.depth_max {
            refuse!(TooLarge, "elements are nested more than {} deep (depth_max)", self.depth_max);
        }
        self.depth += 1;
        let (text, start) = (cursor.text(), cursor.offset + 1);
        let name = Written { text: &text[start..name_end], offset: Some(start) };
        let list = self.dtd.and_then(|dtd| dtd.attribute_lists.get(name.text));
        if text.as_bytes().get(name_end) != Some(&b'>') || list.is_some() {
            let read = self.tag_with_attributes(cursor, name, list, attributes);
            return read.or_else(|error| check_names(cursor, name, attributes).and(Err(error)));
        }
        self.start_element(text, name)?;
        cursor.offset = name_end + 1;
        Ok(false)
    }

    #[inline(never)]
    fn tag_with_attributes<'t, 'c: 't>(
        &mut self,
        cursor: &mut Cursor<'c>,
        name: Written<'t>,
        list: Option<&'t AttributeList>,
        attributes: &mut Vec<Attribute<'t>>,
    ) -> Result<bool> {
        let mut inner = Cursor::new(cursor.text());
        inner.offset = cursor.offset + 1 + name.text.len();
        attributes.clear();
        let is_empty = self.read_attributes(&mut inner, attributes).map_err(|error| {
            if runs_into_markup(&inner) {
                return unended(name.text);
            }
            cursor.offset = inner.offset;
            error
        })?;
        if let Some(list) = list {
            self.apply_list(list, attributes)?;
        }
        for Attribute { name, value } in attributes.iter() {
            if let Some(prefix) = declared_prefix(name.text) {
                self.scope.declare(self.depth, prefix, value)?;
            }
        }
        self.start_element(cursor.text(), name)?;
        self.emit_attributes(cursor, attributes)?;
        cursor.offset = inner.offset;
        Ok(is_empty)
    }

    /// Reads to after the `>`, and says whether that is a `/>`.
    #[inline(always)]
    fn read_attributes<'t>(&mut self, cursor: &mut Cursor<'t>, attributes: &mut Vec<Attribute<'t>>) -> Result<bool> {
        loop {
            let spaced = cursor.skip_space();
            match cursor.text().as_bytes()[cursor.offset..] {
                [b'>', ..] => return cursor.expect(">").map(|()| false),
                [b'/', b'>', ..] => return cursor.expect("/>").map(|()| true),
                [] | [b'/'] => refuse!(BadXml, "the XML ends inside a start tag"),
                [b'/', ..] => refuse!(BadXml, "nothing may stand between the `/` and the `>` of a tag"),
                _ if !spaced => return Err(cursor.expected("`>`, or white space between attributes")),
                _ => self.read_attribute(cursor, attributes)?,
            }
        }
    }

    #[inline(always)]
    fn read_attribute<'t>(&mut self, cursor: &mut Cursor<'t>, attributes: &mut Vec<Attribute<'t>>) -> Result<()> {
        let (text, start) = (cursor.text(), cursor.offset);
        let name_end = scan::name_end(text, start);
        if let Some(end) = scan::plain_value_end(text, name_end).filter(|_| name_end > start) {
            cursor.offset = end + 1;
            let name = Written { text: &text[start..name_end], offset: Some(start) };
            attributes.push(Attribute { name, value: text[name_end + 2..end].into() });
            return Ok(());
        }
        self.read_unusual_attribute(cursor).map(|attribute| attributes.push(attribute))
    }

    #[inline(never)]
    fn read_unusual_attribute<'t>(&mut self, cursor: &mut Cursor<'t>) -> Result<Attribute<'t>> {
        let name = Written { offset: Some(cursor.offset), text: cursor.name()? };
        cursor.equals()?;
        let start = cursor.offset;
        let value = self.entities.attribute_value(cursor.literal()?).inspect_err(|_| cursor.offset = start)?;
        Ok(Attribute { name, value })
    }

    fn apply_list<'t>(&mut self, list: &'t AttributeList, attributes: &mut Vec<Attribute<'t>>) -> Result<()> {
        for Attribute { name, value } in attributes.iter_mut() {
            if list.tokenized.get(name.text) == Some(&true) {
                *value = collapse_spaces(value).into();
            }
        }
        for (name, value) in list.missing(attributes.iter().map(|attribute| attribute.name.text)) {
            self.entities.charge(name.len() + value.len())?;
            attributes.push(Attribute { name: Written { text: name, offset: None }, value: value.into() });
        }
        Ok(())
    }

    /// Moves the cursor only to a fault.
    #[inline(always)]
    fn emit_attributes(&mut self, cursor: &mut Cursor<'_>, attributes: &[Attribute<'_>]) -> Result<()> {
        let (mut meanings, mut may_repeat) = ([0; COMPARED_MAX], attributes.len() > COMPARED_MAX);
        for (index, &Attribute { name, ref value }) in attributes.iter().enumerate() {
            let meaning = match self.recall(cursor.text(), name, Role::Attribute) {
                Some(known) => {
                    self.sink.attribute_named(known.name, value);
                    known.meaning
                }
                None => (self.emit_unknown(cursor.text(), name, value))
                    .inspect_err(|_| cursor.offset = name.offset.unwrap_or(cursor.offset))?,
            };
            if !may_repeat {
                may_repeat = meanings[..index].contains(&meaning);
                meanings[index] = meaning;
            }
        }
        if may_repeat { self.refuse_repeated(cursor, attributes) } else { Ok(()) }
    }

    /// A declaration, or an attribute whose name is not among the spellings. Returns its [`Known::meaning`].
    #[inline(never)]
    fn emit_unknown(&mut self, text: &str, name: Written<'_>, value: &str) -> Result<u32> {
        if let Some(prefix) = declared_prefix(name.text) {
            checked_qname(name.text)?;
            self.sink.namespace(prefix, value);
            return Ok(keyed_hash(prefix) as u32);
        }
        let known = self.resolve(text, name, Role::Attribute)?;
        self.sink.attribute_named(known.name, value);
        Ok(known.meaning)
    }

    #[cold]
    fn refuse_repeated(&self, cursor: &mut Cursor<'_>, attributes: &[Attribute<'_>]) -> Result<()> {
        let mut by_meaning = Map::default();
        for &Attribute { name: Written { text: name, offset }, .. } in attributes {
            let meaning = match declared_prefix(name) {
                Some(prefix) => (prefix, None),
                None => qualified(name, Role::Attribute, &self.scope).map(|name| (name.local, Some(name.uri)))?,
            };
            let Some(first) = by_meaning.insert(meaning, name) else { continue };
            cursor.offset = offset.unwrap_or(cursor.offset);
            if first == name {
                refuse!(BadXml, "the attribute {} is given twice", quoted(name));
            }
            let [first, name] = [first, name].map(quoted);
            refuse!(BadXml, "the attribute {first} is given twice: the prefix of {name} means the same namespace");
        }
        Ok(())
    }

    /// `None` if the spellings do not have it.
    #[inline(always)]
    fn recall(&self, text: &str, name: Written<'_>, role: Role) -> Option<Known<S::Name>> {
        self.spellings.get(text, name.place()?, self.scope_of(role))
    }

    /// All but its bytes that decides what a name here means.
    #[inline(always)]
    pub(super) fn scope_of(&self, role: Role) -> u64 {
        self.scope.fingerprint() ^ role as u64
    }

    #[inline(always)]
    fn start_element(&mut self, text: &str, name: Written<'_>) -> Result<()> {
        let known = match self.recall(text, name, Role::Element) {
            Some(known) => known,
            None => self.resolve(text, name, Role::Element)?,
        };
        self.sink.start_named(known.name);
        Ok(())
    }

    #[inline(never)]
    fn resolve(&mut self, text: &str, name: Written<'_>, role: Role) -> Result<Known<S::Name>> {
        let (place, name) = (name.place(), qualified(name.text, role, &self.scope)?);
        let known = match role {
            Role::Element => Known { name: self.sink.element_name(name), meaning: 0 },
            Role::Attribute => {
                Known { name: self.sink.attribute_name(name), meaning: keyed_hash((name.local, name.uri)) as u32 }
            }
        };
        place.into_iter().for_each(|place| self.spellings.insert(text, place, self.scope_of(role), known));
        Ok(known)
    }
}

/// For a fault in a tag: whether the next tag starts before this one has ended. A value can hide either sign.
fn runs_into_markup(fault: &Cursor<'_>) -> bool {
    fault.rest().chars().find(|c| matches!(c, '<' | '>' | '"' | '\'')) == Some('<')
}

fn unended(name: &str) -> Error {
    Error::new(Code::BadXml, format!("the tag {} has no `>` before the next `<`", quoted(name)))
}

/// Names are checked last, and yet a faulty one is the cause of what follows it, as the `<` is in `1 < 2`.
#[cold]
fn check_names(cursor: &mut Cursor<'_>, element: Written<'_>, attributes: &[Attribute<'_>]) -> Result<()> {
    let of_element = (element.text, element.offset.map(|offset| offset - 1));
    let of_attributes = attributes.iter().map(|attribute| (attribute.name.text, attribute.name.offset));
    for (name, offset) in [of_element].into_iter().chain(of_attributes) {
        checked_qname(name).inspect_err(|_| cursor.offset = offset.unwrap_or(cursor.offset))?;
    }
    Ok(())
}

fn qualified<'n>(name: &'n str, role: Role, scope: &'n Scope<'_>) -> Result<QName<'n>> {
    let (prefix, local) = checked_qname(name)?;
    let uri = match (prefix, role) {
        ("", Role::Element) => scope.default_uri(),
        ("", Role::Attribute) => "",
        _ => scope.uri(prefix)?,
    };
    Ok(QName { prefix, local, uri })
}

fn checked_qname(name: &str) -> Result<(&str, &str)> {
    match split_qname(name) {
        Some(parts) => Ok(parts),
        None if name.is_empty() => refuse!(BadXml, "`<` starts a tag; write `&lt;` for the character"),
        None => match name.split_once('<').filter(|(before, _)| before.starts_with(is_name_start)) {
            Some((before, _)) => Err(unended(before)),
            None => refuse!(BadXml, "{} is not a valid name", quoted(name)),
        },
    }
}

#[inline(always)]
fn declared_prefix(attribute: &str) -> Option<&str> {
    attribute.strip_prefix("xmlns").and_then(|rest| if rest.is_empty() { Some("") } else { rest.strip_prefix(':') })
}
