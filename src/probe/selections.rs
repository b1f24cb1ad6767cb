//! Which nodes each `notify: nodes` pattern selects in one document, and through which anchors.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::collections::{Map, Set};
use crate::tree::NodeId;
use crate::twig::TwigId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Motion {
    Entered,
    Updated,
    /// It is still selected and means what it did, but a value that is computed from it may be another.
    Stayed,
    Left,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeChange {
    pub top: TwigId,
    pub motion: Motion,
    pub node: NodeId,
}

/// A node from which the pattern `top` selects, through its twig `selector`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Anchor {
    pub top: TwigId,
    pub selector: TwigId,
    /// `None` for the anchor itself.
    pub selected: Option<Arc<[NodeId]>>,
}

/// Those at one node, sorted by top and selector.
pub(super) type Anchors = SmallVec<[Anchor; 1]>;

#[derive(Debug, Default)]
pub(super) struct Selections {
    anchors: Map<NodeId, Anchors>,
    /// Through how many anchors a pattern selects a node.
    members: BTreeMap<(NodeId, TwigId), u32>,
    by_top: Map<TwigId, Selection>,
}

#[derive(Debug, Default)]
struct Selection {
    anchors: Set<NodeId>,
    count: usize,
}

impl Anchor {
    fn nodes<'a>(&'a self, own: &'a NodeId) -> &'a [NodeId] {
        self.selected.as_deref().unwrap_or(std::slice::from_ref(own))
    }
}

impl Selections {
    pub fn is_empty(&self) -> bool {
        self.anchors.is_empty()
    }

    pub fn anchors_at(&self, node: NodeId) -> &[Anchor] {
        self.anchors.get(&node).map_or(&[], |anchors| anchors)
    }

    pub fn count_of(&self, top: TwigId) -> usize {
        self.by_top.get(&top).map_or(0, |selection| selection.count)
    }

    /// In the order of their slots.
    pub fn nodes_of(&self, top: TwigId) -> Vec<NodeId> {
        let mut nodes = Vec::new();
        for node in self.by_top.get(&top).into_iter().flat_map(|selection| &selection.anchors) {
            let anchors = self.anchors[node].iter().filter(|anchor| anchor.top == top);
            nodes.extend(anchors.flat_map(|anchor| anchor.nodes(node)));
        }
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    pub fn remove_pattern(&mut self, top: TwigId) {
        for node in self.by_top.get(&top).map(|selection| selection.anchors.clone()).unwrap_or_default() {
            let others = self.anchors[&node].iter().filter(|anchor| anchor.top != top).cloned().collect();
            self.replace(node, others, &mut Vec::new());
        }
    }

    /// Gives the node other anchors, and adds to `moves` the nodes that enter and leave thereby.
    pub fn replace(&mut self, node: NodeId, new: Anchors, moves: &mut Vec<NodeChange>) {
        let old = self.anchors.remove(&node).unwrap_or_default();
        let lacks = |list: &[Anchor], anchor: &Anchor| {
            list.binary_search_by_key(&(anchor.top, anchor.selector), |it| (it.top, it.selector))
                .ok()
                .is_none_or(|at| list[at] != *anchor)
        };
        for anchor in new.iter().filter(|anchor| lacks(&old, anchor)) {
            self.by_top.entry(anchor.top).or_default().anchors.insert(node);
            anchor.nodes(&node).iter().for_each(|&member| self.count(member, anchor.top, 1, moves));
        }
        for anchor in old.iter().filter(|anchor| lacks(&new, anchor)) {
            anchor.nodes(&node).iter().for_each(|&member| self.count(member, anchor.top, -1, moves));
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

    fn count(&mut self, node: NodeId, top: TwigId, change: i32, moves: &mut Vec<NodeChange>) {
        let ways = self.members.entry((node, top)).or_default();
        let was_selected = *ways > 0;
        *ways = ways.strict_add_signed(change);
        if was_selected == (*ways > 0) {
            return;
        }
        if was_selected {
            self.members.remove(&(node, top));
        }
        moves.push(NodeChange { top, motion: if was_selected { Motion::Left } else { Motion::Entered }, node });
        let count = &mut self.by_top.entry(top).or_default().count;
        *count = count.strict_add_signed(change as isize);
    }

    pub fn tops_selecting(&self, node: NodeId) -> impl Iterator<Item = TwigId> {
        self.members.range((node, TwigId::MIN)..=(node, TwigId::MAX)).map(|(&(_, top), _)| top)
    }
}
