//! Follows a transaction: keeps the edges right at once, and marks the nodes whose own weights may be wrong.

use super::load::{Open, merge_from};
use super::select::Pending;
use super::settle::{Mark, Reason};
use super::store::Delta;
use super::weigh::nth_alike;
use super::{Changes, Probes, Setting, Strategy, Work};
use crate::collections::{Map, Set};
use crate::tree::{Document, Kind, NodeId, Observer};
use crate::twig::{Read, Slot, TestId, TwigId};

/// From this depth up, deltas go straight to the root.
const SHALLOW: u32 = 8;

/// Buffers that outlive a command, so that an edit allocates nothing.
#[derive(Default)]
pub(crate) struct Scratch {
    pub work: Work,
    pub changes: Changes,
    pub(super) marks: Vec<Mark>,
    pub(super) queue: std::collections::BinaryHeap<Mark>,
    pub(super) mark_serial: u32,
    pub(super) deltas: Vec<Delta>,
    /// Deltas that have reached a marked node, and climb on when it is settled.
    pub(super) resting: Map<NodeId, Vec<Delta>>,
    pub(super) twigs: Vec<TwigId>,
    pub(super) open: Vec<Open>,
    /// Of each twig that has run the evaluator in this command.
    pub(super) steps_left: Map<TwigId, u64>,
    /// What the command has touched of all that `document` tier patterns read.
    pub(super) stirred: Set<(TestId, u8)>,
    pub(super) pending: Pending,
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
            self.changes.weights.capacity(),
            self.changes.nodes.capacity(),
        ];
        if sizes.iter().any(|&size| size > KEPT_MAX) {
            *self = Self { work: self.work, ..Self::default() };
        }
    }
}

/// Works on one document's probes for the length of one command.
pub(crate) struct Tracker<'a> {
    pub(super) setting: Setting<'a>,
    pub(super) probes: &'a mut Probes,
    pub(super) scratch: &'a mut Scratch,
    /// The subtree being computed has no parent yet.
    pub(super) is_unplaced: bool,
    /// If given, only these twigs can run out of steps.
    pub(super) on_trial: Option<&'a [TwigId]>,
}

impl<'a> Tracker<'a> {
    pub fn new(setting: Setting<'a>, probes: &'a mut Probes, scratch: &'a mut Scratch) -> Self {
        let Changes { weights, nodes, failed_before } = &mut scratch.changes;
        weights.clear();
        nodes.clear();
        *failed_before = probes.failed.len();
        scratch.mark_serial = 0;
        if !scratch.steps_left.is_empty() {
            scratch.steps_left.clear();
            scratch.steps_left.shrink_to(64);
        }
        Self { setting, probes, scratch, is_unplaced: false, on_trial: None }
    }

    pub fn probes(&self) -> &Probes {
        self.probes
    }

    pub fn changes(&self) -> &Changes {
        &self.scratch.changes
    }

    #[inline]
    pub(super) fn add(&mut self, node: NodeId, slot: Slot, delta: &Delta) -> u64 {
        self.scratch.work.probes_touched += 1;
        self.probes.store.add(node, slot, delta)
    }

    /// Stores an own weight. The caller passes the change on to the edges.
    #[inline]
    pub(super) fn set_weight(&mut self, node: NodeId, id: TwigId, old: u64, new: u64) {
        let graph = self.setting.graph;
        self.scratch.work.probes_touched += 1;
        self.probes.store.set(node, graph.own_key(id), new);
        if node == NodeId::ROOT {
            self.scratch.changes.weights.push((id, old, new));
        }
        if graph.twig(id).selection().is_some() {
            self.scratch.pending.anchors.push(node);
        }
    }

    /// What the node's own weights add to its parent's edges.
    fn own_deltas(&self, doc: &Document, node: NodeId, out: &mut Vec<Delta>) {
        let graph = self.setting.graph;
        let bare = self.setting.tests(doc, node).into_iter().filter_map(|test| graph.dispatch.get(test).bare);
        out.extend(bare.map(|id| Delta::of_weight(graph.own_key(id), 1, 1)));
        self.probes.store.deltas(node, Slot::Own, out);
    }

    /// What the subtree adds to the edges above it. Returns how many of the deltas are the top's own.
    fn subtree_deltas(&mut self, doc: &Document, top: NodeId, out: &mut Vec<Delta>) -> usize {
        self.own_deltas(doc, top, out);
        let own = out.len();
        match self.setting.strategy {
            Strategy::PathMatch => self.probes.store.deltas(top, Slot::Descendants, out),
            Strategy::NodeMatch => {
                for node in doc.subtree(top).skip(1) {
                    self.scratch.work.nodes_visited += 1;
                    self.own_deltas(doc, node, out);
                }
                merge_from(out, own);
            }
        }
        own
    }

    /// Applies the deltas of a node to its ancestors. The first `own` are for its parent's children too.
    /// `depth` is the node's while settling, and 0 before.
    #[inline]
    pub(super) fn carry(&mut self, doc: &Document, from: NodeId, depth: u32, deltas: &mut Vec<Delta>, mut own: usize) {
        let setting = self.setting;
        if let Some(first) = deltas.first().filter(|delta| setting.is_kept_between(delta.key.on(Slot::Descendants))) {
            self.probes.store.prefetch(doc.ancestors(from).take(SHALLOW as usize), first.key.on(Slot::Descendants));
        }
        for (node, distance) in doc.ancestors(from).zip(1..) {
            if deltas.is_empty() {
                break;
            }
            let (tests, depth, marks) =
                (setting.tests(doc, node), depth.saturating_sub(distance), self.scratch.marks.len());
            for delta in &deltas[..own] {
                self.add_where_kept(node, depth, &tests, Slot::Children, delta);
            }
            if distance == 1 {
                deltas.retain(|delta| !setting.graph.dependents(delta.key.on(Slot::Descendants)).is_empty());
                own = 0;
            }
            for delta in deltas.iter() {
                self.add_where_kept(node, depth, &tests, Slot::Descendants, delta);
            }
            // The marked node may have deltas of its own. Going on together keeps a long climb linear.
            if depth > SHALLOW && self.scratch.marks.len() > marks {
                self.scratch.resting.entry(node).or_default().append(deltas);
            }
        }
        deltas.clear();
    }

