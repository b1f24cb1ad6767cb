//! Reads probes to find nodes: those on which a twig holds, those behind an edge, and whole solutions.

use super::context::Context;
use super::probes::Probes;
use super::strategy::Strategy;
use crate::collections::Set;
use crate::tree::{Document, Matcher, NodeId};
use crate::twig::{Key, Link, Purpose, Slot, Subject, Term, Trigger, TwigId};
use crate::xpath::{Gather, Traces};

/// For so few nodes, visiting their common ancestors again is quicker than remembering them.
pub(super) const FEW_HOLDERS: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub(super) context: Context<'a>,
    pub(super) probes: &'a Probes,
}

impl<'a> Lookup<'a> {
    #[inline]
    pub fn new(context: Context<'a>, probes: &'a Probes) -> Self {
        Self { context, probes }
    }

    #[inline]
    pub(super) fn own_weight(&self, doc: &Document, node: NodeId, id: TwigId) -> u64 {
        let graph = self.context.graph;
        match (&graph.test_of(id).subject, graph.twig(id).terms.is_empty()) {
            (Subject::Node(test), true) => doc.passes(test, node).into(),
            _ => self.probes.store.get(node, graph.own_key(id)),
        }
    }

    /// The nodes on which the twig holds, in no order.
    pub fn holders(&self, doc: &Document, id: TwigId) -> Vec<NodeId> {
        let mut nodes = self.candidates(doc, id);
        nodes.retain(|&node| self.own_weight(doc, node, id) > 0);
        nodes
    }

    /// Each once, nodes that pass the twig's test, among them all on which it holds.
    pub(super) fn candidates(&self, doc: &Document, id: TwigId) -> Vec<NodeId> {
        let graph = self.context.graph;
        let test = match &graph.test_of(id).subject {
            Subject::Document(filter) => {
                return filter.matches(self.context.doc_id).then_some(NodeId::ROOT).into_iter().collect();
            }
            Subject::Node(test) => test,
        };
        let Some(matcher) = doc.matcher(test) else { return Vec::new() };
        let is_led = !doc.is_small() && (graph.twig(id).is_keyed() || test.named().is_none());
        let triggered = is_led.then(|| self.triggered(doc, id, matcher)).flatten();
        let nodes = triggered.unwrap_or_else(|| doc.all_passing(matcher));
        self.context.work.nodes_visited.add(nodes.len() as u64);
        nodes
    }

    /// The nodes on which one of the twig's triggers may hold. `None` if one has no index.
    fn triggered(&self, doc: &Document, id: TwigId, matcher: Matcher) -> Option<Vec<NodeId>> {
        let mut nodes = Vec::new();
        for trigger in self.context.graph.triggers(id)? {
            match trigger {
                Trigger::Value(value) => nodes.extend(doc.with_value(matcher, value.key()?, usize::MAX)?),
                Trigger::Edge(link) => nodes.extend(self.above_holders(doc, link.edge)),
            }
        }
        nodes.retain(|&node| doc.accepts(matcher, node));
        nodes.sort_unstable();
        nodes.dedup();
        Some(nodes)
    }

    /// The nodes at which the edge is not zero. A node may come several times.
    pub(super) fn above_holders(&self, doc: &Document, edge: Key) -> Vec<NodeId> {
        let holders = self.holders(doc, edge.twig()).into_iter();
        if edge.slot() == Slot::Children {
            return holders.filter_map(|node| doc.parent(node)).collect();
        }
        if holders.len() <= FEW_HOLDERS {
            return holders.flat_map(|node| doc.ancestors(node)).collect();
        }
        let (mut seen, mut nodes) = (Set::default(), Vec::new());
        holders.for_each(|holder| nodes.extend(doc.ancestors(holder).take_while(|&node| seen.insert(node))));
        nodes
    }

    /// In document order, up to `count_max` of the nodes that make up an edge which `top` keeps.
    pub(super) fn witnesses(&self, doc: &Document, top: NodeId, edge: Key, count_max: usize) -> Vec<NodeId> {
        // A sum is at least the number of its nodes, so the search can stop there.
        let count_max = count_max.min(self.probes.store.get(top, edge).try_into().unwrap_or(usize::MAX));
        let (mut found, mut next) = (Vec::new(), doc.next_in_order(top, top));
        while let Some(node) = next.filter(|_| found.len() < count_max) {
            self.context.work.nodes_visited.add(1);
            found.extend((self.own_weight(doc, node, edge.twig()) > 0).then_some(node));
            let leads_on = edge.slot() == Slot::Descendants
                && (self.context.strategy == Strategy::NodeMatch || self.probes.store.get(node, edge) > 0);
            next = if leads_on { doc.next_in_order(node, top) } else { doc.next_outside(node, top) };
        }
        found
    }

    /// Up to `count_max` solutions of a twig that holds on `node`: each lists a node for every step below the twig.
    pub fn trace(&self, doc: &Document, node: NodeId, id: TwigId, count_max: usize) -> Vec<Vec<NodeId>> {
        let traces = Traces(count_max);
        let mut solutions = traces.unit();
        for term in &self.context.graph.twig(id).terms {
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
