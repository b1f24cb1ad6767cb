//! Pairs the elements of two versions, a level at a time. The lists of one name on a level are guessed at together, so
//! that short ones profit from what the others show.

use std::collections::BTreeMap;

use super::children::ChildLists;
use super::likeness::{Comparer, Likeness};
use super::roles::Roles;
use super::siblings::{pair_by_strong_id, pair_declared, pair_equal};
use crate::collections::{Map, Set};
use crate::edit::identity::{Identify, List, Pairs, Versions, is_same_lone_element, pair_by_data};
use crate::error::Result;
use crate::limits::Limits;
use crate::tree::{Document, Kind, NodeId};
use crate::xpath::Evaluator;

/// A single list of so many elements shows by itself which of its values are common.
const TELLING_LENGTH: usize = 16;
const OTHERS_MAX: usize = 128;

pub(super) struct Matched {
    pub pairs: Pairs,
    /// The new elements that have one inside which came from another parent.
    pub receivers: Set<NodeId>,
    /// By the slots of the new version: how like its partner an element is.
    pub likeness: Vec<Likeness>,
}

pub(super) struct Matching<'a> {
    pub versions: Versions<'a>,
    child_lists: &'a ChildLists,
    comparer: Comparer<'a>,
    pub roles: Roles<'a>,
    pub identify: &'a Identify,
    /// For the old version and for the new.
    pub evaluators: [Evaluator<'a>; 2],
    pub matched: Matched,
    /// In each version, the children of paired parents that may have found no partner.
    pub strays: [Vec<NodeId>; 2],
    /// In the order in which they were met, so that nothing follows the order of hashes.
    name_numbers: Map<(u64, u64), usize>,
}

/// The lists that need a guess, by the number of their name.
type Undecided = BTreeMap<usize, Vec<List>>;

impl<'a> Matching<'a> {
    pub fn new(versions: Versions<'a>, child_lists: &'a ChildLists, identify: &'a Identify, limits: &Limits) -> Self {
        let evaluator = |doc| Evaluator::new(doc, Evaluator::budget(doc, limits.work_steps_max));
        let likeness = vec![Likeness::Different; versions.new.slot_count()];
        Self {
            versions,
            child_lists,
            comparer: Comparer::new(versions, child_lists),
            roles: Roles::new(versions),
            identify,
            evaluators: [evaluator(versions.old), evaluator(versions.new)],
            matched: Matched { pairs: Pairs::new(versions), receivers: Set::default(), likeness },
            strays: Default::default(),
            name_numbers: Map::default(),
        }
    }

    pub fn run(mut self) -> Result<Matched> {
        self.matched.pairs.pair(NodeId::ROOT, NodeId::ROOT);
        self.descend()?;
        self.pair_moved()?;
        let Matched { pairs, receivers, .. } = &mut self.matched;
        for &(_, moved) in &pairs.far {
            let mut above = self.versions.new.ancestors(moved);
            while above.next().is_some_and(|ancestor| receivers.insert(ancestor)) {}
        }
        self.descend()?;
        self.doubt_what_moves_leave();
        Ok(self.matched)
    }

    /// An element is not identical to its partner any more once something has been taken out of it.
    fn doubt_what_moves_leave(&mut self) {
        let (Matched { pairs, likeness, .. }, mut seen) = (&mut self.matched, Set::default());
        for &(moved, _) in &pairs.far {
            let above = self.versions.old.ancestors(moved).take_while(|&ancestor| seen.insert(ancestor));
            for new in above.filter_map(|ancestor| pairs.new_of(ancestor)) {
                likeness[new.index()] = likeness[new.index()].min(Likeness::Alike);
            }
        }
    }

    fn descend(&mut self) -> Result<()> {
        let mut children = [Vec::new(), Vec::new()];
        while !self.matched.pairs.fresh.is_empty() {
            let mut undecided = Undecided::new();
            for (old, new) in std::mem::take(&mut self.matched.pairs.fresh) {
                let likeness = self.comparer.likeness(old, new);
                self.matched.likeness[new.index()] = likeness;
                if likeness < Likeness::Alike || self.matched.receivers.contains(&new) {
                    let all = self.child_lists.of(self.versions, old, new);
                    (0..2)
                        .for_each(|side| self.sort_by_name(self.versions.side(side), &all[side], &mut children[side]));
                    self.pair_children(&children, &mut undecided)?;
                }
            }
            undecided.into_values().for_each(|lists| self.guess(lists));
        }
        Ok(())
    }

    pub fn name_number(&mut self, doc: &Document, element: NodeId) -> usize {
        let next = self.name_numbers.len();
        *self.name_numbers.entry(doc.name_hashes(element)).or_insert(next)
    }

