//! Turns quick-xml's tokens into well-formed, namespace-resolved events.

use std::borrow::Cow;

use quick_xml::errors::{Error as TokenError, IllFormedError};
use quick_xml::events::{BytesStart, Event};
use smallvec::SmallVec;

use super::chars::{check_chars, split_qname};
use super::cursor::Cursor;
use super::dtd::{AttributeList, Dtd, collapse_spaces};
use super::entities::{BARE_AMPERSAND, Entities, Resolved};
use super::prolog::{read_declaration, read_epilog, read_prolog};
use super::scope::{OuterScope, Scope};
use super::{QName, Sink};
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::limits::Limits;

/// Reads a whole document. After an error, what the sink has received is to be thrown away.
pub(crate) fn read_document(text: &str, limits: &Limits, sink: &mut impl Sink) -> Result<()> {
    let text = prepare(text, limits)?;
    let mut cursor = Cursor::new(&text);
    let mut entities = Entities::new(limits.entity_bytes_max.saturating_add(text.len()));
    let result = read_prolog(&mut cursor, &mut entities, sink).and_then(|dtd| {
        let scope = Scope::new(&|_| None);
        let mut reader = Reader { sink, entities, dtd: dtd.as_ref(), scope, depth: 0, depth_max: limits.depth_max };
        reader.content(&mut cursor, Until::RootEnds)?;
        read_epilog(&mut cursor, sink)
    });
    result.map_err(|error| error.at(&text, cursor.offset))
}

/// Reads what may stand between two tags, in the namespace scope `outer`.
pub(crate) fn read_fragment<'a>(
    text: &str,
    outer: OuterScope<'a>,
    limits: &Limits,
    sink: &mut impl Sink,
) -> Result<()> {
    let text = prepare(text, limits)?;
    let mut cursor = Cursor::new(&text);
    let (entities, scope) = (Entities::default(), Scope::new(outer));
    let mut reader = Reader { sink, entities, dtd: None, scope, depth: 0, depth_max: limits.depth_max };
    // Serialisers put a declaration and a line break before any element that they write.
    let result = read_declaration(&mut cursor).and_then(|_| {
        if cursor.offset > 0 {
            cursor.skip_space();
        }
        reader.content(&mut cursor, Until::TextEnds)
    });
    result.map_err(|error| error.at(&text, cursor.offset))
}

fn prepare<'a>(text: &'a str, limits: &Limits) -> Result<Cow<'a, str>> {
    if text.len() > limits.document_bytes_max {
        refuse!(TooLarge, "the XML is longer than {} bytes (document_bytes_max)", limits.document_bytes_max);
    }
    let text = text.strip_prefix('\u{FEFF}').unwrap_or(text);
    check_chars(text, Code::BadXml)?;
    if memchr::memchr(b'\r', text.as_bytes()).is_none() {
        return Ok(Cow::Borrowed(text));
    }
    let mut lines = text.split('\r');
    let mut normal = String::with_capacity(text.len());
    normal.extend(lines.next());
    normal.extend(lines.flat_map(|line| ["\n", line.strip_prefix('\n').unwrap_or(line)]));
    Ok(Cow::Owned(normal))
}

#[derive(PartialEq)]
enum Until {
    RootEnds,
    TextEnds,
}

type Attributes<'a> = SmallVec<[(&'a str, Cow<'a, str>); 6]>;

struct Reader<'a, 'o, S> {
    sink: &'a mut S,
    entities: Entities,
    dtd: Option<&'a Dtd>,
    scope: Scope<'o>,
    depth: usize,
    depth_max: usize,
}

