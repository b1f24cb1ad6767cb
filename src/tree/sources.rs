//! The length and keyed hash of the bytes that elements were read from, so that the next snapshot need not read or
//! compare those that it repeats.
//!
//! Sources do not nest, so each byte is hashed about once. They are derived, and never stored.

use super::append::Appender;
use super::lists::Role;
use super::node::Flag;
use super::{Document, Kind, NodeId};
use crate::collections::{Map, Set, combine, keyed_hash};
use crate::xml::Skipped;

/// A shorter element is not worth the 24 bytes.
const BYTES_MIN: usize = 48;
/// An element of up to this length takes the place of the sources in it.
const RECORD_BYTES_MAX: usize = 3 << 10;
/// So does one of up to this length, if they leave out a good part of it.
const MERGED_BYTES_MAX: usize = 16 << 10;
/// Wrong guesses may cost so many passes of hashing over a text.
const WASTED_PASSES_MAX: usize = 4;

#[derive(Debug)]
pub(super) struct Sources {
    /// In document order.
    list: Vec<Source>,
    /// Only in a snapshot, by slot: the element of the stored document that has the same source.
    twins: Vec<Option<NodeId>>,
    /// As [`Document::listed_roles`]. Absent once an element has come or gone.
    pub listed: Option<Set<Role>>,
}

#[derive(Clone, Copy, Debug)]
struct Source {
    /// Of the bytes and their context.
    hash: u64,
    /// Of the first few bytes and the context. It spares most wrong guesses the hashing.
    opening: u32,
    bytes: u32,
    entity_bytes: u32,
    element: NodeId,
}

fn hash_of(source: &[u8], context: u64) -> u64 {
    keyed_hash((context, source))
}

#[inline]
fn opening_of(source: &[u8], context: u64) -> Option<u32> {
    let first = u128::from_le_bytes(*source.first_chunk()?);
    Some(combine(first as u64 ^ context, (first >> 64) as u64 ^ context) as u32)
}

impl Sources {
    pub fn for_text(text: &str) -> Self {
        Self { list: Vec::with_capacity(text.len() / BYTES_MIN), twins: Vec::new(), listed: None }
    }

    /// For an element that has just ended. Says whether it is now the last source.
    #[inline(always)]
    pub fn note(&mut self, element: NodeId, source: &[u8], context: u64, entity_bytes: usize) -> bool {
        source.len() >= BYTES_MIN && self.note_long(element, source, context, entity_bytes).is_some()
    }

    fn note_long(&mut self, element: NodeId, source: &[u8], context: u64, entity_bytes: usize) -> Option<()> {
        // Slots are in document order, so all that came after the element is inside it.
        let inner = || self.list.iter().rev().take_while(|inner| inner.element > element);
        let is_worth_it = match source.len() {
            ..=RECORD_BYTES_MAX => true,
            bytes @ ..=MERGED_BYTES_MAX => 4 * inner().map(|inner| inner.bytes as usize).sum::<usize>() <= 3 * bytes,
            _ => inner().next().is_none(),
        };
        let (entity_bytes, opening) =
            (entity_bytes.try_into().ok().filter(|_| is_worth_it)?, opening_of(source, context)?);
        self.list.truncate(self.list.len() - inner().count());
        let (hash, bytes) = (hash_of(source, context), source.len() as u32);
        self.list.push(Source { hash, opening, bytes, entity_bytes, element });
        Some(())
    }

    fn set_twin(&mut self, element: NodeId, stored: NodeId) {
        self.twins.resize(self.twins.len().max(element.index() + 1), None);
        self.twins[element.index()] = Some(stored);
    }
}

/// Finds the elements of a snapshot among the sources of the stored document. They mostly come in the same order.
pub(super) struct Finder<'a> {
    stored: &'a Document,
    known: &'a [Source],
    /// The source that follows the last one found, and how many the snapshot had then.
    expected: usize,
    count_when_found: usize,
    by_hash: Option<Map<u64, u32>>,
    wasted_bytes_left: usize,
}

impl<'a> Finder<'a> {
    pub fn new(stored: &'a Document, text: &str) -> Option<Self> {
        let (known, wasted_bytes_left) = (&stored.sources.as_ref()?.list, WASTED_PASSES_MAX * text.len());
        Some(Self { stored, known, expected: 0, count_when_found: 0, by_hash: None, wasted_bytes_left })
    }