    /// The child elements with the numbers of their names, sorted by those.
    fn sort_by_name(&mut self, doc: &Document, children: &[NodeId], out: &mut Vec<(usize, NodeId)>) {
        out.clear();
        for &child in children.iter().filter(|&&child| doc.kind(child) == Kind::Element) {
            let namesake = out.last().filter(|(_, last)| doc.name_serial(*last) == doc.name_serial(child));
            let number = namesake.map_or_else(|| self.name_number(doc, child), |&(number, _)| number);
            out.push((number, child));
        }
        out.sort_by_key(|&(number, _)| number);
    }

    fn pair_children(&mut self, children: &[Vec<(usize, NodeId)>; 2], undecided: &mut Undecided) -> Result<()> {
        let mut rest = children.each_ref().map(Vec::as_slice);
        while let Some(name) = rest.iter().filter_map(|side| Some(side.first()?.0)).min() {
            let [olds, news] = rest.each_mut().map(|side| {
                let namesakes = side.partition_point(|&(number, _)| number == name);
                side.split_off(..namesakes).unwrap_or_default()
            });
            if let (&[(_, old)], &[(_, new)]) = (olds, news)
                && self.is_plainly_the_same(old, new)
            {
                self.matched.pairs.pair(old, new);
                continue;
            }
            let [olds, news] = [olds, news].map(|side| side.iter().map(|&(_, node)| node).collect::<Vec<_>>());
            let list =
                self.pair_without_guessing(List { open_olds: olds.clone(), open_news: news.clone(), olds, news })?;
            if !list.open_olds.is_empty() || !list.open_news.is_empty() {
                undecided.entry(name).or_default().push(list);
            }
        }
        Ok(())
    }

    /// For lone elements. Most are unchanged or only a text, and need no list.
    fn is_plainly_the_same(&self, old: NodeId, new: NodeId) -> bool {
        let is_only_text =
            |doc: &Document, node| doc.simple_value(node).is_some() && doc.attributes(node).next().is_none();
        let is_plain = || {
            is_only_text(self.versions.old, old) && is_only_text(self.versions.new, new) && !self.roles.is_listed(new)
        };
        self.matched.pairs.are_free(old, new)
            && self.identify.of(self.versions.new, new).is_none()
            && (self.comparer.mean_the_same(old, new) || is_plain())
    }

    fn pair_without_guessing(&mut self, mut list: List) -> Result<List> {
        let (Versions { old, new }, pairs) = (self.versions, &mut self.matched.pairs);
        let declared = list.news.first().and_then(|&first| self.identify.of(new, first));
        if let Some(declared) = declared.or_else(|| self.identify.of(old, *list.olds.first()?)) {
            // Equal elements have the same identity then, and most are equal.
            if declared.reads_only_content {
                list.drop_paired(pairs);
                pair_equal(&mut list, &self.comparer, pairs);
            }
            let identities = |side: usize, nodes: &[NodeId]| {
                let identity = |(at, &node)| declared.identity(&self.evaluators[side], node, (at, nodes.len()));
                (1..).zip(nodes).map(identity).collect::<Result<Vec<_>>>()
            };
            let identities = [identities(0, &list.open_olds)?, identities(1, &list.open_news)?];
            pair_declared(&mut list, identities, &self.comparer, pairs);
        }
        list.drop_paired(pairs);
        pair_equal(&mut list, &self.comparer, pairs);
        pair_by_strong_id(&mut list, self.versions, pairs);
        self.strays[0].extend(list.olds.iter().filter(|&&old| pairs.new_of(old).is_none()));
        self.strays[1].extend(list.news.iter().filter(|&&new| pairs.old_of(new).is_none()));
        Ok(list)
    }

    fn guess(&mut self, lists: Vec<List>) {
        let Some(&new) = lists.iter().find_map(|list| list.open_news.first()) else { return };
        if lists.iter().all(|list| list.open_olds.is_empty()) {
            return;
        }
        if !self.roles.is_listed(new) && lists.iter().all(|list| list.olds.len().max(list.news.len()) == 1) {
            for list in lists.iter().filter(|list| list.has_both_open()) {
                if is_same_lone_element(self.versions, list.olds[0], list.news[0]) {
                    self.matched.pairs.pair(list.olds[0], list.news[0]);
                }
            }
            return;
        }
        let others = match &lists[..] {
            [only] if only.news.len() >= TELLING_LENGTH => Vec::new(),
            _ => self.others_like(new, lists.iter().flat_map(|list| list.news.first().copied())),
        };
        pair_by_data(self.versions, &lists, &others, &mut self.matched.pairs);
    }

    /// Some elements of the new version that play the same role, and are no siblings of those in `known`.
    pub fn others_like(&self, element: NodeId, known: impl Iterator<Item = NodeId>) -> Vec<NodeId> {
        let doc = self.versions.new;
        let parents: Set<_> = known.map(|node| doc.parent(node)).collect();
        let alike = self.roles.all_like(element).iter().copied();
        alike.filter(|&node| !parents.contains(&doc.parent(node))).take(OTHERS_MAX).collect()
    }
}
