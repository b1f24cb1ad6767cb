//! Follows a transaction: keeps the edges right at once, and marks the nodes whose own weights may be wrong.

use super::budget::Budget;
use super::context::Context;
use super::lookup::Lookup;
use super::marks::Reason;
use super::probes::Probes;
use super::scratch::{Effects, Scratch};
use super::select::Selector;
use super::store::{Delta, merge_from};
use super::strategy::Strategy;
use super::weigh::{Candidate, Weigher, nth_alike};
use crate::agenda::Micros;
use crate::table::SurroundingsId;
use crate::tree::{Document, Kind, NodeId, Observer};
use crate::twig::{Read, Slot, TestId, TwigId};

/// From this depth up, deltas go straight to the root.
const SHALLOW: u32 = 8;

/// Keeps one document's weights and edges right for the length of one command.
pub(crate) struct Tracker<'a> {
    pub(super) context: Context<'a>,
    pub(super) budget: Budget<'a>,
    pub(super) probes: &'a mut Probes,
    pub(super) scratch: &'a mut Scratch,
    /// Only later commands and selections read a node's own weights. Its parent has them in its edges.
    pub(super) keeps_weights: bool,
    /// The time of the write before this command, and the nodes that had read it.
    pub(super) modified_before: Micros,
    pub(super) rung_by_write: Vec<NodeId>,
}

impl<'a> Tracker<'a> {
    pub fn new(context: Context<'a>, budget: Budget<'a>, probes: &'a mut Probes, scratch: &'a mut Scratch) -> Self {
        scratch.effects.weights.clear();
        scratch.effects.nodes.clear();
        scratch.effects.failed_before = probes.failed.len();
        scratch.mark_serial = 0;
        scratch.surroundings.clear();
        let (modified_before, rung_by_write) = (context.clock.modified, Vec::new());
        Self { context, budget, probes, scratch, keeps_weights: true, modified_before, rung_by_write }
    }

    pub fn probes(&self) -> &Probes {
        self.probes
    }

    pub fn effects(&self) -> &Effects {
        &self.scratch.effects
    }

    pub fn effects_mut(&mut self) -> &mut Effects {
        &mut self.scratch.effects
    }

    /// Sorted, the nodes whose fields may have been changed from outside them. `None` stands for all nodes.
    pub fn take_reached_by_surroundings(&mut self) -> Vec<(SurroundingsId, Option<NodeId>)> {
        let mut reached = std::mem::take(&mut self.scratch.surroundings.rows);
        reached.sort_unstable();
        reached.dedup();
        reached
    }

