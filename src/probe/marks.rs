//! A mark says that a node's own weights may be wrong, and why.

use std::cmp::Reverse;

use smallvec::SmallVec;

use crate::tree::NodeId;
use crate::twig::Key;

/// An edge that changed, or one of the constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reason(pub u32);

impl Reason {
    /// The node's string value may have changed.
    pub const TEXT: Self = Self(u32::MAX);
    /// Something inside the node changed, but not its string value.
    pub const MARKUP: Self = Self(u32::MAX - 1);
    /// The node itself is as it was, but a term about its place or a postponed one must be looked at.
    pub const RECHECK: Self = Self(u32::MAX - 2);
    pub const RENAMED: Self = Self(u32::MAX - 3);
    /// A time that a twig has read there is no longer the same.
    pub const ALARM: Self = Self(u32::MAX - 4);

    pub fn edge(edge: Key) -> Self {
        Self(edge.0)
    }
}

/// Sorts the deepest node last, and a node's earliest mark for a reason last among those for that reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Mark {
    /// Known only once the tree has stopped changing.
    pub depth: u32,
    pub node: NodeId,
    pub reason: Reason,
    pub serial: Reverse<u32>,
    /// The edge's value before the change.
    pub old: u64,
}

/// The marks on one node, the earliest for each reason.
pub(super) type Marks = SmallVec<[(Reason, u64); 8]>;
