//! The quick way through the commonest markup: plain text, and tags whose names have been met before.
//!
//! It reports no faults. It stops before whatever is faulty or unusual, and the reader's general way takes that.

use smallvec::SmallVec;

use super::Sink;
use super::reader::{Open, OpenElements, Reader, Until};
use super::scan::{self, byte_at};
use super::spellings::Known;
use super::tags::Role;

/// Each is compared with all before it.
const ATTRIBUTES_MAX: usize = 16;

/// Its name, and where its value starts and ends.
type Attribute<N> = (Known<N>, usize, usize);

impl<S: Sink> Reader<'_, '_, S> {
    /// Returns where it stopped. It leaves the outermost of the open elements open, and there must be one.
    #[inline(never)]
    pub(super) fn plain_content(
        &mut self,
        text: &str,
        mut offset: usize,
        open: &mut OpenElements,
        until: Until,
    ) -> usize {
        loop {
            let next = match (byte_at(text, offset), byte_at(text, offset + 1)) {
                (b'<', b'/') => self.plain_end_tag(text, offset, open, until),
                (b'<', _) => self.plain_element(text, offset, open, until),
                _ => plain_text_end(text, offset).inspect(|&end| self.sink.text(between(text, offset, end))),
            };
            match next {
                Some(next) => offset = next,
                None => return offset,
            }
        }
    }

    #[inline(always)]
    fn plain_end_tag(&mut self, text: &str, offset: usize, open: &mut OpenElements, until: Until) -> Option<usize> {
        let [_, .., element] = open[..] else { return None };
        let end = element.plain_end_tag(text, offset)?;
        open.pop();
        self.end_element(text, element, end, until);
        Some(end)
    }

    /// Reads a start tag and the text after it, and also the end tag if that comes next.
    #[inline(always)]
    fn plain_element(&mut self, text: &str, offset: usize, open: &mut OpenElements, until: Until) -> Option<usize> {
        let scope = (self.depth < self.depth_max).then(|| self.scope_of(Role::Element))?;
        let (known, name_end) = self.spellings.next_name(text, offset + 1, scope)?;
        let element = Open { offset, name_end, entity_bytes_left: self.entities.bytes_left };
        if byte_at(text, name_end) != b'>' {
            return self.plain_element_with_attributes(text, element, known, open, until);
        }
        if let Some(end) = self.skip_known(text, offset, until) {
            return Some(end);
        }
        let start = name_end + 1;
        let text_end = plain_text_end(text, start).unwrap_or(start);
        let end = element.plain_end_tag(text, text_end);
        if end.is_some() && self.sink.ignores_leaf(known.name) {
            return end;
        }
        self.depth += 1;
        self.sink.start_named(known.name);
        if text_end > start {
            self.sink.text(between(text, start, text_end));
        }
        match end {
            Some(end) => self.end_element(text, element, end, until),
            None => open.push(element),
        }
        end.or(Some(text_end))
    }

    /// Or one that is written `<name/>`.
    #[inline(never)]
    fn plain_element_with_attributes(
        &mut self,
        text: &str,
        element: Open,
        known: Known<S::Name>,
        open: &mut OpenElements,
        until: Until,
    ) -> Option<usize> {
        let (mut attributes, mut offset) = (SmallVec::<[Attribute<S::Name>; ATTRIBUTES_MAX]>::new(), element.name_end);
        let (is_empty, end) = loop {
            match (byte_at(text, offset), byte_at(text, offset + 1)) {
                (b'>', _) => break (false, offset + 1),
                (b'/', b'>') => break (true, offset + 2),
                (b' ' | b'\n' | b'\t', b' ' | b'\n' | b'\t' | b'/' | b'>') => offset += 1,
                (b' ' | b'\n' | b'\t', _) => {
                    let attribute @ (Known { meaning, .. }, _, value_end) = self.plain_attribute(text, offset + 1)?;
                    if attributes.len() == ATTRIBUTES_MAX || attributes.iter().any(|it| it.0.meaning == meaning) {
                        return None;
                    }
                    attributes.push(attribute);
                    offset = value_end + 1;
                }
                _ => return None,
            }
        };
        if let Some(end) = self.skip_known(text, element.offset, until) {
            return Some(end);
        }
        self.depth += 1;
        self.sink.start_named(known.name);
        for &(known, start, end) in &attributes {
            self.sink.attribute_named(known.name, between(text, start, end));
        }
        if is_empty {
            self.end_element(text, element, end, until);
        } else {
            open.push(element);
        }
        Some(end)
    }

    /// A declaration of a namespace is never among the spellings.
    #[inline(always)]
    fn plain_attribute(&mut self, text: &str, start: usize) -> Option<Attribute<S::Name>> {
        let (known, name_end) = self.spellings.next_name(text, start, self.scope_of(Role::Attribute))?;
        Some((known, name_end + 2, scan::plain_value_end(text, name_end)?))
    }
}

/// Of a text that has no references, and that no CDATA section can continue.
#[inline(always)]
fn plain_text_end(text: &str, start: usize) -> Option<usize> {
    let end = scan::text_end(text, start);
    (byte_at(text, end) == b'<' && byte_at(text, end + 1) != b'!').then_some(end)
}

/// Both places are next to markup, and so between characters. Unlike indexing, this costs nothing if it goes unused.
#[inline(always)]
fn between(text: &str, start: usize, end: usize) -> &str {
    text.get(start..end).unwrap_or_default()
}