impl<S: Sink> Reader<'_, '_, S> {
    /// Reads balanced content, and leaves the cursor after it or at the fault.
    fn content(&mut self, cursor: &mut Cursor<'_>, until: Until) -> Result<()> {
        // quick-xml would drop this as a byte-order mark.
        while cursor.eat("\u{FEFF}") {
            self.sink.text("\u{FEFF}");
        }
        let (start, text) = (cursor.offset, cursor.rest());
        let has_section_end = memchr::memchr_iter(b']', text.as_bytes()).any(|at| text[at..].starts_with("]]>"));
        let mut tokens = quick_xml::Reader::from_str(text);
        // Tags are matched here, where the names can be borrowed and the open ones named in an error.
        (tokens.config_mut().check_end_names, tokens.config_mut().allow_unmatched_ends) = (false, true);
        let mut open: SmallVec<[&str; 16]> = SmallVec::new();
        loop {
            cursor.offset = start + tokens.buffer_position() as usize;
            match tokens.read_event().map_err(token_error)? {
                Event::Start(tag) => {
                    open.push(&cursor.rest()[1..][..tag.len() - tag.attributes_raw().len()]);
                    self.start(&tag, cursor)?;
                }
                Event::End(tag) => match open.pop() {
                    Some(name) if name == &*tag => self.end(),
                    Some(name) => {
                        refuse!(BadXml, "the end tag {} does not close the open element {}", quoted(&tag), quoted(name))
                    }
                    None => refuse!(BadXml, "the end tag {} has no start tag", quoted(&tag)),
                },
                Event::Empty(tag) => {
                    self.start(&tag, cursor)?;
                    self.end();
                }
                Event::Text(piece) => {
                    if let Some(at) = has_section_end.then(|| piece.find("]]>")).flatten() {
                        cursor.offset += at;
                        refuse!(BadXml, "`]]>` is not allowed in text; write `]]&gt;`");
                    }
                    self.sink.text(&piece);
                }
                Event::CData(piece) => self.sink.text(&piece),
                Event::GeneralRef(name) => self.reference(&name)?,
                Event::Comment(_) => {
                    cursor.expect("<!--")?;
                    self.sink.comment(cursor.comment()?);
                }
                Event::PI(_) | Event::Decl(_) => {
                    cursor.expect("<?")?;
                    let (target, data) = cursor.instruction()?;
                    self.sink.instruction(target, data);
                }
                Event::DocType(_) => refuse!(BadXml, "a DOCTYPE may only stand before a document's root element"),
                Event::Eof => match open.last() {
                    Some(name) => refuse!(BadXml, "the XML ends before the element {} is closed", quoted(name)),
                    None => return Ok(()),
                },
            }
            if self.depth == 0 && until == Until::RootEnds {
                cursor.offset = start + tokens.buffer_position() as usize;
                return Ok(());
            }
        }
    }

    fn reference(&mut self, name: &str) -> Result<()> {
        match self.entities.resolve(name)? {
            Resolved::Char(c) => self.sink.text(c.encode_utf8(&mut [0; 4])),
            Resolved::Text(text) => self.sink.text(text),
            Resolved::Markup(text) => {
                self.entities.enter(name, &text)?;
                self.content(&mut Cursor::new(&text), Until::TextEnds).map_err(|error| match error.code() {
                    Code::BadXml => error.within(format_args!("in the entity {}", quoted(name))),
                    _ => error,
                })?;
                self.entities.leave();
            }
        }
        Ok(())
    }

    fn start(&mut self, tag: &BytesStart<'_>, cursor: &mut Cursor<'_>) -> Result<()> {
        if self.depth == self.depth_max {
            refuse!(TooLarge, "elements are nested more than {} deep (depth_max)", self.depth_max);
        }
        self.depth += 1;
        let (name, raw) = tag.split_at(tag.len() - tag.attributes_raw().len());
        let list = self.dtd.and_then(|dtd| dtd.attribute_lists.get(name));
        if raw.is_empty() && list.is_none() {
            self.sink.start(element_name(name, &self.scope)?);
            return Ok(());
        }
        checked_qname(name)?;
        let (mut attributes, mut inner) = (Attributes::new(), Cursor::new(raw));
        self.read_attributes(&mut inner, &mut attributes)
            .inspect_err(|_| cursor.offset += 1 + name.len() + inner.offset)?;
        if let Some(list) = list {
            self.apply_list(list, &mut attributes)?;
        }
        for (name, uri) in &attributes {
            if let Some(prefix) = declared_prefix(name) {
                self.scope.declare(self.depth, prefix, uri)?;
            }
        }
        self.sink.start(element_name(name, &self.scope)?);
        self.emit_attributes(&attributes)
    }

