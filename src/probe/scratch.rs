//! What a command keeps while it works on probes.

use std::collections::BinaryHeap;

use super::marks::Mark;
use super::select::Pending;
use super::selections::{Motion, NodeChange};
use super::store::Delta;
use crate::collections::{Map, Set};
use crate::table::{Dirty, News, SurroundingsId};
use crate::tree::NodeId;
use crate::twig::{TestId, Tests, TwigId};

/// Buffers that outlive a command, so that an edit allocates nothing.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(super) effects: Effects,
    pub(super) marks: Vec<Mark>,
    pub(super) queue: BinaryHeap<Mark>,
    pub(super) mark_serial: u32,
    pub(super) deltas: Vec<Delta>,
    /// Deltas that have reached a marked node, and climb on when it is settled.
    pub(super) resting: Map<NodeId, Vec<Delta>>,
    pub(super) twigs: Vec<TwigId>,
    pub(super) open: Vec<Open>,
    /// What the command has touched of all that `document` tier patterns read.
    pub(super) invalidated: Set<(TestId, u8)>,
    pub(super) pending: Pending,
    pub(super) dirty: Dirty,
    /// The nodes whose fields read something outside them that the command has touched.
    pub(super) surroundings: Dirty<SurroundingsId>,
    pub(super) news: News,
}

/// What one command did to the patterns' top twigs.
#[derive(Debug, Default)]
pub(crate) struct Effects {
    /// Each with its old and new weight.
    pub weights: Vec<(TwigId, u64, u64)>,
    pub nodes: Vec<NodeChange>,
    /// How many twigs had failed before the command.
    pub failed_before: usize,
}

/// An element whose end has not been reached.
pub(super) struct Open {
    pub node: NodeId,
    pub tests: Tests,
    /// Where the deltas of its descendants start.
    pub start: usize,
}

impl Effects {
    /// These nodes are not updated after all.
    pub fn note_respelled(&mut self, nodes: &[NodeId]) {
        if nodes.is_empty() || self.nodes.is_empty() {
            return;
        }
        let respelled: Set<_> = nodes.iter().collect();
        for change in self.nodes.iter_mut().filter(|it| it.motion == Motion::Updated && respelled.contains(&it.node)) {
            change.motion = Motion::Stayed;
        }
        self.nodes.sort_unstable();
    }
}

impl Scratch {
    /// Gives back what a large command needed.
    #[inline]
    pub fn trim(&mut self) {
        const KEPT_MAX: usize = 4096;
        let sizes = [
            self.marks.capacity(),
            self.queue.capacity(),
            self.deltas.capacity(),
            self.effects.weights.capacity(),
            self.effects.nodes.capacity(),
            self.dirty.capacity(),
            self.surroundings.capacity(),
            self.news.nodes.capacity(),
        ];
        if sizes.iter().any(|&size| size > KEPT_MAX) {
            *self = Self::default();
        }
    }
}
