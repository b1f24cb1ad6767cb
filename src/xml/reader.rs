//! Reads content: text, references, and the order of tags.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::chars::{check_chars, is_name_char, is_space};
use super::cursor::Cursor;
use super::dtd::Dtd;
use super::entities::{BARE_AMPERSAND, Entities, Resolved};
use super::prolog::{read_declaration, read_epilog, read_prolog};
use super::scope::{OuterScope, Scope};
use super::spellings::Spellings;
use super::{Sink, scan};
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::limits::Limits;

/// Reads a whole document. After an error, what the sink has received is to be thrown away. The spellings must be new,
/// or from a sink whose names are this one's.
pub(crate) fn read_document<S: Sink>(
    text: &str,
    limits: &Limits,
    sink: &mut S,
    spellings: &mut Spellings<S::Name>,
) -> Result<()> {
    let text = prepare(text, limits)?;
    let mut cursor = Cursor::new(&text);
    let mut entities = Entities::new(limits.entity_bytes_max.saturating_add(text.len()));
    let prolog = read_prolog(&mut cursor, &mut entities, sink);
    let result = prolog.map_err(|error| cut_off_in_prolog(&cursor).unwrap_or(error)).and_then(|dtd| {
        let scope = Scope::new(&|_| None, dtd.as_ref().map_or(0, |dtd| dtd.fingerprint));
        let mut reader = Reader { entities, dtd: dtd.as_ref(), ..Reader::new(sink, spellings, scope, limits) };
        reader.content(&mut cursor, Until::RootEnds).map_err(|error| cut_off(cursor.rest()).unwrap_or(error))?;
        read_epilog(&mut cursor, sink)
    });
    result.map_err(|error| error.at(&text, cursor.offset))
}

/// The true cause of a fault in a declaration that the document ends in.
fn cut_off_in_prolog(fault: &Cursor<'_>) -> Option<Error> {
    let last_start = fault.text().rfind('<')?;
    (last_start <= fault.offset && !fault.text()[last_start..].contains('>'))
        .then(|| Error::new(Code::BadXml, "the XML ends inside the markup before its root element"))
}

/// The true cause of a fault in markup that the document ends in, such as `&#` or `<![CD`.
fn cut_off(rest: &str) -> Option<Error> {
    let is_name_so_far = |name: &str| name.chars().all(|c| is_name_char(c) || c == ':' || c == '#');
    let is_opening = |opening: &str| opening.strip_prefix(rest).is_some_and(|missing| !missing.is_empty());
    let what = match rest.split_at_checked(1)? {
        ("&", name) if is_name_so_far(name) => "a reference",
        ("<", name) if is_name_so_far(name) => "a tag",
        _ if is_opening("<!--") || is_opening("<![CDATA[") => "the start of a comment or a CDATA section",
        _ => return None,
    };
    Some(Error::new(Code::BadXml, format!("the XML ends inside {what}")))
}

/// Reads what may stand between two tags, in the namespace scope `outer`.
pub(crate) fn read_fragment<'a>(
    text: &str,
    outer: OuterScope<'a>,
    limits: &Limits,
    sink: &mut impl Sink,
) -> Result<()> {
    let text = prepare(text, limits)?;
    let (mut cursor, mut spellings) = (Cursor::new(&text), Spellings::for_text(&text));
    let mut reader = Reader::new(sink, &mut spellings, Scope::new(outer, 0), limits);
    // Serialisers put a declaration and a line break before any element that they write.
    let result = read_declaration(&mut cursor).and_then(|_| {
        if cursor.offset > 0 {
            cursor.skip_space();
        }
        reader.content(&mut cursor, Until::TextEnds)
    });
    reader.finish_text();
    result.map_err(|error| error.at(&text, cursor.offset))
}

fn prepare<'a>(text: &'a str, limits: &Limits) -> Result<Cow<'a, str>> {
    if text.len() > limits.document_bytes_max {
        refuse!(TooLarge, "the XML is longer than {} bytes (document_bytes_max)", limits.document_bytes_max);
    }
    let text = text.strip_prefix('\u{FEFF}').unwrap_or(text);
    if !scan::may_have_odd_chars(text) {
        return Ok(Cow::Borrowed(text));
    }
    check_chars(text, Code::BadXml)?;
    let mut returns = memchr::memchr_iter(b'\r', text.as_bytes()).peekable();
    if returns.peek().is_none() {
        return Ok(Cow::Borrowed(text));
    }
    let (mut normal, mut copied) = (String::with_capacity(text.len()), 0);
    for offset in returns {
        normal.push_str(&text[copied..offset]);
        copied = offset + 1;
        if !text[copied..].starts_with('\n') {
            normal.push('\n');
        }
    }
    Ok(Cow::Owned(normal + &text[copied..]))
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Until {
    RootEnds,
    TextEnds,
}

