//! Entity and character references, and the bound on what they may add.

use std::borrow::Cow;
use std::rc::Rc;

use super::chars::{is_char, is_ncname};
use crate::collections::Map;
use crate::error::{Result, quoted, refuse};

/// Expansion recurses, so this also bounds the stack.
const NESTING_MAX: usize = 40;
/// Charged for each reference, so that a bomb of empty entities runs out too.
const REFERENCE_BYTES: usize = 16;

pub(super) enum Entity {
    Internal(Rc<str>),
    External,
}

pub(super) enum Resolved {
    Char(char),
    Text(&'static str),
    /// Text to be read again as markup, between `enter` and `leave`.
    Markup(Rc<str>),
}

#[derive(Default)]
pub(super) struct Entities {
    general: Option<Map<Box<str>, Entity>>,
    /// Declarations may exist that were not read, so the standard named characters stand in for them.
    pub has_external_dtd: bool,
    /// The DTD uses parameter entities, so an undeclared entity makes the document invalid but not ill-formed.
    pub tolerates_undeclared: bool,
    open: Vec<Rc<str>>,
    pub bytes_left: usize,
}

impl Entities {
    pub fn new(bytes_max: usize) -> Self {
        Self { bytes_left: bytes_max, ..Self::default() }
    }

    /// The first declaration of a name binds.
    pub fn declare(&mut self, name: &str, entity: Entity) {
        self.general.get_or_insert_default().entry(name.into()).or_insert(entity);
    }

    pub fn is_declared(&self, name: &str) -> bool {
        self.general.as_ref().is_some_and(|general| general.contains_key(name))
    }

    pub fn charge(&mut self, bytes: usize) -> Result<()> {
        let Some(left) = self.bytes_left.checked_sub(bytes + REFERENCE_BYTES) else {
            refuse!(TooLarge, "entities and attribute defaults expand beyond the limit (entity_bytes_max)");
        };
        self.bytes_left = left;
        Ok(())
    }

    pub fn enter(&mut self, name: &str, text: &Rc<str>) -> Result<()> {
        if self.open.iter().any(|open| Rc::ptr_eq(open, text)) {
            refuse!(BadXml, "the entity {} refers to itself", quoted(name));
        }
        if self.open.len() == NESTING_MAX {
            refuse!(TooLarge, "entities are nested more than {NESTING_MAX} deep");
        }
        self.open.push(text.clone());
        self.charge(text.len())
    }

    pub fn leave(&mut self) {
        self.open.pop();
    }

    /// What `&name;` stands for.
    pub fn resolve(&self, name: &str) -> Result<Resolved> {
        if let Some(number) = name.strip_prefix('#') {
            return character(number).map(Resolved::Char);
        }
        if let Some(text) = quick_xml::escape::resolve_xml_entity(name) {
            return Ok(Resolved::Text(text));
        }
        match self.general.as_ref().and_then(|general| general.get(name)) {
            Some(Entity::Internal(text)) => Ok(Resolved::Markup(text.clone())),
            Some(Entity::External) => {
                refuse!(BadXml, "the entity {} is external, and nothing external is fetched", quoted(name))
            }
            None if !is_ncname(name) => refuse!(BadXml, "{BARE_AMPERSAND}"),
            None => match quick_xml::escape::resolve_html5_entity(name) {
                Some(text) if self.has_external_dtd => Ok(Resolved::Text(text)),
                _ if self.has_external_dtd => {
                    refuse!(
                        BadXml,
                        "the entity {} is not declared in the document, and its DTD is not fetched",
                        quoted(name)
                    )
                }
                _ if self.tolerates_undeclared => Ok(Resolved::Text("")),
                _ => refuse!(BadXml, "the entity {} is not declared in the document", quoted(name)),
            },
        }
    }

    /// An attribute's value with references replaced and white space turned into spaces.
    #[inline]
    pub fn attribute_value<'a>(&mut self, raw: &'a str) -> Result<Cow<'a, str>> {
        if !raw.bytes().any(is_special_in_attribute) {
            return Ok(Cow::Borrowed(raw));
        }
        let mut value = String::with_capacity(raw.len());
        self.normalise(raw, &mut value)?;
        Ok(Cow::Owned(value))
    }

    fn normalise(&mut self, mut raw: &str, out: &mut String) -> Result<()> {
        while let Some(at) = raw.bytes().position(is_special_in_attribute) {
            out.push_str(&raw[..at]);
            let special = raw.as_bytes()[at];
            raw = &raw[at + 1..];
            match special {
                b'<' => refuse!(BadXml, "this value has a `<`; close its quote before that, or write `&lt;`"),
                b'&' => {
                    let name;
                    (name, raw) = split_reference(raw)?;
                    match self.resolve(name)? {
                        Resolved::Char(c) => out.push(c),
                        Resolved::Text(text) => out.push_str(text),
                        Resolved::Markup(text) => {
                            self.enter(name, &text)?;
                            self.normalise(&text, out)?;
                            self.leave();
                        }
                    }
                }
                _ => out.push(' '),
            }
        }
        out.push_str(raw);
        Ok(())
    }
}

/// The replacement text of an entity declared as `literal`: character references are replaced, entities are not yet.
pub(super) fn replacement_text(mut literal: &str) -> Result<Rc<str>> {
    if literal.contains('%') {
        refuse!(BadXml, "`%` is not allowed in an entity's value in the internal subset; write `&#37;`");
    }
    let mut text = String::new();
    while let Some((before, after)) = literal.split_once('&') {
        text.push_str(before);
        let name;
        (name, literal) = split_reference(after)?;
        match name.strip_prefix('#') {
            Some(number) => text.push(character(number)?),
            None if is_ncname(name) => text.extend(["&", name, ";"]),
            None => refuse!(BadXml, "{BARE_AMPERSAND}"),
        }
    }
    text.push_str(literal);
    Ok(text.into())
}

pub(super) const BARE_AMPERSAND: &str = "`&` starts a reference such as `&lt;`; write `&amp;` for the character";

fn is_special_in_attribute(byte: u8) -> bool {
    matches!(byte, b'&' | b'<' | b'\t' | b'\n' | b'\r')
}

fn split_reference(after_ampersand: &str) -> Result<(&str, &str)> {
    match after_ampersand.split_once(';') {
        Some(parts) => Ok(parts),
        None => refuse!(BadXml, "{BARE_AMPERSAND}"),
    }
}

fn character(number: &str) -> Result<char> {
    let (digits, radix) = number.strip_prefix('x').map_or((number, 10), |digits| (digits, 16));
    let code = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
    match code.and_then(char::from_u32) {
        Some(c) if is_char(c) => Ok(c),
        _ => refuse!(BadXml, "{} is not a character that XML allows", quoted(&format!("&#{number};"))),
    }
}
