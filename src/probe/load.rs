//! One bottom-up pass that computes a subtree's probes for all twigs at once.

use super::Tracker;
use super::store::Delta;
use super::weigh::Spot;
use crate::tree::{Document, NodeId};
use crate::twig::{Slot, TestId, Tests, TwigId};

/// An element whose end has not been reached.
pub(super) struct Open {
    node: NodeId,
    tests: Tests,
    /// Where the deltas of its descendants start.
    start: usize,
}

impl<'a> Tracker<'a> {
    /// Computes the probes of a document that has none, and notes all that matches as a change.
    pub fn load(&mut self, doc: &Document) {
        if self.setting.graph.len() > 0 {
            self.compute(doc, NodeId::ROOT);
            self.update_selections(doc);
        }
    }

    /// Computes the probes of a document again. Twigs that kept within the limit so far are not failed now.
    pub fn reload(&mut self, doc: &Document, on_trial: &'a [TwigId]) {
        self.on_trial = Some(on_trial);
        self.load(doc);
    }

    pub(super) fn compute(&mut self, doc: &Document, top: NodeId) {
        let (mut open, mut deep) = (std::mem::take(&mut self.scratch.open), std::mem::take(&mut self.scratch.deltas));
        let mut next = Some(top);
        while let Some(node) = next {
            self.scratch.work.nodes_visited += 1;
            let tests = self.setting.tests(doc, node);
            next = doc.first_inside(node);
            if next.is_some() {
                open.push(Open { node, tests, start: deep.len() });
                continue;
            }
            if !tests.is_empty() {
                self.weigh_afresh(doc, node, &tests, open.last(), &mut deep);
            }
            let mut done = node;
            while let Some(Open { node, tests, start }) = open.pop_if(|_| {
                next = doc.next_beside(done);
                next.is_none()
            }) {
                if deep.len() > start {
                    self.gather(node, &tests, &mut deep, start);
                }
                if !tests.is_empty() {
                    self.weigh_afresh(doc, node, &tests, open.last(), &mut deep);
                }
                done = node;
            }
        }
        deep.clear();
        (self.scratch.open, self.scratch.deltas) = (open, deep);
    }

    /// Enters what the node's descendants add up to, merged so that each ancestor has less to do.
    fn gather(&mut self, node: NodeId, tests: &[TestId], deep: &mut Vec<Delta>, start: usize) {
        if tests.is_empty() && self.setting.strategy == super::Strategy::NodeMatch {
            return;
        }
        merge_from(deep, start);
        for delta in &deep[start..] {
            let edge = delta.key.on(Slot::Descendants);
            if self.setting.is_kept_between(edge) || self.setting.is_read(edge, tests) {
                self.add(node, Slot::Descendants, delta);
            }
        }
    }

    fn weigh_afresh(
        &mut self,
        doc: &Document,
        node: NodeId,
        tests: &[TestId],
        parent: Option<&Open>,
        deep: &mut Vec<Delta>,
    ) {
        let graph = self.setting.graph;
        let mut pass_up = |this: &mut Self, delta: Delta| {
            if let Some(parent) =
                parent.filter(|parent| this.setting.is_read(delta.key.on(Slot::Children), &parent.tests))
            {
                this.add(parent.node, Slot::Children, &delta);
            }
            if !graph.dependents(delta.key.on(Slot::Descendants)).is_empty() {
                deep.push(delta);
            }
        };
        for bare in tests.iter().filter_map(|&test| graph.dispatch.get(test).bare) {
            pass_up(self, Delta::of_weight(graph.own_key(bare), 1, 1));
        }
        let (mut spot, mut twigs) = (Spot::new(doc, node), std::mem::take(&mut self.scratch.twigs));
        self.awake(&mut spot, tests, &mut twigs);
        twigs.sort_unstable();
        twigs.dedup();
        for id in twigs.drain(..) {
            let weight = self.weigh(&mut spot, id);
            if weight > 0 {
                self.set_weight(node, id, 0, weight);
                pass_up(self, Delta::of_weight(graph.own_key(id), weight, 1));
            }
        }
        self.scratch.twigs = twigs;
    }
}

/// Adds up the deltas from `start` on that are for the same twig and score.
pub(super) fn merge_from(deltas: &mut Vec<Delta>, start: usize) {
    if deltas.len() < start + 2 {
        return;
    }
    deltas[start..].sort_unstable_by_key(|delta| (delta.key, delta.score));
    let mut last = start;
    for index in start + 1..deltas.len() {
        let delta = deltas[index];
        if (delta.key, delta.score) == (deltas[last].key, deltas[last].score) {
            deltas[last].amount += delta.amount;
        } else {
            last += 1;
            deltas[last] = delta;
        }
    }
    deltas.truncate(last + 1);
    deltas.extract_if(start.., |delta| delta.amount == 0).for_each(drop);
}
