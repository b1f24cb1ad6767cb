//! Brings a stored document's probes into step with a changing graph, reading candidates instead of the tree.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::Tracker;
use super::load::merge_from;
use super::store::Delta;
use super::weigh::Spot;
use crate::collections::{Map, Set};
use crate::tree::{Document, NodeId, NodeTest};
use crate::twig::{GraphChange, Key, Slot, Subject, Trigger, TwigId};

impl Tracker<'_> {
    pub fn follow(&mut self, doc: &Document, change: GraphChange) {
        let graph = self.setting.graph;
        match change {
            GraphChange::Widened(edge, _) => self.fill(doc, edge),
            GraphChange::Narrowed(edge, _) => self.drain(doc, edge),
            GraphChange::Added(id) | GraphChange::Leaving(id) if graph.test_of(id).bare == Some(id) => {}
            GraphChange::Added(id) => {
                for node in self.candidates(doc, id) {
                    let weight = self.weigh(&mut Spot::new(doc, node), id);
                    if weight > 0 {
                        self.scratch.work.probes_touched += 1;
                        self.probes.store.set(node, graph.own_key(id), weight);
                    }
                }
                self.start_selecting(doc, id);
            }
            GraphChange::Leaving(id) => {
                self.stop_selecting(id);
                self.holders(doc, id).into_iter().for_each(|node| self.probes.store.remove(node, graph.own_key(id)));
                self.probes.failed.retain(|&failed| failed != id);
            }
        }
    }

    /// The nodes on which the twig holds, in no order.
    pub fn holders(&mut self, doc: &Document, id: TwigId) -> Vec<NodeId> {
        let mut nodes = self.candidates(doc, id);
        nodes.retain(|&node| self.own_weight(doc, node, id) > 0);
        nodes
    }

    /// Each once, nodes that pass the twig's test, among them all on which it holds.
    fn candidates(&mut self, doc: &Document, id: TwigId) -> Vec<NodeId> {
        let graph = self.setting.graph;
        let test = match &graph.test_of(id).subject {
            Subject::Document(filter) => {
                return filter.matches(self.setting.doc_id).then_some(NodeId::ROOT).into_iter().collect();
            }
            Subject::Node(test) => test,
        };
        let Some(matcher) = doc.matcher(test) else { return Vec::new() };
        let is_led = !doc.is_small() && (graph.twig(id).is_keyed() || test.named().is_none());
        let nodes = is_led.then(|| self.triggered(doc, id, test)).flatten().unwrap_or_else(|| doc.all_passing(matcher));
        self.scratch.work.nodes_visited += nodes.len() as u64;
        nodes
    }

    /// The nodes on which one of the twig's triggers may hold. `None` if one has no index.
    fn triggered(&mut self, doc: &Document, id: TwigId, test: &NodeTest) -> Option<Vec<NodeId>> {
        let (matcher, mut nodes) = (doc.matcher(test)?, Vec::new());
        for trigger in self.setting.graph.triggers(id)? {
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

    /// The nodes at which the edge is not zero. A parent may come several times.
    fn above_holders(&mut self, doc: &Document, edge: Key) -> Vec<NodeId> {
        let holders = self.holders(doc, edge.twig()).into_iter();
        if edge.slot() == Slot::Children {
            return holders.filter_map(|node| doc.parent(node)).collect();
        }
        let (mut seen, mut nodes) = (Set::default(), Vec::new());
        holders.for_each(|holder| nodes.extend(doc.ancestors(holder).take_while(|&node| seen.insert(node))));
        nodes
    }

    fn is_kept(&self, doc: &Document, node: NodeId, edge: Key) -> bool {
        self.setting.is_kept_between(edge) || self.setting.is_read(edge, &self.setting.tests(doc, node))
    }

    /// Computes the edge wherever it is now kept and was not before.
    fn fill(&mut self, doc: &Document, edge: Key) {
        let holders = self.holders(doc, edge.twig());
        let mut gathered: Map<NodeId, Vec<Delta>> = Map::default();
        // Each holder's ancestors that no earlier holder has, from the bottom. Read from the last chain to the
        // first, every node comes after all that lie below it.
        let (mut order, reach) = (VecDeque::new(), if edge.slot() == Slot::Children { 1 } else { usize::MAX });
        for holder in holders {
            let chain: SmallVec<[_; 8]> =
                doc.ancestors(holder).take(reach).take_while(|node| !gathered.contains_key(node)).collect();
            for node in chain.into_iter().rev() {
                gathered.insert(node, Vec::new());
                order.push_front(node);
            }
            let delta = Delta::of_weight(edge.on(Slot::Own), self.own_weight(doc, holder, edge.twig()), 1);
            doc.parent(holder).and_then(|parent| gathered.get_mut(&parent)).expect("a holder has a parent").push(delta);
        }
        for node in order {
            let mut deltas = gathered.remove(&node).unwrap_or_default();
            merge_from(&mut deltas, 0);
            // Above a holder, an edge that was kept before cannot be zero.
            if self.probes.store.get(node, edge) == 0 && self.is_kept(doc, node, edge) {
                deltas.iter().for_each(|delta| _ = self.add(node, edge.slot(), delta));
            }
            if let Some(above) = doc.parent(node).filter(|_| reach > 1).and_then(|parent| gathered.get_mut(&parent)) {
                above.append(&mut deltas);
            }
        }
    }

    /// Removes the edge wherever it is no longer kept.
    fn drain(&mut self, doc: &Document, edge: Key) {
        for node in self.above_holders(doc, edge) {
            if self.probes.store.get(node, edge) > 0 && !self.is_kept(doc, node, edge) {
                self.probes.store.remove(node, edge);
            }
        }
    }
}
