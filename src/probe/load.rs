//! One bottom-up pass that computes a subtree's probes for all twigs at once.

use super::budget::Budget;
use super::context::Context;
use super::probes::Probes;
use super::scratch::{Open, Scratch};
use super::store::{Delta, merge_from};
use super::strategy::Strategy;
use super::tracker::Tracker;
use super::weigh::Candidate;
use crate::tree::{Document, Kind, NodeId};
use crate::twig::{Slot, TestId, TwigId};

impl Probes {
    /// Computes the probes of a stored document afresh. The twigs in `failed` are not evaluated.
    ///
    /// Edits can build up more than one command could have evaluated, so a twig that runs out of steps here fails only
    /// if `may_fail` says so. Any other is evaluated again without a limit.
    pub fn rebuild(
        context: Context<'_>,
        budget: &Budget<'_>,
        doc: &Document,
        failed: &[TwigId],
        may_fail: impl Fn(TwigId) -> bool,
    ) -> Self {
        let (mut exempt, mut scratch) = (Vec::new(), Scratch::default());
        loop {
            let mut probes = Self { failed: failed.to_vec(), ..Self::default() };
            Tracker::new(context, budget.exempting(&exempt), &mut probes, &mut scratch).load(doc);
            let exempt_before = exempt.len();
            exempt.extend(probes.failed[failed.len()..].iter().filter(|&&twig| !may_fail(twig)));
            if exempt.len() == exempt_before {
                return probes;
            }
        }
    }
}

impl Tracker<'_> {
    /// Computes the probes of a document that has none, and notes all that matches as a change.
    pub fn load(&mut self, doc: &Document) {
        if self.context.graph.len() > 0 {
            self.probes.store.reserve(doc.slot_count());
            self.load_rows(doc);
            self.compute(doc, NodeId::ROOT);
            self.probes.store.return_unused();
            self.update_selections(doc);
        }
    }

    /// As [`Self::load`], for a document that no other command will see. Only the effects are sure to be whole.
    pub fn load_in_passing(&mut self, doc: &Document) {
        if self.context.graph.counts.spine == 0 {
            (self.keeps_weights, self.context.strategy) = (false, Strategy::NodeMatch);
        }
        self.load(doc);
    }

    /// `top` is the document node, or the top of a new subtree that has no parent yet.
    pub(super) fn compute(&mut self, doc: &Document, top: NodeId) {
        let (mut open, mut deep) = (std::mem::take(&mut self.scratch.open), std::mem::take(&mut self.scratch.deltas));
        let (mut next, is_attached) = (Some(top), top == NodeId::ROOT);
        let candidate = |node| if is_attached { Candidate::new(doc, node) } else { Candidate::unattached(doc, node) };
        let skips_text = !self.context.graph.dispatch.tests_text();
        let past_text = |next: Option<NodeId>| match next {
            Some(text) if skips_text && doc.kind(text) == Kind::Text => doc.next_beside(text),
            _ => next,
        };
        while let Some(node) = next {
            self.context.work.nodes_visited.add(1);
            let tests = self.context.tests(doc, node);
            next = past_text(doc.first_inside(node));
            if next.is_some() {
                open.push(Open { node, tests, start: deep.len() });
                continue;
            }
            if !tests.is_empty() {
                self.weigh_afresh(candidate(node), &tests, open.last(), &mut deep);
            }
            let mut done = node;
            while let Some(Open { node, tests, start }) = open.pop_if(|_| {
                next = past_text(doc.next_beside(done));
                next.is_none()
            }) {
                if deep.len() > start {
                    self.gather(node, &tests, &mut deep, start);
                }
                if !tests.is_empty() {
                    self.weigh_afresh(candidate(node), &tests, open.last(), &mut deep);
                }
                done = node;
            }
        }
        deep.clear();
        (self.scratch.open, self.scratch.deltas) = (open, deep);
    }

    /// Enters what the node's descendants add up to, merged so that each ancestor has less to do.
    fn gather(&mut self, node: NodeId, tests: &[TestId], deep: &mut Vec<Delta>, start: usize) {
        if tests.is_empty() && self.context.strategy == Strategy::NodeMatch {
            return;
        }
        merge_from(deep, start);
        for delta in &deep[start..] {
            let edge = delta.key.on(Slot::Descendants);
            if self.context.is_kept_between(edge) || self.context.is_read(edge, tests) {
                self.add(node, Slot::Descendants, delta);
            }
        }
    }

    fn weigh_afresh(
        &mut self,
        mut candidate: Candidate<'_>,
        tests: &[TestId],
        parent: Option<&Open>,
        deep: &mut Vec<Delta>,
    ) {
        let graph = self.context.graph;
        let mut pass_up = |this: &mut Self, delta: Delta| {
            if let Some(parent) =
                parent.filter(|parent| this.context.is_read(delta.key.on(Slot::Children), &parent.tests))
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
        let mut twigs = std::mem::take(&mut self.scratch.twigs);
        self.lookup().awake(&mut candidate, tests, &mut twigs);
        if twigs.len() > 1 {
            twigs.sort_unstable();
            twigs.dedup();
        }
        for id in twigs.drain(..) {
            let weight = self.weigh(&mut candidate, id);
            if weight > 0 {
                self.set_weight(candidate.node, id, 0, weight);
                pass_up(self, Delta::of_weight(graph.own_key(id), weight, 1));
            }
        }
        if candidate.is_postponed {
            self.mark_for_recheck(candidate.node);
        }
        self.scratch.twigs = twigs;
    }
}
