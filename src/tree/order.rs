//! Document order: a label for each node, and lists of the nodes with one name.
//!
//! A node's region runs from its label to the label of the first node after it. Labels have gaps, and are spread
//! again locally where a gap fills. An edit only logs what it attached; the log is merged when someone next asks.

use std::cell::RefMut;
use std::cmp::Ordering;
use std::ops::Range;

use super::names::Symbol;
use super::{Document, Kind, Matcher, NodeId};
use crate::collections::{Map, Set};

const UNLABELLED: u64 = 0;
/// A segment shorter than this is not worth dropping a list or the labels for.
const BACKLOG_MIN: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Order {
    /// By slot. Empty until the order is asked for on a document that is no longer in slot order.
    labels: Vec<u64>,
    /// Tops of the subtrees attached since the last merge. Some may have gone again.
    segments: Vec<NodeId>,
    lists: Map<(Kind, Symbol), NameList>,
}

#[derive(Debug, Default)]
struct NameList {
    sorted: Vec<NodeId>,
    added: Set<NodeId>,
    removed: Set<NodeId>,
}

impl Document {
    pub fn compare(&self, a: NodeId, b: NodeId) -> Ordering {
        if self.in_slot_order {
            return a.cmp(&b);
        }
        let order = self.merged_order();
        order.label(a).cmp(&order.label(b))
    }

    /// Puts attached nodes into document order, each once.
    pub fn sort(&self, nodes: &mut [NodeId]) {
        if nodes.len() < 2 {
            return;
        }
        if self.in_slot_order {
            return nodes.sort();
        }
        let order = self.merged_order();
        nodes.sort_by_key(|&node| order.label(node));
    }

    /// Passes on the nodes inside `top` that `matcher` accepts, in document order, for as long as `each` says true.
    /// `None` if the matcher has no list.
    pub fn each_listed(&self, top: NodeId, matcher: Matcher, mut each: impl FnMut(NodeId) -> bool) -> Option<()> {
        let name = matcher.named()?;
        let mut range = self.listed_range(top, name);
        // `each` may ask for the order too, so the list is read in pieces and never borrowed across a call.
        let mut piece = [NodeId::ROOT; 64];
        while !range.is_empty() {
            let piece = &mut piece[..range.len().min(64)];
            piece.copy_from_slice(&self.order.borrow().as_ref()?.lists[&name].sorted[range.start..][..piece.len()]);
            range.start += piece.len();
            if !piece
                .iter()
                .filter(|&&node| matcher.uri.is_none() || self.accepts(matcher, node))
                .all(|&node| each(node))
            {
                break;
            }
        }
        Some(())
    }

    /// Every attached node that passes, in document order.
    pub fn all_passing(&self, matcher: Matcher) -> Vec<NodeId> {
        let mut nodes = Vec::new();
        let collect = |node| {
            nodes.push(node);
            true
        };
        if self.is_small() || self.each_listed(NodeId::ROOT, matcher, collect).is_none() {
            nodes.extend(self.subtree(NodeId::ROOT).filter(|&node| self.accepts(matcher, node)));
        }
        nodes
    }

    fn listed_range(&self, top: NodeId, name: (Kind, Symbol)) -> Range<usize> {
        let mut order = self.merged_order();
        let Order { labels, lists, .. } = &mut *order;
        let label = |node: NodeId| label_in(labels, node);
        let list = lists.entry(name).or_insert_with(|| {
            let named = |&node: &NodeId| (self.kind(node), self.local_symbol(node)) == name;
            let sorted = if self.in_slot_order {
                self.slots_named(name)
            } else {
                self.subtree(NodeId::ROOT).filter(named).collect()
            };
            NameList { sorted, ..NameList::default() }
        });
        if !list.removed.is_empty() {
            let removed = std::mem::take(&mut list.removed);
            list.sorted.retain(|node| !removed.contains(node));
        }
        if !list.added.is_empty() {
            let mut added: Vec<_> = std::mem::take(&mut list.added).into_iter().collect();
            added.sort_unstable_by_key(|&node| label(node));
            list.sorted = merge(&list.sorted, &added, label);
        }
        let start = list.sorted.partition_point(|&node| label(node) <= label(top));
        let (onward, end) = (&list.sorted[start..], self.next_outside(top, NodeId::ROOT).map_or(u64::MAX, label));
        // Most regions hold few nodes, so their end is found by galloping from their start.
        let reach =
            (0..).map(|power| 1 << power).find(|&reach| onward.get(reach).is_none_or(|&node| label(node) >= end));
        start..start + onward[..reach.unwrap_or(0).min(onward.len())].partition_point(|&node| label(node) < end)
    }

