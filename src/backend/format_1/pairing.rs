//! Format 1's rule for which old child each new child is: by equal content, then by an id, then by name.

use std::collections::VecDeque;
use std::hash::Hash;
use std::ops::Range;

use crate::collections::{Map, keyed_hash};
use crate::tree::{Document, Kind, NodeId, Visit};

/// The children of one parent in one version of the document.
#[derive(Clone, Copy)]
pub(super) struct Side<'a> {
    pub doc: &'a Document,
    pub hashes: &'a [u64],
    pub nodes: &'a [NodeId],
}

#[derive(Clone, Copy)]
pub(super) struct Partner {
    /// Among the old children.
    pub index: usize,
    pub moves: bool,
}

/// For each new child, the old child that becomes it.
pub(super) fn pair_children(old: Side<'_>, new: Side<'_>) -> Vec<Option<Partner>> {
    let mut pairs = Pairs { old, new, partners: vec![None; new.nodes.len()], taken: vec![false; old.nodes.len()] };
    let (olds, news) = pairs.pair_equal_ends(0..old.nodes.len(), 0..new.nodes.len());
    if !olds.is_empty() && !news.is_empty() {
        pairs.pair_elements(&olds, &news);
        pairs.keep_in_order(olds, news);
    }
    pairs.partners
}

impl<'a> Side<'a> {
    /// By slot, a hash of each subtree that ignores the order of attributes.
    pub fn hash_subtrees(doc: &Document) -> Vec<u64> {
        let mut hashes = vec![0u64; doc.slot_count()];
        for visit in doc.walk(NodeId::ROOT) {
            let Visit::Leave(node) = visit else { continue };
            let own = (doc.kind(node), doc.name_hashes(node), doc.name(node).prefix, doc.value(node));
            let hash = keyed_hash((own, hashes[node.index()]));
            hashes[node.index()] = hash;
            if let Some(parent) = doc.parent(node) {
                let so_far = hashes[parent.index()];
                hashes[parent.index()] =
                    if doc.kind(node).is_in_tag() { so_far.wrapping_add(hash) } else { keyed_hash((so_far, hash)) };
            }
        }
        hashes
    }

    fn hash(self, index: usize) -> u64 {
        self.hashes[self.nodes[index].index()]
    }

    fn is_element(self, index: usize) -> bool {
        self.doc.kind(self.nodes[index]) == Kind::Element
    }

    fn name(self, index: usize) -> (Kind, &'a str, &'a str) {
        let name = self.doc.name(self.nodes[index]);
        (self.doc.kind(self.nodes[index]), name.local, name.uri)
    }

    /// The surest id among the element's attributes, or else among its first children.
    fn id(self, index: usize) -> Option<(Identity, &'a str, &'a str)> {
        const CHILDREN_MAX: usize = 32;
        let (doc, element) = (self.doc, self.nodes[index]);
        let children = doc.children(element).take(CHILDREN_MAX).filter(|&child| doc.kind(child) == Kind::Element);
        let ids = doc.attributes(element).chain(children).filter_map(|node| {
            let local = doc.name(node).local;
            Some((Identity::of(local)?, doc.kind(node) == Kind::Element, local, doc.simple_value(node)?))
        });
        ids.min_by_key(|&(identity, is_child, local, _)| (identity, is_child, local))
            .map(|(identity, _, local, value)| (identity, local, value))
    }

    /// A hash of the children, if there are elements among them.
    fn content(self, index: usize) -> Option<u64> {
        let children = || self.doc.children(self.nodes[index]);
        let has_elements = children().any(|child| self.doc.kind(child) == Kind::Element);
        has_elements.then(|| children().fold(0, |so_far, child| keyed_hash((so_far, self.hashes[child.index()]))))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Identity {
    /// Elements that differ in this are different elements.
    Certain,
    /// Elements that agree in this are probably the same one.
    Likely,
}

impl Identity {
    fn of(name: &str) -> Option<Self> {
        let is = |names: &[&str]| names.iter().any(|known| name.eq_ignore_ascii_case(known));
        if is(&["id", "key", "guid", "uuid", "uid", "identifier"]) {
            return Some(Self::Certain);
        }
        let is_compound = ["Id", "ID", "_id", "-id", "Identifier"].iter().any(|suffix| name.ends_with(suffix));
        (is_compound || is(&["name", "code", "sku", "ref"])).then_some(Self::Likely)
    }
}

struct Pairs<'a> {
    old: Side<'a>,
    new: Side<'a>,
    partners: Vec<Option<Partner>>,
    taken: Vec<bool>,
}

impl<'a> Pairs<'a> {
    fn pair(&mut self, old: usize, new: usize) {
        self.partners[new] = Some(Partner { index: old, moves: false });
        self.taken[old] = true;
    }

    fn is_equal(&self, old: usize, new: usize) -> bool {
        self.old.hash(old) == self.new.hash(new) && self.old.name(old) == self.new.name(new)
    }

