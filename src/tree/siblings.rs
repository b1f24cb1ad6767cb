//! Children by name and position. A narrow parent is scanned; a wide one gets a rank list for each name.

use std::cell::RefMut;
use std::iter::successors;

use super::document::extend_column;
use super::names::Symbol;
use super::node::Flag;
use super::rank_list::RankList;
use super::{Document, Kind, Matcher, NodeId};
use crate::collections::Map;

/// A parent with more children than this is wide.
pub(crate) const WIDE: usize = 64;

/// The siblings among which a node's position counts: elements of one local name, or all of another kind.
type Group = (Kind, Symbol);

#[derive(Debug, Default)]
pub(super) struct Siblings(Map<NodeId, Family>);

#[derive(Debug, Default)]
struct Family {
    groups: Map<Group, RankList>,
    children: usize,
    element_groups: usize,
}

impl Family {
    /// The list of exactly the children that pass, `Some(None)` if none does, or `None` if only a scan can tell.
    fn list(&self, matcher: Matcher) -> Option<Option<&RankList>> {
        match (matcher.kinds.single()?, matcher.local, matcher.uri) {
            (Kind::Element, Some(local), None) => Some(self.groups.get(&(Kind::Element, local))),
            (Kind::Element, None, None) if self.element_groups > 1 => None,
            (Kind::Element, None, None) => {
                Some(self.groups.iter().find(|(group, _)| group.0 == Kind::Element).map(|it| it.1))
            }
            (kind, None, None) => Some(self.groups.get(&(kind, Symbol::EMPTY))),
            _ => None,
        }
    }
}

impl Document {
    /// The number of children, or `WIDE + 1` if there are more.
    pub fn width_up_to_wide(&self, parent: NodeId) -> usize {
        if self.is_indexed(parent) { WIDE + 1 } else { self.children(parent).take(WIDE + 1).count() }
    }

    /// Of a wide parent, the children that pass. `None` if only a scan can tell.
    pub fn indexed_children(&self, parent: NodeId, matcher: Matcher) -> Option<Vec<NodeId>> {
        let family = self.family(parent);
        let list = family.list(Matcher { uri: None, ..matcher })?;
        let passes = |&node: &NodeId| matcher.uri.is_none() || self.accepts(matcher, node);
        Some(list.map(|list| list.iter().filter(passes).collect()).unwrap_or_default())
    }

    /// Of a wide parent, no more children than this pass.
    pub fn indexed_count_bound(&self, parent: NodeId, matcher: Matcher) -> usize {
        let family = self.family(parent);
        family.list(Matcher { uri: None, ..matcher }).map_or(family.children, |list| list.map_or(0, RankList::len))
    }

    /// Among the children that pass, the one at `index` from 0, counted from the first or from the last.
    /// Also says how many siblings it may have had to scan, beyond a narrow parent's.
    pub fn nth_child(
        &self,
        parent: NodeId,
        matcher: Matcher,
        index: usize,
        from_last: bool,
    ) -> (Option<NodeId>, usize) {
        let start = if from_last { self.last_child(parent) } else { self.first_child(parent) };
        let step = |&node: &NodeId| if from_last { self.previous_sibling(node) } else { self.next_sibling(node) };
        let scan = |limit| successors(start, step).take(limit).filter(|&node| self.accepts(matcher, node)).nth(index);
        if !self.is_indexed(parent) {
            let found = scan(WIDE);
            if found.is_some() || self.width_up_to_wide(parent) <= WIDE {
                return (found, 0);
            }
        }
        let family = self.family(parent);
        let pick = |list: &RankList| list.get(if from_last { list.len().checked_sub(index + 1)? } else { index });
        match family.list(matcher) {
            Some(list) => (list.and_then(pick), 0),
            None => scan(WIDE).map_or_else(|| (scan(usize::MAX), family.children), |found| (Some(found), 0)),
        }
    }

    /// The node's position from 1 among the siblings of its kind and, for an element, its local name.
    pub fn position(&self, node: NodeId) -> usize {
        let (Some(parent), group) = (self.parent(node), self.group(node)) else { return 1 };
        if !self.is_indexed(parent) {
            let (mut scanned, mut position) = (0, 1);
            for sibling in self.children(parent).take(WIDE + 1).take_while(|&sibling| sibling != node) {
                scanned += 1;
                position += usize::from(self.group(sibling) == group);
            }
            if scanned <= WIDE {
                return position;
            }
        }
        let family = self.family(parent);
        family.groups[&group].rank(node, self.chunk(node)) + 1
    }