    fn merged_order(&self) -> RefMut<'_, Order> {
        let mut order = RefMut::map(self.order.borrow_mut(), |order| &mut **order.get_or_insert_default());
        if self.in_slot_order {
            return order;
        }
        if order.labels.is_empty() {
            order.labels = vec![UNLABELLED; self.nodes.len()];
            let gap = u64::MAX / (self.live_nodes as u64 + 1);
            (1..).zip(self.subtree(NodeId::ROOT)).for_each(|(rank, node)| order.labels[node.index()] = rank * gap);
        }
        order.labels.resize(self.nodes.len(), UNLABELLED);
        while let Some(top) = order.segments.pop() {
            if order.labels.get(top.index()) == Some(&UNLABELLED) && self.is_attached(top) {
                order.label_around(self, top);
            }
        }
        order
    }

    /// The labels to write to, if there are any. Lists that rest on slot order end with it.
    pub(super) fn order_for_change(&mut self) -> Option<&mut Order> {
        if std::mem::replace(&mut self.in_slot_order, false) {
            *self.order.get_mut() = None;
        }
        self.order.get_mut().as_deref_mut()
    }

    pub(super) fn note_attached(&mut self, top: NodeId) {
        let backlog_max = self.live_nodes / 8 + BACKLOG_MIN;
        match self.order_for_change() {
            Some(order) if order.segments.len() < backlog_max => order.segments.push(top),
            _ => *self.order.get_mut() = None,
        }
    }

    pub(super) fn note_detaching(&mut self, top: NodeId) {
        self.order_for_change();
        let mut order = self.order.borrow_mut();
        let Some(order) = order.as_mut() else { return };
        for node in self.subtree(top) {
            if order
                .labels
                .get_mut(node.index())
                .is_some_and(|label| std::mem::replace(label, UNLABELLED) != UNLABELLED)
            {
                order.change_list(self, node, |list| _ = list.added.remove(&node) || list.removed.insert(node));
            }
        }
    }
}

impl Order {
    #[inline]
    fn label(&self, node: NodeId) -> u64 {
        label_in(&self.labels, node)
    }

    fn change_list(&mut self, doc: &Document, node: NodeId, change: impl FnOnce(&mut NameList)) {
        let name = (doc.kind(node), doc.local_symbol(node));
        if let Some(list) = self.lists.get_mut(&name) {
            change(list);
        }
    }

    /// Labels the run of unlabelled nodes around `node`. The window grows until its gaps are wider than it is long,
    /// which costs a logarithm per node, amortised.
    fn label_around(&mut self, doc: &Document, node: NodeId) {
        let mut window = std::collections::VecDeque::from([node]);
        let (mut before, mut after) = (doc.previous_in_order(node), doc.next_in_order(node, NodeId::ROOT));
        let mut spare = 0;
        let (low, gap) = loop {
            let mut left = spare;
            while let Some(node) = before.filter(|&node| left > 0 || self.label(node) == UNLABELLED) {
                window.push_front(node);
                (before, left) = (doc.previous_in_order(node), usize::saturating_sub(left, 1));
            }
            let mut left = spare;
            while let Some(node) = after.filter(|&node| left > 0 || self.label(node) == UNLABELLED) {
                window.push_back(node);
                (after, left) = (doc.next_in_order(node, NodeId::ROOT), usize::saturating_sub(left, 1));
            }
            let (low, high) =
                (before.map_or(0, |node| self.label(node)), after.map_or(u64::MAX, |node| self.label(node)));
            let gap = (high - low) / (window.len() as u64 + 1);
            if gap > window.len() as u64 || (before, after) == (None, None) {
                break (low, gap);
            }
            spare = window.len();
        };
        for (rank, node) in (1..).zip(window) {
            if std::mem::replace(&mut self.labels[node.index()], low + rank * gap) == UNLABELLED {
                self.change_list(doc, node, |list| _ = list.added.insert(node));
            }
        }
    }
}

#[inline]
fn label_in(labels: &[u64], node: NodeId) -> u64 {
    labels.get(node.index()).copied().unwrap_or(node.index() as u64)
}

/// Skips through the long list by binary search, so that only the short one's labels are all read.
fn merge(mut long: &[NodeId], short: &[NodeId], label: impl Fn(NodeId) -> u64) -> Vec<NodeId> {
    let mut merged = Vec::with_capacity(long.len() + short.len());
    for &node in short {
        let before;
        (before, long) = long.split_at(long.partition_point(|&other| label(other) < label(node)));
        merged.extend_from_slice(before);
        merged.push(node);
    }
    merged.extend_from_slice(long);
    merged
}
