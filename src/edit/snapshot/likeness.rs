//! How alike an old element and a new one are. Twins only save work here: without them, the answers are the same.

use std::cell::RefCell;

use super::children::ChildLists;
use super::digest::{Digests, meaning_of_tag, sketch};
use crate::collections::{Map, Set};
use crate::edit::identity::Versions;
use crate::tree::{Document, Kind, NodeId};
use crate::xml::QName;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    Different,
    /// They mean the same.
    Respelled,
    /// To judge by their digests, they are also written the same.
    Alike,
    /// That has been proved.
    Identical,
}

pub(super) struct Comparer<'a> {
    versions: Versions<'a>,
    digests: Digests<'a>,
    child_lists: &'a ChildLists,
    /// The new elements that have one with a twin inside. Their digests would take a pass over all that is unchanged.
    holders: Set<NodeId>,
    of_holders: RefCell<Map<(NodeId, NodeId), Option<Likeness>>>,
    sketches: [RefCell<Map<NodeId, u64>>; 2],
}

impl<'a> Comparer<'a> {
    pub fn new(versions: Versions<'a>, child_lists: &'a ChildLists) -> Self {
        let (mut holders, mut last_parent) = (Set::default(), None);
        for element in versions.new.with_twins() {
            if std::mem::replace(&mut last_parent, versions.new.parent(element)) != last_parent {
                let mut above = versions.new.ancestors(element);
                while above.next().is_some_and(|ancestor| holders.insert(ancestor)) {}
            }
        }
        Self {
            versions,
            digests: Digests::new(versions),
            child_lists,
            holders,
            of_holders: RefCell::default(),
            sketches: Default::default(),
        }
    }

    /// Side 0 is the old version.
    #[inline]
    pub fn meaning(&self, side: usize, element: NodeId) -> u64 {
        self.digests.of(side, element).meaning
    }

    #[inline]
    pub fn mean_the_same(&self, old: NodeId, new: NodeId) -> bool {
        let has_shifted = self.digests.twin(new).is_some_and(|twin| twin != old);
        !(has_shifted && self.sketch(0, old) != self.sketch(1, new)) && self.likeness(old, new) != Likeness::Different
    }

    fn sketch(&self, side: usize, element: NodeId) -> u64 {
        let (side, element) = self.digests.original(side, element);
        *self.sketches[side].borrow_mut().entry(element).or_insert_with(|| sketch(self.versions.side(side), element))
    }

    /// For old and new siblings, numbers that are equal where an old one and a new one mean the same. An element that
    /// a sketch tells from all but its twin needs no digest.
    pub fn keys_of_meaning(&self, siblings: [&[NodeId]; 2]) -> [Vec<u64>; 2] {
        let each = |key_of: &dyn Fn(usize, NodeId) -> u64| {
            [0, 1].map(|side| siblings[side].iter().map(|&element| key_of(side, element)).collect::<Vec<_>>())
        };
        if self.holders.is_empty() {
            return each(&|side, element| self.meaning(side, element));
        }
        let mut keys = each(&|side, element| self.sketch(side, element));
        // By sketch: the one element that all who have it are, or are twins of.
        let mut only = Map::<u64, Option<(usize, NodeId)>>::default();
        only.reserve(siblings[0].len());
        for side in 0..2 {
            for (&element, &sketch) in siblings[side].iter().zip(&keys[side]) {
                let own = Some(self.digests.original(side, element));
                only.entry(sketch).and_modify(|only| *only = only.filter(|_| *only == own)).or_insert(own);
            }
        }
        for side in 0..2 {
            let shared = keys[side].iter_mut().zip(siblings[side]).filter(|(sketch, _)| only[&**sketch].is_none());
            shared.for_each(|(key, &element)| *key = self.meaning(side, element));
        }
        keys
    }

    #[inline]
    pub fn likeness(&self, old: NodeId, new: NodeId) -> Likeness {
        if self.digests.twin(new) == Some(old) {
            return Likeness::Identical;
        }
        if self.holders.contains(&new)
            && let Some(likeness) =
                *self.of_holders.borrow_mut().entry((old, new)).or_insert_with(|| self.by_children(old, new))
        {
            return likeness;
        }
        match (self.digests.of(0, old), self.digests.of(1, new)) {
            (old, new) if old == new => Likeness::Alike,
            (old, new) if old.meaning == new.meaning => Likeness::Respelled,
            _ => Likeness::Different,
        }
    }

    /// `None` if they differ only in text or in spelling, which it takes their digests to tell apart.
    fn by_children(&self, old: NodeId, new: NodeId) -> Option<Likeness> {
        let Versions { old: old_doc, new: new_doc } = self.versions;
        let (mut pending, mut is_identical) = (vec![(old, new)], self.digests.inherit_the_same(old, new));
        while let Some((old, new)) = pending.pop() {
            if meaning_of_tag(old_doc, old) != meaning_of_tag(new_doc, new) {
                return Some(Likeness::Different);
            }
            let [old_children, new_children] = &*self.child_lists.of(self.versions, old, new);
            let (mut olds, mut news) = (elements_among(old_doc, old_children), elements_among(new_doc, new_children));
            loop {
                match (olds.next(), news.next()) {
                    (None, None) => break,
                    (Some(old), Some(new)) if self.digests.twin(new) == Some(old) => {}
                    (Some(old), Some(new)) if self.holders.contains(&new) => pending.push((old, new)),
                    (Some(old), Some(new)) if self.meaning(0, old) == self.meaning(1, new) => {
                        is_identical = is_identical && is_same_subtree(old_doc, old, new_doc, new);
                    }
                    _ => return Some(Likeness::Different),
                }
            }
            is_identical =
                is_identical && own_facts(old_doc, old, old_children).eq(own_facts(new_doc, new, new_children));
        }
        is_identical.then_some(Likeness::Identical)
    }
}

fn elements_among(doc: &Document, children: &[NodeId]) -> impl Iterator<Item = NodeId> {
    children.iter().copied().filter(|&child| doc.kind(child) == Kind::Element)
}

type Fact<'a> = (Kind, Option<QName<'a>>, &'a str);

/// Of the element and what is directly in it.
fn own_facts<'a>(doc: &'a Document, element: NodeId, children: &[NodeId]) -> impl Iterator<Item = Fact<'a>> {
    let nodes = [element].into_iter().chain(doc.tag_nodes(element)).chain(children.iter().copied());
    nodes.map(move |node| {
        let is_named_here = node == element || !matches!(doc.kind(node), Kind::Element | Kind::Text);
        (doc.kind(node), is_named_here.then(|| doc.name(node)), doc.value(node))
    })
}

/// Digests only suggest; this decides.
pub(super) fn is_same_subtree(old: &Document, old_top: NodeId, new: &Document, new_top: NodeId) -> bool {
    let links =
        |doc: &Document, node, top| (doc.first_inside(node).is_some(), node != top && doc.next_beside(node).is_some());
    // With the same links, both end together.
    old.subtree(old_top).zip(new.subtree(new_top)).all(|(own, model)| {
        let has_same_name = || old.name_serial(own) == new.name_serial(model) || old.name(own) == new.name(model);
        (old.kind(own), links(old, own, old_top)) == (new.kind(model), links(new, model, new_top))
            && has_same_name()
            && old.value(own) == new.value(model)
    })
}
