//! The length and keyed hash of the bytes that elements were read from, so that the next snapshot need not read or
//! compare those that it repeats.
//!
//! Sources do not nest. They are derived, and never stored.

use super::lists::{Role, RoleBits};
use super::node::Flag;
use super::{Document, Kind, NodeId};
use crate::collections::{Set, combine, keyed_hash};

/// A shorter element is not worth the 32 bytes.
const BYTES_MIN: usize = 48;
const BYTES_TYPICAL: usize = 256;
/// An element of up to this length takes the place of the sources in it.
const RECORD_BYTES_MAX: usize = 3 << 10;
/// So does one of up to this length, if they leave out a good part of it.
const MERGED_BYTES_MAX: usize = 16 << 10;
/// Sources whose place is taken later, and wrong guesses, are hashed in vain. All hashing stops after so many passes.
const PASSES_MAX: usize = 16;

#[derive(Debug)]
pub(super) struct Sources {
    /// In document order.
    pub list: Vec<Source>,
    /// Only in a snapshot, by slot: the element of the stored document that has the same source.
    twins: Vec<Option<NodeId>>,
    /// As [`Document::listed_roles`]. Absent once an element has come or gone.
    pub listed: Option<Set<Role>>,
    /// By their numbers in the sources' runs.
    pub numbered_roles: Vec<Role>,
    hashed_bytes_left: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Source {
    /// Of the bytes and their context.
    pub hash: u64,
    /// Of the first few bytes and the context. It spares most wrong guesses the hashing.
    pub opening: u32,
    pub bytes: u32,
    pub entity_bytes: u32,
    pub element: NodeId,
    /// Of the twin, if there is one.
    pub run: Run,
}

/// What it takes to copy an element without a walk through it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    /// With its own. 0 if they do not follow each other in their slots.
    pub nodes: u32,
    /// Of the lists inside it.
    pub roles: RoleBits,
}

/// An element that has just been read.
pub(super) struct Ended<'a> {
    pub element: NodeId,
    pub source: &'a [u8],
    pub context: u64,
    pub entity_bytes: usize,
}

#[inline]
pub(super) fn opening_of(source: &[u8], context: u64) -> Option<u32> {
    let first = u128::from_le_bytes(*source.first_chunk()?);
    Some(combine(first as u64 ^ context, (first >> 64) as u64 ^ context) as u32)
}

impl Sources {
    pub fn for_text(text: &str) -> Self {
        let (list, hashed_bytes_left) = (Vec::with_capacity(text.len() / BYTES_TYPICAL), PASSES_MAX * text.len());
        Self { list, twins: Vec::new(), listed: None, numbered_roles: Vec::new(), hashed_bytes_left }
    }

    /// `None` once too much has been hashed.
    pub fn hash(&mut self, source: &[u8], context: u64) -> Option<u64> {
        self.hashed_bytes_left = self.hashed_bytes_left.checked_sub(source.len())?;
        Some(keyed_hash((context, source)))
    }

    /// Says whether the element is now the last source.
    #[inline(always)]
    pub fn note(&mut self, ended: Ended<'_>, run: impl FnOnce() -> Run) -> bool {
        ended.source.len() >= BYTES_MIN && self.note_long(ended, run).is_some()
    }

    fn note_long(&mut self, ended: Ended<'_>, run: impl FnOnce() -> Run) -> Option<()> {
        let Ended { element, source, context, entity_bytes } = ended;
        // Slots are in document order, so all that came after the element is inside it.
        let inner = || self.list.iter().rev().take_while(|inner| inner.element > element);
        let is_worth_it = match source.len() {
            ..=RECORD_BYTES_MAX => true,
            bytes @ ..=MERGED_BYTES_MAX => 4 * inner().map(|inner| inner.bytes as usize).sum::<usize>() <= 3 * bytes,
            _ => inner().next().is_none(),
        };
        let outside = is_worth_it.then(|| self.list.len() - inner().count())?;
        let (hash, opening) = (self.hash(source, context)?, opening_of(source, context)?);
        let (bytes, entity_bytes) = (source.len().try_into().ok()?, entity_bytes.try_into().ok()?);
        self.list.truncate(outside);
        self.list.push(Source { hash, opening, bytes, entity_bytes, element, run: run() });
        Some(())
    }

    pub fn set_twin_of_last(&mut self, twin: &Source) {
        let Some(Source { element, run, .. }) = self.list.last_mut() else { return };
        *run = twin.run;
        self.twins.resize(self.twins.len().max(element.index() + 1), None);
        self.twins[element.index()] = Some(twin.element);
    }
}

impl Document {
    /// Of an element of a snapshot: one of the stored document that is the same in every node, and as deep.
    #[inline]
    pub fn twin(&self, element: NodeId) -> Option<NodeId> {
        *self.sources.as_ref()?.twins.get(element.index())?
    }

    /// In document order, those of the sources that have a [`Self::twin`].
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
        let Some(mut sources) = snapshot.sources.take() else { return self.sources = None };
        let mut waiting = sources.list.iter_mut().peekable();
        // Both have the same children everywhere, so one walk goes through both.
        let mut next = Some((NodeId::ROOT, NodeId::ROOT));
        while let Some((own, model)) = next.filter(|_| waiting.peek().is_some()) {
            assert_eq!(self.kind(own), snapshot.kind(model), "a snapshot has been applied in full");
            let source = waiting.next_if(|source| source.element == model).map(|source| {
                if sources.twins.get(model.index()) != Some(&Some(own)) || !self.node(own).has(Flag::AsRead) {
                    source.run.nodes = self.nodes_in_one_run(own).unwrap_or(0);
                }
                source.element = own;
            });
            let inside = if source.is_none() { self.first_child(own).zip(snapshot.first_child(model)) } else { None };
            let mut outward = self.ancestors_or_self(own).zip(snapshot.ancestors_or_self(model));
            let onward = || outward.find_map(|(own, model)| self.next_beside(own).zip(snapshot.next_beside(model)));
            next = inside.or_else(onward);
        }
        self.sources = Some(sources);
        self.keep_sources();
    }

    /// `None` unless the subtree's nodes follow each other in their slots.
    fn nodes_in_one_run(&self, top: NodeId) -> Option<u32> {
        self.subtree(top).try_fold(0, |count, node| (node.slot() == top.slot() + count).then_some(count + 1))
    }

    #[inline]
    pub(super) fn note_for_sources(&mut self, changed: NodeId) {
        let Some(sources) = &mut self.sources else { return };
        sources.listed.take_if(|_| self.nodes[changed.index()].kind() == Kind::Element);
        self.ancestors_or_self(changed).for_each(|node| self.node(node).set(Flag::AsRead, false));
    }
}
