//! The nodes that `notify: nodes` patterns select.
//!
//! A pattern's main path is its spine, a chain of twigs that ends in one which selects. A node on which that twig
//! holds is an anchor of the pattern if the rest of the spine holds on its ancestors. An anchor selects itself or,
//! outside the counted tier, what the evaluator finds from it. Only anchors that a command can have changed are checked.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Probes, Tracker};
use crate::collections::{Map, Set};
use crate::tree::{Document, NodeId};
use crate::twig::{Key, Slot, Subject, TestId, TwigId};
use crate::xpath::Expr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Motion {
    Entered,
    Updated,
    Left,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeChange {
    pub top: TwigId,
    pub motion: Motion,
    pub node: NodeId,
}

#[derive(Clone, Debug, PartialEq)]
struct Anchor {
    top: TwigId,
    selector: TwigId,
    /// `None` for the anchor itself.
    selected: Option<Arc<[NodeId]>>,
}

#[derive(Debug, Default)]
pub(super) struct Selections {
    /// Sorted by top and selector.
    anchors: Map<NodeId, SmallVec<[Anchor; 1]>>,
    /// Through how many anchors a pattern selects a node.
    members: BTreeMap<(NodeId, TwigId), u32>,
    by_top: Map<TwigId, Selection>,
}

#[derive(Debug, Default)]
struct Selection {
    anchors: Set<NodeId>,
    count: usize,
}

/// What a command has done that can change a selection.
#[derive(Default)]
pub(super) struct Pending {
    /// A selecting twig started or stopped holding here.
    pub anchors: Vec<NodeId>,
    /// A step started or stopped holding here, above this edge of its spine.
    pub cuts: Vec<(NodeId, Key)>,
    /// Tops of subtrees that came, went or moved.
    pub moved: Vec<NodeId>,
    /// Nodes whose content changed.
    pub touched: Vec<NodeId>,
    /// `document` tier patterns that read something which changed.
    pub stirred: Set<TwigId>,
}

/// For each node and pattern that changed, whether it was selected before.
type Before = Map<(NodeId, TwigId), bool>;

impl Probes {
    pub fn selected_count(&self, top: TwigId) -> usize {
        self.selections.as_ref().and_then(|all| all.by_top.get(&top)).map_or(0, |selection| selection.count)
    }

    /// In no order; a node may come several times.
    pub fn selected(&self, top: TwigId) -> Vec<NodeId> {
        let Some((all, selection)) = self.selections.as_ref().and_then(|all| Some((all, all.by_top.get(&top)?))) else {
            return Vec::new();
        };
        let mut nodes = Vec::new();
        for node in &selection.anchors {
            let anchors = all.anchors[node].iter().filter(|anchor| anchor.top == top);
            nodes.extend(anchors.flat_map(|anchor| anchor.nodes(node)));
        }
        nodes
    }
}

impl Anchor {
    fn nodes<'a>(&'a self, own: &'a NodeId) -> &'a [NodeId] {
        self.selected.as_deref().unwrap_or(std::slice::from_ref(own))
    }
}

impl Selections {
    fn replace(&mut self, node: NodeId, new: SmallVec<[Anchor; 1]>, before: &mut Before) {
        let old = self.anchors.remove(&node).unwrap_or_default();
        let lacks = |list: &[Anchor], anchor: &Anchor| {
            list.binary_search_by_key(&(anchor.top, anchor.selector), |it| (it.top, it.selector))
                .ok()
                .is_none_or(|at| list[at] != *anchor)
        };
        for anchor in new.iter().filter(|anchor| lacks(&old, anchor)) {
            self.by_top.entry(anchor.top).or_default().anchors.insert(node);
            anchor.nodes(&node).iter().for_each(|&member| self.count(member, anchor.top, 1, before));
        }
        for anchor in old.iter().filter(|anchor| lacks(&new, anchor)) {
            anchor.nodes(&node).iter().for_each(|&member| self.count(member, anchor.top, -1, before));
            if new.binary_search_by_key(&anchor.top, |it| it.top).is_err() {
                self.by_top.get_mut(&anchor.top).map(|selection| selection.anchors.remove(&node));
            }
        }
        for anchor in &old {
            if self.by_top.get(&anchor.top).is_some_and(|selection| selection.anchors.is_empty()) {
                self.by_top.remove(&anchor.top);
            }
        }
        if !new.is_empty() {
            self.anchors.insert(node, new);
        }
    }

    fn count(&mut self, node: NodeId, top: TwigId, change: i32, before: &mut Before) {
        let ways = self.members.entry((node, top)).or_default();
        let was_selected = *ways > 0;
        *ways = ways.strict_add_signed(change);
        if was_selected == (*ways > 0) {
            return;
        }
        if was_selected {
            self.members.remove(&(node, top));
        }
        before.entry((node, top)).or_insert(was_selected);
        let count = &mut self.by_top.entry(top).or_default().count;
        *count = count.strict_add_signed(change as isize);
    }

    fn tops_selecting(&self, node: NodeId) -> impl Iterator<Item = TwigId> {
        self.members.range((node, TwigId::MIN)..=(node, TwigId::MAX)).map(|(&(_, top), _)| top)
    }
}

impl Tracker<'_> {
    pub(super) fn update_selections(&mut self, doc: &Document) {
        if self.setting.graph.counts.spine == 0 {
            return;
        }
        let mut pending = std::mem::take(&mut self.scratch.pending);
        let mut all = self.probes.selections.take().unwrap_or_default();
        let mut nodes = std::mem::take(&mut pending.anchors);
        self.anchors_below(doc, &mut pending.cuts, &mut nodes);
        pending.moved.sort_unstable();
        pending.moved.dedup();
        for node in pending.moved.drain(..).flat_map(|top| doc.subtree(top)) {
            self.scratch.work.nodes_visited += 1;
            nodes.extend((all.anchors.contains_key(&node) || !self.selectors_on(node).is_empty()).then_some(node));
        }
        pending.touched.sort_unstable();
        let evaluates = |node: &&NodeId| {
            all.anchors.get(node).is_some_and(|anchors| anchors.iter().any(|it| it.selected.is_some()))
        };
        nodes.extend(pending.touched.iter().filter(evaluates));
        nodes.sort_unstable();
        nodes.dedup();
        let mut before = Before::default();
        for node in nodes {
            let is_touched = pending.touched.binary_search(&node).is_ok();
            let is_stale =
                |selector, is_global| if is_global { pending.stirred.contains(&selector) } else { is_touched };
            let anchors = self.anchors_at(doc, node, all.anchors.get(&node).map_or(&[], |old| old), is_stale);
            all.replace(node, anchors, &mut before);
        }
        let changes = &mut self.scratch.changes.nodes;
        for node in pending.touched.drain(..) {
            let stayed = all.tops_selecting(node).filter(|&top| before.get(&(node, top)) != Some(&false));
            changes.extend(stayed.map(|top| NodeChange { top, motion: Motion::Updated, node }));
        }
        for ((node, top), was_selected) in before {
            if was_selected != all.members.contains_key(&(node, top)) {
                changes.push(NodeChange {
                    top,
                    motion: if was_selected { Motion::Left } else { Motion::Entered },
                    node,
                });
            }
        }
        changes.sort_unstable();
        pending.stirred.clear();
        self.scratch.pending = pending;
        self.probes.selections = Some(all).filter(|all| !all.anchors.is_empty());
    }

    /// If a new twig is a pattern's top, finds what it selects.
    pub(super) fn start_selecting(&mut self, doc: &Document, top: TwigId) {
        let graph = self.setting.graph;
        let is_top = matches!(graph.test_of(top).subject, Subject::Document(_));
        if !is_top || !graph.twig(top).is_spine || self.probes.top_weight(graph, top) == 0 {
            return;
        }
        let mut nodes = vec![NodeId::ROOT];
        self.holders_along_spine(doc, top, &mut nodes);
        self.scratch.pending.anchors = nodes;
        self.update_selections(doc);
    }

    /// The possible anchors of a pattern. They are traced down from its last keyed step, which an index finds.
    fn holders_along_spine(&mut self, doc: &Document, id: TwigId, out: &mut Vec<NodeId>) {
        let graph = self.setting.graph;
        for edge in graph.twig(id).spine_edges() {
            if graph.twig(edge.twig()).is_keyed() || !graph.twig(id).is_keyed() {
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

    pub(super) fn stop_selecting(&mut self, top: TwigId) {
        let Some(all) = &mut self.probes.selections else { return };
        for node in all.by_top.get(&top).map(|selection| selection.anchors.clone()).unwrap_or_default() {
            let others = all.anchors[&node].iter().filter(|anchor| anchor.top != top).cloned().collect();
            all.replace(node, others, &mut Before::default());
        }
        self.probes.selections.take_if(|all| all.anchors.is_empty());
    }

    /// Follows spines down from the cuts, to the nodes on which their selectors hold.
    fn anchors_below(&mut self, doc: &Document, cuts: &mut Vec<(NodeId, Key)>, out: &mut Vec<NodeId>) {
        let mut seen = Set::default();
        while let Some((node, edge)) = cuts.pop() {
            let (selects, onward) = (
                self.setting.graph.twig(edge.twig()).selection().is_some(),
                self.setting.graph.twig(edge.twig()).spine_edges(),
            );
            for witness in self.witnesses(doc, node, edge, usize::MAX) {
                out.extend(selects.then_some(witness));
                cuts.extend(onward.iter().map(|&edge| (witness, edge)).filter(|&cut| seen.insert(cut)));
            }
        }
    }

    fn selectors_on(&self, node: NodeId) -> SmallVec<[TwigId; 2]> {
        let mut selectors = SmallVec::new();
        self.probes.store.each(node, |key, _| {
            if key.slot() == Slot::Own && self.setting.graph.twig(key.twig()).selection().is_some() {
                selectors.push(key.twig());
            }
        });
        selectors
    }

    /// The node's anchors from now on. What an old one selected is kept unless `is_stale` says otherwise.
    fn anchors_at(
        &mut self,
        doc: &Document,
        node: NodeId,
        old: &[Anchor],
        is_stale: impl Fn(TwigId, bool) -> bool,
    ) -> SmallVec<[Anchor; 1]> {
        let (graph, mut anchors) = (self.setting.graph, SmallVec::<[Anchor; 1]>::new());
        for selector in if doc.is_attached(node) { self.selectors_on(node) } else { SmallVec::new() } {
            let (tops, Some(selection)) = (self.tops_above(doc, node, selector), graph.twig(selector).selection())
            else {
                continue;
            };
            let known = |&top: &TwigId| old.binary_search_by_key(&(top, selector), |it| (it.top, it.selector)).ok();
            let selected = match tops.iter().find_map(known).filter(|_| !is_stale(selector, selection.is_global)) {
                _ if tops.is_empty() || selection.expr == Expr::CONTEXT => None,
                Some(index) => old[index].selected.clone(),
                None => Some(
                    self.evaluate(doc, selector, |evaluator| evaluator.select(&selection.expr, node))
                        .unwrap_or_default()[..]
                        .into(),
                ),
            };
            anchors.extend(tops.into_iter().map(|top| Anchor { top, selector, selected: selected.clone() }));
        }
        anchors.sort_unstable_by_key(|anchor| (anchor.top, anchor.selector));
        anchors
    }

    /// The patterns whose spine leads from the root to `selector` on `node`.
    fn tops_above(&self, doc: &Document, node: NodeId, selector: TwigId) -> SmallVec<[TwigId; 4]> {
        let graph = self.setting.graph;
        // The spine's twigs that hold on the node just below, and those that hold on any node below.
        let (mut nearest, mut any) = (SmallVec::from_elem(selector, 1), SmallVec::<[TwigId; 4]>::new());
        for ancestor in doc.ancestors(node) {
            any.extend(nearest.iter().copied());
            any.sort_unstable();
            any.dedup();
            let (tests, mut here) = (self.setting.tests(doc, ancestor), SmallVec::<[TwigId; 4]>::new());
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
        let (graph, store) = (self.setting.graph, &self.probes.store);
        let dependents = graph.dependents(edge);
        if !self.setting.is_read(edge, tests) {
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