    /// Pairs the equal children at both ends, and returns what lies between.
    fn pair_equal_ends(&mut self, mut olds: Range<usize>, mut news: Range<usize>) -> (Range<usize>, Range<usize>) {
        while !olds.is_empty() && !news.is_empty() && self.is_equal(olds.start, news.start) {
            self.pair(olds.start, news.start);
            (olds.start, news.start) = (olds.start + 1, news.start + 1);
        }
        while !olds.is_empty() && !news.is_empty() && self.is_equal(olds.end - 1, news.end - 1) {
            (olds.end, news.end) = (olds.end - 1, news.end - 1);
            self.pair(olds.end, news.end);
        }
        (olds, news)
    }

    fn pair_elements(&mut self, olds: &Range<usize>, news: &Range<usize>) {
        if olds.len() == news.len() {
            // Among equal siblings, the one that did not move is the best guess.
            for (old, new) in olds.clone().zip(news.clone()) {
                if self.old.is_element(old) && self.is_equal(old, new) {
                    self.pair(old, new);
                }
            }
        }
        self.pair_by(olds, news, |side, index| Some(side.hash(index)));
        self.pair_by(olds, news, Side::id);
        self.pair_by(olds, news, |side, index| {
            let is_root = side.doc.parent(side.nodes[index]) == Some(NodeId::ROOT);
            (is_root || side.id(index).is_none_or(|(identity, ..)| identity == Identity::Likely)).then_some(())
        });
        // An element in which nothing but the id changed, and which did not move, is still that element.
        self.pair_by(olds, news, |side, index| Some((index, side.content(index)?)));
    }

    /// Pairs the remaining elements that agree in their name and `key`, in order.
    fn pair_by<K: Hash + Eq>(
        &mut self,
        olds: &Range<usize>,
        news: &Range<usize>,
        key: impl Fn(Side<'a>, usize) -> Option<K>,
    ) {
        let key = |side: Side<'a>, index| {
            side.is_element(index).then(|| Some((side.name(index), key(side, index)?))).flatten()
        };
        let mut waiting: Map<_, VecDeque<usize>> = Map::default();
        for (old, key) in
            olds.clone().filter(|&old| !self.taken[old]).filter_map(|old| Some((old, key(self.old, old)?)))
        {
            waiting.entry(key).or_default().push_back(old);
        }
        for new in news.clone() {
            if self.partners[new].is_none()
                && let Some(old) = key(self.new, new).and_then(|key| waiting.get_mut(&key)?.pop_front())
            {
                self.pair(old, new);
            }
        }
    }

    /// The most elements that are in order stay, and the rest move. Text and the like pair up between those that stay.
    fn keep_in_order(&mut self, olds: Range<usize>, news: Range<usize>) {
        let paired: Vec<_> = news.clone().filter_map(|new| Some((self.partners[new]?.index, new))).collect();
        self.partners[news.clone()].iter_mut().flatten().for_each(|partner| partner.moves = true);
        let (mut old_start, mut new_start) = (olds.start, news.start);
        for (old, new) in longest_rising(&paired) {
            self.pair(old, new);
            self.pair_leaves(old_start..old, new_start..new);
            (old_start, new_start) = (old + 1, new + 1);
        }
        self.pair_leaves(old_start..olds.end, new_start..news.end);
    }

    fn pair_leaves(&mut self, olds: Range<usize>, news: Range<usize>) {
        let (old_side, new_side) = (self.old, self.new);
        let mut olds: VecDeque<_> = olds.filter(|&old| !old_side.is_element(old)).collect();
        let mut news: VecDeque<_> = news.filter(|&new| !new_side.is_element(new)).collect();
        while let Some((&old, &new)) = olds.back().zip(news.back()).filter(|&(&old, &new)| self.is_equal(old, new)) {
            self.pair(old, new);
            olds.pop_back();
            news.pop_back();
        }
        while let Some((&old, &new)) = olds.front().zip(news.front()) {
            if old_side.name(old) == new_side.name(new) {
                self.pair(old, new);
                olds.pop_front();
                news.pop_front();
            } else if olds.len() > news.len() {
                olds.pop_front();
            } else {
                news.pop_front();
            }
        }
    }
}

/// A longest subsequence whose first members rise.
fn longest_rising(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // `ends[n]` is the pair with the lowest first member that ends a subsequence of length n + 1.
    let (mut ends, mut previous) = (Vec::<usize>::new(), Vec::with_capacity(pairs.len()));
    for (index, &(old, _)) in pairs.iter().enumerate() {
        let length = ends.partition_point(|&end| pairs[end].0 < old);
        previous.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        if length == ends.len() { ends.push(index) } else { ends[length] = index }
    }
    let backwards = std::iter::successors(ends.last().copied(), |&index| previous[index]);
    let mut rising: Vec<_> = backwards.map(|index| pairs[index]).collect();
    rising.reverse();
    rising
}