    fn read_attributes<'t>(&mut self, cursor: &mut Cursor<'t>, attributes: &mut Attributes<'t>) -> Result<()> {
        loop {
            let spaced = cursor.skip_space();
            if cursor.at_end() {
                return Ok(());
            }
            if !spaced {
                return Err(cursor.expected("white space between attributes"));
            }
            let name = cursor.name()?;
            cursor.equals()?;
            let start = cursor.offset;
            let value = self.entities.attribute_value(cursor.literal()?).inspect_err(|_| cursor.offset = start)?;
            attributes.push((name, value));
        }
    }

    fn apply_list<'t>(&mut self, list: &'t AttributeList, attributes: &mut Attributes<'t>) -> Result<()> {
        for (name, value) in attributes.iter_mut() {
            if list.tokenized.get(*name) == Some(&true) {
                *value = collapse_spaces(value).into();
            }
        }
        for (name, value) in list.missing(attributes.iter().map(|(name, _)| *name)) {
            self.entities.charge(name.len() + value.len())?;
            attributes.push((name, value.into()));
        }
        Ok(())
    }

    fn emit_attributes(&mut self, attributes: &Attributes<'_>) -> Result<()> {
        let mut expanded: SmallVec<[(&str, &str, &str); 6]> = SmallVec::new();
        for (name, value) in attributes {
            let (prefix, local) = checked_qname(name)?;
            if let Some(declared) = declared_prefix(name) {
                self.sink.namespace(declared, value);
                expanded.push((declared, "xmlns", name));
            } else {
                let uri = if prefix.is_empty() { "" } else { self.scope.uri(prefix)? };
                self.sink.attribute(QName { prefix, local, uri }, value);
                expanded.push((local, uri, name));
            }
        }
        expanded.sort_unstable();
        match expanded.windows(2).find(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1)) {
            Some(pair) => refuse!(BadXml, "the attribute {} is given twice", quoted(pair[1].2)),
            None => Ok(()),
        }
    }

    fn end(&mut self) {
        self.scope.leave(self.depth);
        self.depth -= 1;
        self.sink.end();
    }
}

#[inline(always)]
fn checked_qname(name: &str) -> Result<(&str, &str)> {
    match split_qname(name) {
        Some(parts) => Ok(parts),
        None if name.is_empty() => refuse!(BadXml, "`<` starts a tag; write `&lt;` for the character"),
        None => refuse!(BadXml, "{} is not a valid name", quoted(name)),
    }
}

#[inline(always)]
fn element_name<'a>(name: &'a str, scope: &'a Scope<'_>) -> Result<QName<'a>> {
    let (prefix, local) = checked_qname(name)?;
    Ok(QName { prefix, local, uri: if prefix.is_empty() { scope.default_uri() } else { scope.uri(prefix)? } })
}

fn declared_prefix(attribute: &str) -> Option<&str> {
    attribute.strip_prefix("xmlns").and_then(|rest| if rest.is_empty() { Some("") } else { rest.strip_prefix(':') })
}

fn token_error(error: TokenError) -> Error {
    let message = match error {
        TokenError::IllFormed(IllFormedError::UnclosedReference) => BARE_AMPERSAND.into(),
        TokenError::Syntax(fault) => fault.to_string(),
        other => other.to_string(),
    };
    Error::new(Code::BadXml, message)
}
