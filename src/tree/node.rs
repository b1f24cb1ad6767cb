//! One slot of the arena.

use std::cell::Cell;
use std::num::NonZeroU32;

use super::kind::Kind;
use super::names::NameId;

/// A slot in one document's arena. Slots are reused; the id that users see is [`Document::public_id`].
///
/// [`Document::public_id`]: super::Document::public_id
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(NonZeroU32);

impl NodeId {
    /// The document node, above the root element.
    pub const ROOT: Self = Self(NonZeroU32::MIN);

    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    #[inline]
    pub(super) fn from_index(index: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }

    /// The index, as records hold it.
    #[inline]
    pub(super) fn slot(self) -> u32 {
        self.0.get() - 1
    }

    #[inline]
    pub(super) fn from_slot(slot: u32) -> Self {
        Self::from_index(slot as usize)
    }

    #[inline]
    pub(super) fn from_raw(raw: u32) -> Option<Self> {
        NonZeroU32::new(raw).map(Self)
    }

    #[inline]
    pub(super) fn raw(node: Option<Self>) -> u32 {
        node.map_or(0, |node| node.0.get())
    }
}

const KIND_BITS: u32 = 3;
/// With 32 bits of slot, this keeps public ids below 2^53, where JSON numbers are exact.
pub(super) const GENERATION_MAX: u32 = (1 << 21) - 1;

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub parent: Option<NodeId>,
    /// The first of a list points at the last, which saves the parent a field.
    pub previous: Option<NodeId>,
    pub next: Option<NodeId>,
    pub name: NameId,
    /// The kind, and above it how often the slot has been reused.
    stamp: u32,
    /// With children: the first child and the first attribute. Without: the offset and length of the value.
    pub payload: [u32; 2],
    /// Belongs to the sibling index.
    pub siblings_note: Cell<u32>,
}

const _: () = assert!(size_of::<Node>() == 32);

impl Node {
    #[inline]
    pub fn new(kind: Kind, generation: u32, name: NameId, payload: [u32; 2]) -> Self {
        let stamp = generation << KIND_BITS | kind as u32;
        Self { parent: None, previous: None, next: None, name, stamp, payload, siblings_note: Cell::new(0) }
    }

    #[inline]
    pub fn vacant(generation: u32) -> Self {
        Self::new(Kind::Vacant, generation, NameId::NONE, [0; 2])
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::ALL[(self.stamp & ((1 << KIND_BITS) - 1)) as usize]
    }

    #[inline]
    pub fn generation(&self) -> u32 {
        self.stamp >> KIND_BITS
    }
}
