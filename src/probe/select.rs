//! Brings the selections of `notify: nodes` patterns up to date, once the weights are.
//!
//! A pattern's main path is its spine, a chain of twigs that ends in one which selects. A node on which that twig
//! holds is an anchor of the pattern if the rest of the spine holds on its ancestors. An anchor selects itself or,
//! outside the counted tier, what the evaluator finds from it. Only anchors that a command can have changed are checked.

use super::budget::Budget;
use super::context::Context;
use super::lookup::Lookup;
use super::probes::Probes;
use super::selections::{Anchor, Anchors, Motion, NodeChange, Selections};
use crate::collections::{Set, net_changes};
use crate::tree::{Document, NodeId};
use crate::twig::{Key, TwigId};
use crate::xpath::Expr;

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
    /// Selecting twigs that have read a time which has changed, each with its node.
    pub rung: Set<(NodeId, TwigId)>,
    /// `document` tier patterns that read something which changed.
    pub invalidated: Set<TwigId>,
}

pub(super) struct Selector<'a, 'b> {
    pub context: Context<'a>,
    /// Only the selections, the failed twigs and the alarms are written.
    pub probes: &'a mut Probes,
    pub budget: &'a mut Budget<'b>,
}

impl Selector<'_, '_> {
    /// Empties `pending`, and leaves the nodes that entered, were updated and left in `changes`, sorted.
    pub fn update(mut self, doc: &Document, pending: &mut Pending, changes: &mut Vec<NodeChange>) {
        let mut selections = self.probes.selections.take().unwrap_or_default();
        let mut moves = Vec::new();
        pending.touched.sort_unstable();
        for node in self.nodes_to_check(doc, &selections, pending) {
            let is_touched = pending.touched.binary_search(&node).is_ok();
            let is_stale = |selector, is_global| {
                let has_changed = if is_global { pending.invalidated.contains(&selector) } else { is_touched };
                has_changed || pending.rung.contains(&(node, selector))
            };
            let anchors = self.anchors_at(doc, node, selections.anchors_at(node), is_stale);
            selections.replace(node, anchors, &mut moves);
        }
        // A node can leave through one anchor and enter through another.
        let mut moves: Vec<_> = net_changes(&mut moves, |it| (it.top, it.node)).collect();
        for node in pending.touched.drain(..) {
            let has_entered = |top| moves.binary_search_by_key(&(top, node), |it| (it.top, it.node)).is_ok();
            let stayed = selections.tops_selecting(node).filter(|&top| !has_entered(top));
            changes.extend(stayed.map(|top| NodeChange { top, motion: Motion::Updated, node }));
        }
        changes.append(&mut moves);
        changes.sort_unstable();
        pending.invalidated.clear();
        pending.rung.clear();
        self.probes.selections = Some(selections).filter(|selections| !selections.is_empty());
    }

    fn lookup(&self) -> Lookup<'_> {
        Lookup::new(self.context, self.probes)
    }

    /// Each once, the nodes whose anchors the command can have changed.
    fn nodes_to_check(&self, doc: &Document, selections: &Selections, pending: &mut Pending) -> Vec<NodeId> {
        let (lookup, mut nodes) = (self.lookup(), std::mem::take(&mut pending.anchors));
        lookup.anchors_below(doc, &mut pending.cuts, &mut nodes);
        pending.moved.sort_unstable();
        pending.moved.dedup();
        for node in pending.moved.drain(..).flat_map(|top| doc.subtree(top)) {
            self.context.work.nodes_visited.add(1);
            if !selections.anchors_at(node).is_empty() || !lookup.selectors_on(node).is_empty() {
                nodes.push(node);
            }
        }
        let evaluates = |&&node: &&NodeId| selections.anchors_at(node).iter().any(|anchor| anchor.selected.is_some());
        nodes.extend(pending.touched.iter().filter(evaluates));
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    /// The node's anchors from now on. What an old one selected is kept unless `is_stale` says otherwise.
    fn anchors_at(
        &mut self,
        doc: &Document,
        node: NodeId,
        old: &[Anchor],
        is_stale: impl Fn(TwigId, bool) -> bool,
    ) -> Anchors {
        let mut anchors = Anchors::new();
        if !doc.is_attached(node) {
            return anchors;
        }
        for selector in self.lookup().selectors_on(node) {
            let Some(selection) = self.context.graph.twig(selector).selection() else { continue };
            let tops = self.lookup().tops_above(doc, node, selector);
            let known = |&top: &TwigId| old.binary_search_by_key(&(top, selector), |it| (it.top, it.selector)).ok();
            let selected = match tops.iter().find_map(known).filter(|_| !is_stale(selector, selection.is_global)) {
                _ if tops.is_empty() || selection.expr == Expr::CONTEXT => None,
                Some(index) => old[index].selected.clone(),
                None => {
                    let (context, expr) = (self.context, &selection.expr);
                    let nodes =
                        self.budget.evaluate(context, (doc, node), selector, self.probes, |it| it.select(expr, node));
                    Some(nodes.unwrap_or_default()[..].into())
                }
            };
            anchors.extend(tops.into_iter().map(|top| Anchor { top, selector, selected: selected.clone() }));
        }
        anchors.sort_unstable_by_key(|anchor| (anchor.top, anchor.selector));
        anchors
    }
}