    /// Copies the element that `rest` starts with, if it is one of the two that are likely to come next.
    pub fn skip(
        &mut self,
        rest: &[u8],
        (context, entity_bytes_left): (u64, usize),
        appender: &mut Appender<'_>,
        sources: &mut Sources,
    ) -> Option<Skipped> {
        // What has been read since the last one found is either new, or has taken the place of as many sources.
        let read_since = sources.list.len().saturating_sub(self.count_when_found);
        let guesses = [self.expected + read_since, self.expected].into_iter().take(1 + usize::from(read_since > 0));
        let opening = opening_of(rest, context)?;
        for (index, &known) in guesses.filter_map(|index| Some((index, self.known.get(index)?))) {
            let (bytes, entity_bytes) = (known.bytes as usize, known.entity_bytes as usize);
            let is_likely = known.opening == opening && rest.get(bytes - 1) == Some(&b'>');
            let is_affordable = bytes <= self.wasted_bytes_left && entity_bytes <= entity_bytes_left;
            if !is_likely || !is_affordable || !self.is_intact(known, appender.depth()) {
                continue;
            }
            if hash_of(&rest[..bytes], context) != known.hash {
                self.wasted_bytes_left -= bytes;
                continue;
            }
            appender.copy(self.stored, known.element);
            sources.list.push(Source { element: appender.last(), ..known });
            self.found(index, sources);
            return Some(Skipped { bytes, entity_bytes });
        }
        None
    }

    /// The snapshot's last source had to be read. If the stored document has it too, the next may follow it there.
    pub fn catch_up(&mut self, sources: &mut Sources, depth: usize) {
        let Some(&Source { hash, bytes, .. }) = sources.list.last() else { return };
        self.count_when_found = self.count_when_found.min(sources.list.len() - 1);
        let by_hash = self.by_hash.get_or_insert_with(|| self.known.iter().map(|known| known.hash).zip(0..).collect());
        if let Some(index) = by_hash.get(&hash).map(|&index| index as usize)
            && self.known[index].bytes == bytes
            && self.is_intact(self.known[index], depth)
        {
            self.found(index, sources);
        }
    }

    /// Whether no edit has changed the element, or the number of elements around it.
    fn is_intact(&self, known: Source, outer_elements: usize) -> bool {
        self.stored.node(known.element).has(Flag::AsRead) && self.stored.depth(known.element) == outer_elements + 1
    }

    /// The snapshot's last source is the known one at `index`.
    fn found(&mut self, index: usize, sources: &mut Sources) {
        (self.expected, self.count_when_found) = (index + 1, sources.list.len());
        sources.set_twin(sources.list[sources.list.len() - 1].element, self.known[index].element);
    }
}

impl Document {
    /// Of an element of a snapshot: one of the stored document that is the same in every node, and as deep.
    #[inline]
    pub fn twin(&self, element: NodeId) -> Option<NodeId> {
        *self.sources.as_ref()?.twins.get(element.index())?
    }

    /// In document order, the elements that have a [`Self::twin`] and are inside no other that has one.
    pub fn with_twins(&self) -> impl Iterator<Item = NodeId> {
        let elements = self.sources.iter().flat_map(|sources| &sources.list).map(|source| source.element);
        elements.filter(|&element| self.twin(element).is_some())
    }

    /// For a document that has just been read, and is going to stay.
    pub fn keep_sources(&mut self) {
        let Some(mut sources) = self.sources.take() else { return };
        sources.list.iter().for_each(|source| self.node(source.element).set(Flag::AsRead, true));
        sources.twins = Vec::new();
        if sources.list.capacity() < 1 << 16 {
            sources.list.shrink_to_fit();
        }
        self.sources = Some(sources).filter(|sources| !sources.list.is_empty());
    }

    /// For a document that has just been changed into `snapshot`.
    pub fn take_sources_from(&mut self, mut snapshot: Self) {
        let mut sources = snapshot.sources.take();
        let mut waiting = sources.iter_mut().flat_map(|sources| &mut sources.list).peekable();
        // Both have the same children everywhere, so one walk goes through both.
        let mut next = Some((NodeId::ROOT, NodeId::ROOT));
        while let Some((own, model)) = next.filter(|_| waiting.peek().is_some()) {
            assert_eq!(self.kind(own), snapshot.kind(model), "a snapshot has been applied in full");
            let source = waiting.next_if(|source| source.element == model).map(|source| source.element = own);
            let inside = || self.first_child(own).zip(snapshot.first_child(model));
            let mut outward = self.ancestors_or_self(own).zip(snapshot.ancestors_or_self(model));
            let onward = || outward.find_map(|(own, model)| self.next_beside(own).zip(snapshot.next_beside(model)));
            next = if source.is_none() && self.kind(own) != Kind::Text { inside() } else { None }.or_else(onward);
        }
        self.sources = sources;
        self.keep_sources();
    }

    #[inline]
    pub(super) fn note_for_sources(&mut self, changed: NodeId) {
        let Some(sources) = &mut self.sources else { return };
        sources.listed.take_if(|_| self.nodes[changed.index()].kind() == Kind::Element);
        self.ancestors_or_self(changed).for_each(|node| self.node(node).set(Flag::AsRead, false));
    }
}