    #[inline]
    pub(super) fn lookup(&self) -> Lookup<'_> {
        Lookup::new(self.context, self.probes)
    }

    #[inline]
    pub(super) fn weigh(&mut self, candidate: &mut Candidate<'_>, id: TwigId) -> u64 {
        Weigher { context: self.context, probes: self.probes, budget: &mut self.budget }.weigh(candidate, id)
    }

    /// Brings the selections up to date with the weights, and adds the nodes that changed to the effects.
    pub(super) fn update_selections(&mut self, doc: &Document) {
        if self.context.graph.counts.spine > 0 {
            self.note_updated_rows();
            let selector = Selector { context: self.context, probes: self.probes, budget: &mut self.budget };
            selector.update(doc, &mut self.scratch.pending, &mut self.scratch.effects.nodes);
        }
    }

    #[inline]
    pub(super) fn add(&mut self, node: NodeId, slot: Slot, delta: &Delta) -> u64 {
        self.context.work.probes_touched.add(1);
        self.probes.store.add(node, slot, delta)
    }

    /// Stores an own weight. The caller passes the change on to the edges.
    #[inline]
    pub(super) fn set_weight(&mut self, node: NodeId, id: TwigId, old: u64, new: u64) {
        let graph = self.context.graph;
        if self.keeps_weights {
            self.context.work.probes_touched.add(1);
            self.probes.store.set(node, graph.own_key(id), new);
        }
        if node == NodeId::ROOT {
            self.scratch.effects.weights.push((id, old, new));
        }
        if graph.twig(id).selection().is_some() {
            self.scratch.pending.anchors.push(node);
        }
    }

    /// What the node's own weights add to its parent's edges.
    fn own_deltas(&self, doc: &Document, node: NodeId, out: &mut Vec<Delta>) {
        // The tests are read in place: moving them just after they were written stalls the processor.
        let (graph, tests) = (self.context.graph, self.context.tests(doc, node));
        let bare = tests.iter().filter_map(|&test| graph.dispatch.get(test).bare);
        out.extend(bare.map(|id| Delta::of_weight(graph.own_key(id), 1, 1)));
        self.probes.store.deltas(node, Slot::Own, out);
    }

    /// What the subtree adds to the edges above it. Returns how many of the deltas are the top's own.
    fn subtree_deltas(&mut self, doc: &Document, top: NodeId, out: &mut Vec<Delta>) -> usize {
        self.own_deltas(doc, top, out);
        let own = out.len();
        match self.context.strategy {
            Strategy::PathMatch => self.probes.store.deltas(top, Slot::Descendants, out),
            Strategy::NodeMatch => {
                for node in doc.subtree(top).skip(1) {
                    self.context.work.nodes_visited.add(1);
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
        let context = self.context;
        if let Some(first) = deltas.first().filter(|delta| context.is_kept_between(delta.key.on(Slot::Descendants))) {
            self.probes.store.prefetch(doc.ancestors(from).take(SHALLOW as usize), first.key.on(Slot::Descendants));
        }
        for (node, distance) in doc.ancestors(from).zip(1..) {
            if deltas.is_empty() {
                break;
            }
            let (tests, depth, marks) =
                (context.tests(doc, node), depth.saturating_sub(distance), self.scratch.marks.len());
            for delta in &deltas[..own] {
                self.add_where_kept(node, depth, &tests, Slot::Children, delta);
            }
            if distance == 1 {
                deltas.retain(|delta| !context.graph.dependents(delta.key.on(Slot::Descendants)).is_empty());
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
        if self.context.is_read(edge, tests) {
            let old = self.add(node, slot, delta);
            self.mark(node, depth, Reason::edge(edge), old);
        } else if self.context.is_kept_between(edge) {
            self.add(node, slot, delta);
        }
    }

    /// The subtree comes to its place (1) or is about to leave it (-1).
    fn moving(&mut self, doc: &Document, top: NodeId, sign: i128) {
        let (graph, kind) = (self.context.graph, doc.kind(top));
        let Some(parent) = doc.parent(top).filter(|_| graph.len() > 0 && kind != Kind::Namespace) else { return };
        self.each_scope(doc, |dirty, scope| dirty.moved(&graph.tables, scope, doc, top));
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
        if !graph.surroundings.is_empty() {
            graph.surroundings.moved(&mut self.scratch.surroundings, doc, top);
        }
        if graph.counts.global > 0 {
            self.invalidate_subtree(doc, top);
        }
    }

    fn mark_rivals_for_first(&mut self, doc: &Document, node: NodeId) {
        let graph = self.context.graph;
        for test in self.context.tests(doc, node).iter().map(|&id| graph.dispatch.get(id)) {
            if test.asking_first > 0 {
                self.mark_for_recheck(node);
                let is_first = nth_alike(doc, &test.subject, node, 0) == Some(node);
                if let Some(second) = is_first.then(|| nth_alike(doc, &test.subject, node, 1)).flatten() {
                    self.mark_for_recheck(second);
                }
            }
        }
    }

    fn invalidate_subtree(&mut self, doc: &Document, top: NodeId) {
        for node in doc.subtree(top) {
            self.context.work.nodes_visited.add(1);
            self.invalidate(&self.context.tests(doc, node), Read::Presence);
        }
    }

    pub(super) fn invalidate(&mut self, tests: &[TestId], read: Read) {
        let is_read = |&&test: &&TestId| !self.context.graph.dispatch.get(test).readers[read as usize].is_empty();
        self.scratch.invalidated.extend(tests.iter().filter(is_read).map(|&test| (test, read as u8)));
    }
}

impl Observer for Tracker<'_> {
    fn created(&mut self, doc: &Document, top: NodeId) {
        if self.context.graph.len() > 0 {
            self.compute(doc, top);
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
            let graph = self.context.graph;
            self.each_scope(doc, |dirty, scope| dirty.revalued(&graph.tables, scope, doc, leaf));
            if !graph.surroundings.is_empty() {
                graph.surroundings.revalued(&mut self.scratch.surroundings, doc, leaf);
            }
            self.mark_content(doc, Some(leaf), 0, Reason::TEXT);
        }
    }

    /// Other twigs name the node now, and they read other edges.
    fn renamed(&mut self, doc: &Document, node: NodeId) {
        if self.context.graph.len() == 0 {
            return;
        }
        self.probes.store.clear(node);
        let (tests, mut deltas) = (self.context.tests(doc, node), Vec::new());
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
        let tables = &self.context.graph.tables;
        self.each_scope(doc, |dirty, scope| dirty.moved(tables, scope, doc, NodeId::ROOT));
        self.context.graph.surroundings.moved(&mut self.scratch.surroundings, doc, NodeId::ROOT);
        if self.context.graph.counts.global > 0 {
            self.invalidate_subtree(doc, NodeId::ROOT);
            self.mark_content(doc, Some(NodeId::ROOT), 0, Reason::MARKUP);
        }
    }

    /// The document is as it was, and that state was computed within the limit. So this must not run out.
    fn rolled_back(&mut self, doc: &Document) {
        self.probes.failed.truncate(self.scratch.effects.failed_before);
        self.budget = Budget::UNLIMITED;
        self.take_write_back();
        self.settle(doc);
    }

    fn freed(&mut self, node: NodeId) {
        self.probes.store.clear(node);
        self.probes.alarms.iter_mut().for_each(|alarms| alarms.forget(node));
    }
}
