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
const NAME_SHIFT: u32 = KIND_BITS + 2;
const FLAGS: u32 = (1 << NAME_SHIFT) - (1 << KIND_BITS);
/// With 32 bits of slot, this keeps public ids below 2^53, where JSON numbers are exact.
pub(super) const GENERATION_MAX: u32 = (1 << 21) - 1;

/// An element has one list, of its attributes and declarations and then its children. Within each of the two parts,
/// `previous` of the first is the last. So both ends of both are found in a few steps, from one field of the parent.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub parent: Option<NodeId>,
    pub previous: Option<NodeId>,
    pub next: Option<NodeId>,
    /// From the lowest bit: the kind, the flags and the name.
    head: Cell<u32>,
    /// If the node can have children: the first of its list. If not: where its value is in the document's text.
    pub payload: u32,
}

const _: () = assert!(size_of::<Node>() == 20);

#[derive(Clone, Copy)]
pub(super) enum Flag {
    /// Its children are in the sibling index.
    Indexed = 1 << KIND_BITS,
    /// Nothing in it has changed since it was noted among the document's sources.
    AsRead = 2 << KIND_BITS,
}

impl Node {
    #[inline]
    pub fn new(kind: Kind, name: NameId, payload: u32) -> Self {
        let head = Cell::new(name.number() << NAME_SHIFT | kind as u32);
        Self { parent: None, previous: None, next: None, head, payload }
    }

    /// For a copy of its subtree whose slots are all greater by `distance`, which may wrap round. It has no flags.
    #[inline(always)]
    pub fn shifted(&self, distance: u32) -> Self {
        let shift = |link: Option<NodeId>| NodeId::from_raw(link?.0.get().wrapping_add(distance));
        let first = NodeId::raw(shift(NodeId::from_raw(self.payload)));
        let copy = Self::new(self.kind(), self.name(), if self.kind().has_children() { first } else { self.payload });
        Self { parent: shift(self.parent), previous: shift(self.previous), next: shift(self.next), ..copy }
    }

    #[inline]
    pub fn vacant() -> Self {
        Self::new(Kind::Vacant, NameId::NONE, 0)
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::from_number(self.head.get() as u8)
    }

    #[inline]
    pub fn name(&self) -> NameId {
        NameId::from_number(self.head.get() >> NAME_SHIFT)
    }

    /// Tests both in one comparison, for passes over the whole arena.
    #[inline]
    pub fn is(&self, kind: Kind, name: NameId) -> bool {
        self.head.get() & !FLAGS == Self::new(kind, name, 0).head.get()
    }

    pub fn set_name(&mut self, name: NameId) {
        self.head.update(|head| name.number() << NAME_SHIFT | head & ((1 << NAME_SHIFT) - 1));
    }

    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        self.head.get() & flag as u32 != 0
    }

    #[inline]
    pub fn set(&self, flag: Flag, is_set: bool) {
        self.head.update(|head| if is_set { head | flag as u32 } else { head & !(flag as u32) });
    }
}
