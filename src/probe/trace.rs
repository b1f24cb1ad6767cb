//! Follows probes downward: to the nodes behind an edge, and to whole solutions.

use super::{Strategy, Tracker};
use crate::tree::{Document, NodeId};
use crate::twig::{Key, Link, Purpose, Slot, Subject, Term, TwigId};
use crate::xpath::{Gather, Traces};

impl Tracker<'_> {
    #[inline]
    pub(super) fn own_weight(&self, doc: &Document, node: NodeId, id: TwigId) -> u64 {
        let graph = self.setting.graph;
        match (&graph.test_of(id).subject, graph.twig(id).terms.is_empty()) {
            (Subject::Node(test), true) => doc.passes(test, node).into(),
            _ => self.probes.store.get(node, graph.own_key(id)),
        }
    }

    /// In document order, up to `count_max` of the nodes that make up an edge which `top` keeps.
    pub(super) fn witnesses(&mut self, doc: &Document, top: NodeId, edge: Key, count_max: usize) -> Vec<NodeId> {
        // A sum is at least the number of its nodes, so the search can stop there.
        let count_max = count_max.min(self.probes.store.get(top, edge).try_into().unwrap_or(usize::MAX));
        let (mut found, mut next) = (Vec::new(), doc.next_in_order(top, top));
        while let Some(node) = next.filter(|_| found.len() < count_max) {
            self.scratch.work.nodes_visited += 1;
            found.extend((self.own_weight(doc, node, edge.twig()) > 0).then_some(node));
            let leads_on = edge.slot() == Slot::Descendants
                && (self.setting.strategy == Strategy::NodeMatch || self.probes.store.get(node, edge) > 0);
            next = if leads_on { doc.next_in_order(node, top) } else { doc.next_outside(node, top) };
        }
        found
    }

    /// Up to `count_max` solutions of a twig that holds on `node`: each lists a node for every step below the twig.
    pub fn trace(&mut self, doc: &Document, node: NodeId, id: TwigId, count_max: usize) -> Vec<Vec<NodeId>> {
        let traces = Traces(count_max);
        let mut solutions = traces.unit();
        for term in &self.setting.graph.twig(id).terms {
            let Term::Branch(Link { edge, purpose: Purpose::Factor, .. }) = *term else { continue };
            let mut ways = traces.none();
            for witness in self.witnesses(doc, node, edge, count_max) {
                let below = self.trace(doc, witness, edge.twig(), count_max - ways.len());
                traces.add(&mut ways, witness, below);
            }
            solutions = traces.times(solutions, ways);
        }
        solutions
    }
}
