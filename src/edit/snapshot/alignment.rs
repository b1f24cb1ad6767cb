//! Lines up a parent's old children with its new ones: which stay where they are, and which text becomes which.

use std::ops::Range;

use smallvec::SmallVec;

use crate::collections::Map;
use crate::edit::identity::Pairs;
use crate::tree::{Document, Kind, NodeId};

/// The children of one parent in one version of the document.
#[derive(Clone, Copy)]
pub(super) struct Side<'a> {
    pub doc: &'a Document,
    pub nodes: &'a [NodeId],
}

/// For each new child, the place among the old children of the one that becomes it without moving.
pub(super) fn align(old: Side<'_>, new: Side<'_>, pairs: &Pairs) -> Vec<Option<usize>> {
    let mut alignment = Alignment { old, new, pairs, staying: vec![None; new.nodes.len()] };
    let (olds, news) = alignment.keep_ends(0..old.nodes.len(), 0..new.nodes.len());
    if !olds.is_empty() && !news.is_empty() {
        alignment.keep_most(olds, news);
    }
    alignment.staying
}

impl<'a> Side<'a> {
    fn is_element(self, index: usize) -> bool {
        self.doc.kind(self.nodes[index]) == Kind::Element
    }

    /// Of the nodes that are no elements, only an instruction has one.
    fn name(self, index: usize) -> (Kind, Option<&'a str>) {
        let kind = self.doc.kind(self.nodes[index]);
        (kind, (kind == Kind::Instruction).then(|| self.doc.local_name(self.nodes[index])))
    }
}

struct Alignment<'a> {
    old: Side<'a>,
    new: Side<'a>,
    pairs: &'a Pairs,
    staying: Vec<Option<usize>>,
}

impl Alignment<'_> {
    /// Elements that are a pair, or other nodes that are equal.
    fn is_same(&self, old: usize, new: usize) -> bool {
        let (old_node, new_node) = (self.old.nodes[old], self.new.nodes[new]);
        if self.new.is_element(new) {
            return self.pairs.old_of(new_node) == Some(old_node);
        }
        self.old.name(old) == self.new.name(new) && self.old.doc.value(old_node) == self.new.doc.value(new_node)
    }

    /// Keeps what is the same at both ends, and returns what lies between.
    fn keep_ends(&mut self, mut olds: Range<usize>, mut news: Range<usize>) -> (Range<usize>, Range<usize>) {
        while !olds.is_empty() && !news.is_empty() && self.is_same(olds.start, news.start) {
            self.staying[news.start] = Some(olds.start);
            (olds.start, news.start) = (olds.start + 1, news.start + 1);
        }
        while !olds.is_empty() && !news.is_empty() && self.is_same(olds.end - 1, news.end - 1) {
            (olds.end, news.end) = (olds.end - 1, news.end - 1);
            self.staying[news.end] = Some(olds.end);
        }
        (olds, news)
    }

    /// The most elements that are in order stay. Text and the like pair up between those.
    fn keep_most(&mut self, olds: Range<usize>, news: Range<usize>) {
        let mut places = Map::default();
        places.reserve(olds.len().min(news.len()) / 2);
        let with_partner = olds.clone().filter(|&old| self.pairs.new_of(self.old.nodes[old]).is_some());
        places.extend(with_partner.map(|old| (self.old.nodes[old], old)));
        let partner = |new: usize| places.get(&self.pairs.old_of(self.new.nodes[new])?).map(|&old| (old, new));
        let paired: Vec<_> = news.clone().filter_map(partner).collect();
        let (mut old_start, mut new_start) = (olds.start, news.start);
        for (old, new) in longest_rising(&paired) {
            self.staying[new] = Some(old);
            self.keep_leaves(old_start..old, new_start..new);
            (old_start, new_start) = (old + 1, new + 1);
        }
        self.keep_leaves(old_start..olds.end, new_start..news.end);
    }

    fn keep_leaves(&mut self, olds: Range<usize>, news: Range<usize>) {
        if olds.is_empty() || news.is_empty() {
            return;
        }
        if (olds.len(), news.len()) == (1, 1) {
            let can_stay = !self.old.is_element(olds.start) && self.old.name(olds.start) == self.new.name(news.start);
            self.staying[news.start] = can_stay.then_some(olds.start);
            return;
        }
        let olds: SmallVec<[usize; 4]> = olds.filter(|&old| !self.old.is_element(old)).collect();
        let news: SmallVec<[usize; 4]> = news.filter(|&new| !self.new.is_element(new)).collect();
        let (mut olds, mut news) = (&olds[..], &news[..]);
        while let ([earlier_olds @ .., old], [earlier_news @ .., new]) = (olds, news)
            && self.is_same(*old, *new)
        {
            self.staying[*new] = Some(*old);
            (olds, news) = (earlier_olds, earlier_news);
        }
        while let ([old, later_olds @ ..], [new, later_news @ ..]) = (olds, news) {
            if self.old.name(*old) == self.new.name(*new) {
                self.staying[*new] = Some(*old);
                (olds, news) = (later_olds, later_news);
            } else if olds.len() > news.len() {
                olds = later_olds;
            } else {
                news = later_news;
            }
        }
    }
}

/// A longest subsequence whose first members rise.
fn longest_rising(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // `ends[n]` is the pair with the lowest first member that ends a subsequence of length n + 1.
    let (mut ends, mut previous) = (Vec::<usize>::new(), Vec::with_capacity(pairs.len()));
    for (index, &(old, _)) in pairs.iter().enumerate() {
        let is_in_order = ends.last().is_none_or(|&end| pairs[end].0 < old);
        let length = if is_in_order { ends.len() } else { ends.partition_point(|&end| pairs[end].0 < old) };
        previous.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        if length == ends.len() { ends.push(index) } else { ends[length] = index }
    }
    let backwards = std::iter::successors(ends.last().copied(), |&index| previous[index]);
    let mut rising: Vec<_> = backwards.map(|index| pairs[index]).collect();
    rising.reverse();
    rising
}