pub(super) struct Reader<'a, 'o, S: Sink> {
    pub sink: &'a mut S,
    pub spellings: &'a mut Spellings<S::Name>,
    pub entities: Entities,
    pub dtd: Option<&'a Dtd>,
    pub scope: Scope<'o>,
    pub depth: usize,
    pub depth_max: usize,
    /// The start of a text that references or CDATA sections split into pieces.
    pieces: String,
}

/// An element whose end tag has not been reached.
#[derive(Clone, Copy)]
pub(super) struct Open {
    /// Of its `<`.
    pub offset: usize,
    pub name_end: usize,
    pub entity_bytes_left: usize,
}

pub(super) type OpenElements = SmallVec<[Open; 16]>;

impl Open {
    fn name(self, text: &str) -> &str {
        &text[self.offset + 1..self.name_end]
    }

    /// Where its end tag ends, if that stands at `offset` and has no white space.
    #[inline(always)]
    pub fn plain_end_tag(self, text: &str, offset: usize) -> Option<usize> {
        let length = self.name_end - self.offset - 1;
        let is_framed =
            text.as_bytes().get(offset..offset + 2) == Some(b"</") && scan::byte_at(text, offset + 2 + length) == b'>';
        (is_framed && scan::repeats(text, self.offset + 1, offset + 2, length)).then_some(offset + length + 3)
    }
}

impl<'a, 'o, S: Sink> Reader<'a, 'o, S> {
    fn new(sink: &'a mut S, spellings: &'a mut Spellings<S::Name>, scope: Scope<'o>, limits: &Limits) -> Self {
        let (entities, pieces) = Default::default();
        Self { sink, spellings, entities, dtd: None, scope, depth: 0, depth_max: limits.depth_max, pieces }
    }

    /// Reads balanced content, and leaves the cursor after it or at the fault.
    fn content(&mut self, cursor: &mut Cursor<'_>, until: Until) -> Result<()> {
        let (text, mut open, mut attributes) = (cursor.text(), OpenElements::new(), Vec::new());
        let may_be_plain = self.spellings.are_kept() && self.dtd.is_none_or(|dtd| dtd.attribute_lists.is_empty());
        loop {
            if may_be_plain && !open.is_empty() && self.pieces.is_empty() {
                cursor.offset = self.plain_content(text, cursor.offset, &mut open, until);
            }
            let offset = cursor.offset;
            let ended = match text.as_bytes()[offset..] {
                [b'<', b'/', ..] => Some(read_end_tag(cursor, open.pop())?),
                [b'<', b'!' | b'?', ..] => self.other_markup(cursor).map(|()| None)?,
                [b'<', ..] => {
                    self.finish_text();
                    if let Some(end) = self.skip_known(text, offset, until) {
                        cursor.offset = end;
                        continue;
                    }
                    let name_end = scan::name_end(text, offset + 1);
                    let element = Open { offset, name_end, entity_bytes_left: self.entities.bytes_left };
                    let is_empty = self.start_tag(cursor, name_end, &mut attributes)?;
                    if !is_empty {
                        open.push(element);
                    }
                    is_empty.then_some(element)
                }
                [b'&', ..] => self.reference(cursor).map(|()| None)?,
                [] => match open.last() {
                    Some(last) => {
                        refuse!(BadXml, "the XML ends before the element {} is closed", quoted(last.name(text)))
                    }
                    None => return Ok(()),
                },
                _ => self.text(cursor).map(|()| None)?,
            };
            let Some(element) = ended else { continue };
            self.finish_text();
            self.end_element(text, element, cursor.offset, until);
            if until == Until::RootEnds && self.depth == 0 {
                return Ok(());
            }
        }
    }

    /// All that decides what the bytes of an element here mean, and whether it is too deep.
    #[inline(always)]
    fn context(&self) -> u64 {
        self.scope.fingerprint().wrapping_add(self.depth as u64)
    }

    /// Where the element at `offset` ends, if the sink has taken it in by itself.
    #[inline(always)]
    pub(super) fn skip_known(&mut self, text: &str, offset: usize, until: Until) -> Option<usize> {
        let rest = text.as_bytes().get(offset..).filter(|_| until == Until::RootEnds && self.depth > 0)?;
        let skipped = self.sink.skip(rest, self.context(), self.entities.bytes_left)?;
        self.entities.bytes_left -= skipped.entity_bytes;
        Some(offset + skipped.bytes)
    }

