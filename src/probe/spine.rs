//! Follows the spines of selecting patterns through the probes: down to their anchors, and up to their tops.

use smallvec::SmallVec;

use super::lookup::Lookup;
use crate::collections::Set;
use crate::tree::{Document, NodeId};
use crate::twig::{Key, Slot, TestId, TwigId};

impl Lookup<'_> {
    /// Nodes among which are all the anchors of a pattern.
    pub(super) fn possible_anchors(&self, doc: &Document, top: TwigId) -> Vec<NodeId> {
        let mut nodes = vec![NodeId::ROOT];
        self.holders_along_spine(doc, top, &mut nodes);
        nodes
    }

    /// They are traced down from the spine's last keyed step, which an index finds, or else from its last step with
    /// a condition.
    fn holders_along_spine(&self, doc: &Document, id: TwigId, out: &mut Vec<NodeId>) {
        let graph = self.context.graph;
        for edge in graph.twig(id).spine_edges() {
            let is_narrowest = graph.twig(id).is_keyed() || self.is_last_with_condition(id, edge);
            if graph.twig(edge.twig()).is_keyed() || !is_narrowest {
                if graph.twig(edge.twig()).selection().is_some() {
                    out.extend(self.holders(doc, edge.twig()));
                }
                self.holders_along_spine(doc, edge.twig(), out);
            } else {
                let mut cuts = self.holders(doc, id).into_iter().map(|node| (node, edge)).collect();
                self.anchors_below(doc, &mut cuts, out);
            }
        }
    }

    fn is_last_with_condition(&self, id: TwigId, onward: Key) -> bool {
        self.context.graph.twig(id).has_condition() && !self.has_condition_on_spine(onward.twig())
    }

    fn has_condition_on_spine(&self, id: TwigId) -> bool {
        let twig = self.context.graph.twig(id);
        twig.has_condition() || twig.spine_edges().iter().any(|edge| self.has_condition_on_spine(edge.twig()))
    }

    /// Follows spines down from the cuts, to the nodes on which their selectors hold.
    pub(super) fn anchors_below(&self, doc: &Document, cuts: &mut Vec<(NodeId, Key)>, out: &mut Vec<NodeId>) {
        let mut seen = Set::default();
        while let Some((node, edge)) = cuts.pop() {
            let (selects, onward) = (
                self.context.graph.twig(edge.twig()).selection().is_some(),
                self.context.graph.twig(edge.twig()).spine_edges(),
            );
            for witness in self.witnesses(doc, node, edge, usize::MAX) {
                out.extend(selects.then_some(witness));
                cuts.extend(onward.iter().map(|&edge| (witness, edge)).filter(|&cut| seen.insert(cut)));
            }
        }
    }

    pub(super) fn selectors_on(&self, node: NodeId) -> SmallVec<[TwigId; 2]> {
        let mut selectors = SmallVec::new();
        self.probes.store.each(node, |key, _| {
            if key.slot() == Slot::Own && self.context.graph.twig(key.twig()).selection().is_some() {
                selectors.push(key.twig());
            }
        });
        selectors
    }

    /// The patterns whose spine leads from the root to `selector` on `node`.
    pub(super) fn tops_above(&self, doc: &Document, node: NodeId, selector: TwigId) -> SmallVec<[TwigId; 4]> {
        let graph = self.context.graph;
        // The spine's twigs that hold on the node just below, and those that hold on any node below.
        let (mut nearest, mut any) = (SmallVec::from_elem(selector, 1), SmallVec::<[TwigId; 4]>::new());
        for ancestor in doc.ancestors(node) {
            any.extend(nearest.iter().copied());
            any.sort_unstable();
            any.dedup();
            let (tests, mut here) = (self.context.tests(doc, ancestor), SmallVec::<[TwigId; 4]>::new());
            for (twigs, slot) in [(&nearest, Slot::Children), (&any, Slot::Descendants)] {
                twigs
                    .iter()
                    .for_each(|&id| self.holding_dependents(ancestor, &tests, graph.own_key(id).on(slot), &mut here));
            }
            here.sort_unstable();
            here.dedup();
            nearest = here;
        }
        nearest
    }

    /// The twigs that hold on the node and whose spine goes on through the edge.
    fn holding_dependents(&self, node: NodeId, tests: &[TestId], edge: Key, out: &mut SmallVec<[TwigId; 4]>) {
        let (graph, store) = (self.context.graph, &self.probes.store);
        let dependents = graph.dependents(edge);
        if !self.context.is_read(edge, tests) {
            return;
        }
        // Only spines use a spine's edges.
        if dependents.len() <= store.entry_count(node) {
            let mut all = Vec::new();
            tests.iter().for_each(|&test| dependents.reached(test, 1, true, &mut all));
            out.extend(all.into_iter().filter(|&id| store.get(node, graph.own_key(id)) > 0));
        } else {
            store.each(node, |key, _| {
                let id = key.twig();
                out.extend(
                    (key.slot() == Slot::Own
                        && graph.twig(id).is_spine
                        && graph.twig(id).spine_edges().contains(&edge))
                    .then_some(id),
                );
            });
        }
    }
}
