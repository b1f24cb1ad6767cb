//! Brings a stored document's probes into step with a changing graph, reading candidates instead of the tree.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::lookup::FEW_HOLDERS;
use super::store::{Delta, merge_from};
use super::tracker::Tracker;
use super::weigh::Candidate;
use crate::collections::Map;
use crate::tree::{Document, NodeId};
use crate::twig::{GraphChange, Key, Slot, TwigId};

impl Tracker<'_> {
    pub fn follow(&mut self, doc: &Document, change: GraphChange) {
        let graph = self.context.graph;
        match change {
            _ if graph.twig(change.twig()).member().is_some() => self.follow_member(doc, change),
            GraphChange::Widened(reading) => self.fill(doc, reading.edge),
            GraphChange::Narrowed(reading) => self.drain(doc, reading.edge),
            _ if graph.is_bare(change.twig()) => {}
            GraphChange::Added(id) => {
                for node in self.lookup().candidates(doc, id) {
                    let weight = self.weigh(&mut Candidate::new(doc, node), id);
                    if weight > 0 {
                        self.context.work.probes_touched.add(1);
                        self.probes.store.set(node, graph.own_key(id), weight);
                    }
                }
                self.start_selecting(doc, id);
            }
            GraphChange::Left(id) | GraphChange::MemberLeft(id, _) => {
                self.probes.forget_selection(id);
                self.lookup()
                    .holders(doc, id)
                    .into_iter()
                    .for_each(|node| self.probes.store.remove(node, graph.own_key(id)));
                self.probes.failed.retain(|&failed| failed != id);
            }
        }
    }

    /// If a new twig is the top of a pattern that selects nodes, finds them.
    fn start_selecting(&mut self, doc: &Document, id: TwigId) {
        let graph = self.context.graph;
        let is_top = graph.test_of(id).subject.filter().is_some();
        if is_top && graph.twig(id).is_spine && self.probes.top_weight(graph, id) > 0 {
            self.scratch.pending.anchors = self.lookup().possible_anchors(doc, id);
            self.update_selections(doc);
        }
    }

    fn is_kept(&self, doc: &Document, node: NodeId, edge: Key) -> bool {
        self.context.is_kept_between(edge) || self.context.is_read(edge, &self.context.tests(doc, node))
    }

    /// Computes the edge wherever it is now kept and was not before.
    fn fill(&mut self, doc: &Document, edge: Key) {
        let holders = self.lookup().holders(doc, edge.twig());
        if edge.slot() == Slot::Descendants && holders.len() > FEW_HOLDERS {
            return self.fill_by_levels(doc, edge, holders);
        }
        let reach = if edge.slot() == Slot::Children { 1 } else { usize::MAX };
        let above =
            holders.into_iter().flat_map(|holder| doc.ancestors(holder).take(reach).map(move |node| (holder, node)));
        for (holder, node) in above.filter(|&(_, node)| self.lacks(doc, node, edge)).collect::<SmallVec<[_; 8]>>() {
            self.add(node, edge.slot(), &self.delta_of(doc, holder, edge));
        }
    }

    /// For a node above a holder, where an edge that was kept before cannot be zero.
    fn lacks(&self, doc: &Document, node: NodeId, edge: Key) -> bool {
        self.probes.store.get(node, edge) == 0 && self.is_kept(doc, node, edge)
    }

    fn delta_of(&self, doc: &Document, holder: NodeId, edge: Key) -> Delta {
        Delta::of_weight(edge.on(Slot::Own), self.lookup().own_weight(doc, holder, edge.twig()), 1)
    }

    /// For an edge to descendants. It visits each ancestor once, however many holders are below it.
    fn fill_by_levels(&mut self, doc: &Document, edge: Key, holders: Vec<NodeId>) {
        let mut gathered: Map<NodeId, Vec<Delta>> = Map::default();
        // Each holder's ancestors that no earlier holder has, from the bottom. Read from the last chain to the
        // first, every node comes after all that lie below it.
        let mut order = VecDeque::new();
        for holder in holders {
            let chain: SmallVec<[_; 8]> =
                doc.ancestors(holder).take_while(|node| !gathered.contains_key(node)).collect();
            for node in chain.into_iter().rev() {
                gathered.insert(node, Vec::new());
                order.push_front(node);
            }
            let delta = self.delta_of(doc, holder, edge);
            doc.parent(holder).and_then(|parent| gathered.get_mut(&parent)).expect("a holder has a parent").push(delta);
        }
        for node in order {
            let mut deltas = gathered.remove(&node).unwrap_or_default();
            merge_from(&mut deltas, 0);
            if self.lacks(doc, node, edge) {
                deltas.iter().for_each(|delta| _ = self.add(node, edge.slot(), delta));
            }
            if let Some(above) = doc.parent(node).and_then(|parent| gathered.get_mut(&parent)) {
                above.append(&mut deltas);
            }
        }
    }

    /// Removes the edge wherever it is no longer kept.
    fn drain(&mut self, doc: &Document, edge: Key) {
        for node in self.lookup().above_holders(doc, edge) {
            if self.probes.store.get(node, edge) > 0 && !self.is_kept(doc, node, edge) {
                self.probes.store.remove(node, edge);
            }
        }
    }
}