    fn group(&self, node: NodeId) -> Group {
        let kind = self.kind(node);
        (kind, if kind == Kind::Element { self.local_symbol(node) } else { Symbol::EMPTY })
    }

    /// Only a wide parent is.
    #[inline]
    fn is_indexed(&self, parent: NodeId) -> bool {
        self.node(parent).has(Flag::Indexed)
    }

    fn chunk(&self, node: NodeId) -> u32 {
        self.chunks.borrow()[node.index()]
    }

    fn set_chunk(&self, node: NodeId, chunk: u32) {
        let mut chunks = self.chunks.borrow_mut();
        if chunks.len() <= node.index() {
            extend_column(&mut chunks, self.nodes.len());
        }
        chunks[node.index()] = chunk;
    }

    fn family(&self, parent: NodeId) -> RefMut<'_, Family> {
        RefMut::map(self.siblings.borrow_mut(), |siblings| {
            siblings.get_or_insert_default().0.entry(parent).or_insert_with(|| {
                let (mut groups, mut family) = (Map::<Group, Vec<NodeId>>::default(), Family::default());
                self.children(parent).for_each(|child| groups.entry(self.group(child)).or_default().push(child));
                for (group, nodes) in groups {
                    family.children += nodes.len();
                    family.element_groups += usize::from(group.0 == Kind::Element);
                    family.groups.insert(group, RankList::new(&nodes, |node, chunk| self.set_chunk(node, chunk)));
                }
                self.node(parent).set(Flag::Indexed, true);
                family
            })
        })
    }

    fn indexed_parent(&self, node: NodeId) -> Option<NodeId> {
        self.parent(node).filter(|&parent| self.is_indexed(parent) && !self.kind(node).is_in_tag())
    }

    pub(super) fn index_sibling(&self, node: NodeId) {
        let Some(parent) = self.indexed_parent(node) else { return };
        if !self.is_attached(parent) {
            return self.forget_children_index(parent);
        }
        let (mut family, group) = (self.family(parent), self.group(node));
        family.children += 1;
        let list = family.groups.entry(group).or_default();
        list.insert(self.rank_for(node, list), node, |node, chunk| self.set_chunk(node, chunk));
        let is_new_name = list.len() == 1 && group.0 == Kind::Element;
        family.element_groups += usize::from(is_new_name);
    }

    /// Where a newly linked node belongs in its group's list: beside a near neighbour, or else by document order.
    fn rank_for(&self, node: NodeId, list: &RankList) -> usize {
        let (group, mut before, mut after) = (self.group(node), node, node);
        for _ in 0..WIDE {
            let Some(next) = self.next_sibling(after) else { return list.len() };
            let Some(previous) = self.previous_sibling(before) else { return 0 };
            if self.group(next) == group {
                return list.rank(next, self.chunk(next));
            }
            if self.group(previous) == group {
                return list.rank(previous, self.chunk(previous)) + 1;
            }
            (before, after) = (previous, next);
        }
        let (mut low, mut high) = (0, list.len());
        while low < high {
            let middle = low.midpoint(high);
            if list.get(middle).is_some_and(|other| self.compare(other, node).is_lt()) {
                low = middle + 1
            } else {
                high = middle
            }
        }
        low
    }

    pub(super) fn unindex_sibling(&self, node: NodeId) {
        let Some(parent) = self.indexed_parent(node) else { return };
        let (mut family, group) = (self.family(parent), self.group(node));
        family.children -= 1;
        let list = family.groups.get_mut(&group).expect("every child is in a group");
        list.remove(node, self.chunk(node));
        if list.len() == 0 {
            family.groups.remove(&group);
            family.element_groups -= usize::from(group.0 == Kind::Element);
        }
        if family.children <= WIDE {
            drop(family);
            self.forget_children_index(parent);
        }
    }

    #[inline]
    pub(super) fn forget_children_index(&self, parent: NodeId) {
        if self.is_indexed(parent) {
            self.node(parent).set(Flag::Indexed, false);
            self.siblings.borrow_mut().as_mut().and_then(|siblings| siblings.0.remove(&parent));
        }
    }
}