    /// Its last byte is the one before `end`.
    #[inline(always)]
    pub(super) fn end_element(&mut self, text: &str, element: Open, end: usize, until: Until) {
        self.scope.leave(self.depth);
        self.depth -= 1;
        self.sink.end();
        if until == Until::RootEnds && self.depth > 0 {
            let entity_bytes = element.entity_bytes_left - self.entities.bytes_left;
            self.sink.spelled(&text.as_bytes()[element.offset..end], self.context(), entity_bytes);
        }
    }

    #[inline(always)]
    fn text(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let (text, start) = (cursor.text(), cursor.offset);
        cursor.offset = scan::text_end(text, start);
        let piece = &text[start..cursor.offset];
        match text.as_bytes()[cursor.offset..] {
            [b'<', next, ..] if next != b'!' && self.pieces.is_empty() => self.sink.text(piece),
            [b']', ..] => refuse!(BadXml, "`]]>` is not allowed in text; write `]]&gt;`"),
            _ => self.pieces.push_str(piece),
        }
        Ok(())
    }

    #[inline(always)]
    fn finish_text(&mut self) {
        if !self.pieces.is_empty() {
            self.pass_pieces_on();
        }
    }

    #[inline(never)]
    fn pass_pieces_on(&mut self) {
        self.sink.text(&self.pieces);
        self.pieces.clear();
    }

    /// What starts with `<!` or `<?`.
    #[inline(never)]
    fn other_markup(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let opened = cursor.offset;
        if cursor.eat("<![CDATA[") {
            self.pieces.push_str(cursor.until("]]>", "CDATA section", opened)?);
            return Ok(());
        }
        self.finish_text();
        if cursor.eat("<!--") {
            self.sink.comment(cursor.comment()?);
        } else if cursor.eat("<?") {
            let (target, data) = cursor.instruction()?;
            self.sink.instruction(target, data);
        } else if cursor.rest().get(..9).is_some_and(|start| start.eq_ignore_ascii_case("<!DOCTYPE")) {
            refuse!(BadXml, "a DOCTYPE may only stand before a document's root element");
        } else {
            refuse!(BadXml, "`<!` starts a comment, `<!--`, or a CDATA section, `<![CDATA[`; write `&lt;` for `<`");
        }
        Ok(())
    }

    #[inline(never)]
    fn reference(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let rest = &cursor.rest()[1..];
        let name = &rest[..rest.bytes().position(|byte| matches!(byte, b';' | b'&' | b'<')).unwrap_or(rest.len())];
        if !rest[name.len()..].starts_with(';') {
            refuse!(BadXml, "{BARE_AMPERSAND}");
        }
        match self.entities.resolve(name)? {
            Resolved::Char(c) => self.pieces.push(c),
            Resolved::Text(text) => self.pieces.push_str(text),
            Resolved::Markup(text) => {
                self.entities.enter(name, &text)?;
                self.content(&mut Cursor::new(&text), Until::TextEnds).map_err(|error| match error.code() {
                    Code::BadXml => error.within(format_args!("in the entity {}", quoted(name))),
                    _ => error,
                })?;
                self.entities.leave();
            }
        }
        cursor.offset += name.len() + 2;
        Ok(())
    }
}

/// Returns the element that the tag closes.
#[inline(always)]
fn read_end_tag(cursor: &mut Cursor<'_>, open: Option<Open>) -> Result<Open> {
    if let Some(open) = open
        && let Some(end) = open.plain_end_tag(cursor.text(), cursor.offset)
    {
        cursor.offset = end;
        return Ok(open);
    }
    read_unusual_end_tag(cursor, open)
}

#[cold]
fn read_unusual_end_tag(cursor: &mut Cursor<'_>, open: Option<Open>) -> Result<Open> {
    let Some((inside, _)) = cursor.rest()[2..].split_once('>') else {
        refuse!(BadXml, "the XML ends inside an end tag");
    };
    let written = inside.trim_end_matches(is_space);
    let name = written.split(|c| is_space(c) || c == '<').next().filter(|name| !name.is_empty()).unwrap_or(written);
    let Some(open) = open else { refuse!(BadXml, "the end tag {} has no start tag", quoted(name)) };
    let expected = open.name(cursor.text());
    if name != expected {
        refuse!(BadXml, "the end tag {} does not close the open element {}", quoted(name), quoted(expected));
    }
    if name != written {
        refuse!(BadXml, "the end tag of {} has no `>` after its name", quoted(expected));
    }
    cursor.offset += inside.len() + 3;
    Ok(open)
}
