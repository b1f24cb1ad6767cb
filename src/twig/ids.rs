//! The numbers by which the graph and the probes refer to twigs, node tests and edges.

use smallvec::SmallVec;

use crate::table::{Owner, Scope};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TwigId(pub(super) u32);

impl TwigId {
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u32::MAX);

    /// Small and dense.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TestId(pub(super) u32);

/// A table is for the documents that pass one test.
impl From<TestId> for Scope {
    fn from(test: TestId) -> Self {
        Self(test.0)
    }
}

/// A table knows a member by its twig.
impl From<TwigId> for Owner {
    fn from(twig: TwigId) -> Self {
        Self(twig.0)
    }
}

impl From<Owner> for TwigId {
    fn from(owner: Owner) -> Self {
        Self(owner.0)
    }
}

pub(crate) type Tests = SmallVec<[TestId; 4]>;

/// Whose weights an entry of a probe holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    Children,
    Descendants,
    /// The node's own. The other two are edges.
    Own,
}

/// A twig, whether its weights are scores, and a [`Slot`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(pub u32);

impl Key {
    #[inline]
    pub fn twig(self) -> TwigId {
        TwigId(self.0 >> 3)
    }

    #[inline]
    pub fn is_scored(self) -> bool {
        self.0 & 4 != 0
    }

    #[inline]
    pub fn slot(self) -> Slot {
        [Slot::Children, Slot::Descendants, Slot::Own, Slot::Own][self.0 as usize & 3]
    }

    #[inline]
    pub fn on(self, slot: Slot) -> Self {
        Self(self.0 & !3 | slot as u32)
    }
}