    #[inline]
    fn add_where_kept(&mut self, node: NodeId, depth: u32, tests: &[TestId], slot: Slot, delta: &Delta) {
        let edge = delta.key.on(slot);
        if self.setting.is_read(edge, tests) {
            let old = self.add(node, slot, delta);
            self.mark(node, depth, Reason::edge(edge), old);
        } else if self.setting.is_kept_between(edge) {
            self.add(node, slot, delta);
        }
    }

    /// The subtree comes to its place (1) or is about to leave it (-1).
    fn moving(&mut self, doc: &Document, top: NodeId, sign: i128) {
        let (graph, kind) = (self.setting.graph, doc.kind(top));
        let Some(parent) = doc.parent(top).filter(|_| graph.len() > 0 && kind != Kind::Namespace) else { return };
        let mut deltas = std::mem::take(&mut self.scratch.deltas);
        let own = self.subtree_deltas(doc, top, &mut deltas);
        deltas.iter_mut().for_each(|delta| delta.amount *= sign);
        self.carry(doc, top, 0, &mut deltas, own);
        self.scratch.deltas = deltas;
        let may_hold_text = kind == Kind::Text || doc.first_child(top).is_some();
        self.mark_content(doc, Some(parent), 0, if may_hold_text { Reason::TEXT } else { Reason::MARKUP });
        if graph.counts.asking_first > 0 && !kind.is_in_tag() {
            self.mark_rivals_for_first(doc, top);
        }
        if graph.counts.spine > 0 {
            self.scratch.pending.moved.push(top);
        }
        if graph.counts.global > 0 {
            self.stir_subtree(doc, top);
        }
    }

    fn mark_rivals_for_first(&mut self, doc: &Document, node: NodeId) {
        let graph = self.setting.graph;
        for test in self.setting.tests(doc, node).into_iter().map(|id| graph.dispatch.get(id)) {
            if test.asking_first > 0 {
                self.mark_for_recheck(node);
                let is_first = nth_alike(doc, &test.subject, node, 0) == Some(node);
                if let Some(second) = is_first.then(|| nth_alike(doc, &test.subject, node, 1)).flatten() {
                    self.mark_for_recheck(second);
                }
            }
        }
    }

    fn stir_subtree(&mut self, doc: &Document, top: NodeId) {
        for node in doc.subtree(top) {
            self.scratch.work.nodes_visited += 1;
            self.stir(&self.setting.tests(doc, node), Read::Presence);
        }
    }

    pub(super) fn stir(&mut self, tests: &[TestId], read: Read) {
        let is_read = |&&test: &&TestId| !self.setting.graph.dispatch.get(test).readers[read as usize].is_empty();
        self.scratch.stirred.extend(tests.iter().filter(is_read).map(|&test| (test, read as u8)));
    }
}

impl Observer for Tracker<'_> {
    fn created(&mut self, doc: &Document, top: NodeId) {
        if self.setting.graph.len() > 0 {
            self.is_unplaced = true;
            self.compute(doc, top);
            self.is_unplaced = false;
        }
    }

    fn attached(&mut self, doc: &Document, top: NodeId) {
        self.moving(doc, top, 1);
    }

    fn detaching(&mut self, doc: &Document, top: NodeId) {
        self.moving(doc, top, -1);
    }

    fn revalued(&mut self, doc: &Document, leaf: NodeId) {
        if doc.kind(leaf) != Kind::Namespace {
            self.mark_content(doc, Some(leaf), 0, Reason::TEXT);
        }
    }

    /// Other twigs name the node now, and they read other edges.
    fn renamed(&mut self, doc: &Document, node: NodeId) {
        if self.setting.graph.len() == 0 {
            return;
        }
        self.probes.store.clear(node);
        let (tests, mut deltas) = (self.setting.tests(doc, node), Vec::new());
        for inner in doc.attributes(node).chain(doc.children(node)) {
            let own = self.subtree_deltas(doc, inner, &mut deltas);
            for (index, delta) in deltas.drain(..).enumerate() {
                let slots = [Slot::Descendants, Slot::Children].into_iter().take(if index < own { 2 } else { 1 });
                slots.for_each(|slot| self.add_where_kept(node, 0, &tests, slot, &delta));
            }
        }
        self.mark(node, 0, Reason::RENAMED, 0);
        self.mark_content(doc, Some(node), 0, Reason::MARKUP);
    }

    fn redeclared(&mut self, doc: &Document) {
        if self.setting.graph.counts.global > 0 {
            self.stir_subtree(doc, NodeId::ROOT);
            self.mark_content(doc, Some(NodeId::ROOT), 0, Reason::MARKUP);
        }
    }

    /// The document is as it was, and that state was computed within the limit. So this must not run out.
    fn rolled_back(&mut self, doc: &Document) {
        self.probes.failed.truncate(self.scratch.changes.failed_before);
        self.on_trial = Some(&[]);
        self.settle(doc);
    }

    fn freed(&mut self, node: NodeId) {
        self.probes.store.clear(node);
    }
}
