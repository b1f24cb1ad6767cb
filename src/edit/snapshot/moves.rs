//! Among all that seems to have left and all that seems new, finds the elements that have moved to another parent.

use super::matching::Matching;
use crate::collections::{Map, Set, keyed_hash};
use crate::edit::identity::{pair_moved_by_key, strong_id};
use crate::error::Result;
use crate::tree::{Kind, NodeId};

/// An element without a partner.
#[derive(Clone, Copy)]
struct Loose {
    node: NodeId,
    /// Its parent has one.
    is_stray: bool,
    /// A hash of its declared identity, or else of its strong id.
    identity: Option<u64>,
}

/// The old and the new of one name.
type Namesakes = [Vec<Loose>; 2];

impl Matching<'_> {
    pub fn pair_moved(&mut self) -> Result<()> {
        let pairs = &self.matched.pairs;
        self.strays[0].retain(|&old| pairs.new_of(old).is_none());
        self.strays[1].retain(|&new| pairs.old_of(new).is_none());
        if self.strays.iter().any(Vec::is_empty) {
            return Ok(());
        }
        let by_name = self.loose_by_name()?;
        let candidates: Vec<_> = by_name.iter().flat_map(|namesakes| self.with_the_same_identity(namesakes)).collect();
        if !candidates.is_empty() {
            let names: Set<_> = candidates.iter().map(|(_, new)| self.versions.new.name_hashes(new.node)).collect();
            let unique = [self.unique_identities(0, &names)?, self.unique_identities(1, &names)?];
            for (old, new) in candidates {
                if new.identity.is_some_and(|identity| unique.iter().all(|unique| unique.contains(&identity))) {
                    self.matched.pairs.pair_far(old.node, new.node);
                }
            }
        }
        by_name.iter().for_each(|namesakes| self.pair_moved_without_identity(namesakes));
        Ok(())
    }

    /// Only the names that have loose elements in both versions.
    fn loose_by_name(&mut self) -> Result<Vec<Namesakes>> {
        let mut by_name = Vec::<Namesakes>::new();
        for side in 0..2 {
            let doc = self.versions.side(side);
            for stray in std::mem::take(&mut self.strays[side]) {
                for node in doc.subtree(stray).filter(|&node| doc.kind(node) == Kind::Element) {
                    let loose = Loose { node, is_stray: node == stray, identity: None };
                    let number = self.name_number(doc, node);
                    by_name.resize_with(by_name.len().max(number + 1), Default::default);
                    by_name[number][side].push(loose);
                }
            }
        }
        let mut all: Vec<_> = by_name.into_iter().filter(|sides| !sides.iter().any(Vec::is_empty)).collect();
        for (side, elements) in all.iter_mut().flat_map(|namesakes| namesakes.iter_mut().enumerate()) {
            for loose in elements {
                loose.identity = self.identity(side, loose.node)?;
            }
        }
        Ok(all)
    }

    fn identity(&self, side: usize, element: NodeId) -> Result<Option<u64>> {
        let doc = self.versions.side(side);
        let declared = self.identify.of(doc, element);
        let declared = declared.map(|it| it.identity(&self.evaluators[side], element, (1, 1))).transpose()?.flatten();
        let own = declared.map(keyed_hash).or_else(|| strong_id(doc, element).map(keyed_hash));
        Ok(own.map(|own| keyed_hash((doc.name_hashes(element), own))))
    }

    fn with_the_same_identity(&self, [olds, news]: &Namesakes) -> Vec<(Loose, Loose)> {
        let olds: Map<_, _> = olds.iter().filter_map(|&old| Some((old.identity?, old))).collect();
        let alike = news.iter().filter_map(|&new| Some((*olds.get(&new.identity?)?, new)));
        alike.filter(|&(old, new)| !self.only_shares_a_number(old, new)).collect()
    }

    /// The first line of an order that left is not the first line of one that came.
    fn only_shares_a_number(&self, old: Loose, new: Loose) -> bool {
        let is_ordinal =
            strong_id(self.versions.new, new.node).is_some_and(|id| id.value.parse::<u8>().is_ok_and(|it| it < 100));
        let is_declared = self.identify.of(self.versions.new, new.node).is_some();
        is_ordinal && !is_declared && !old.is_stray && !new.is_stray
    }

    /// Those that one element alone has in the whole document. Where many of a name are repeated, they count only
    /// within their parents, and none is of use.
    fn unique_identities(&self, side: usize, names: &Set<(u64, u64)>) -> Result<Set<u64>> {
        let doc = self.versions.side(side);
        let mut by_name = Map::<_, Map<u64, usize>>::default();
        for element in doc.descendants(NodeId::ROOT).filter(|&node| doc.kind(node) == Kind::Element) {
            let name = doc.name_hashes(element);
            if names.contains(&name)
                && let Some(identity) = self.identity(side, element)?
            {
                *by_name.entry(name).or_default().entry(identity).or_default() += 1;
            }
        }
        let is_global = |holders: &Map<u64, usize>| holders.len() * 10 >= holders.values().sum::<usize>() * 9;
        let holders = by_name.into_values().filter(is_global).flatten();
        Ok(holders.filter(|&(_, holders)| holders == 1).map(|(identity, _)| identity).collect())
    }

    /// A key from the data is a guess, so one of the two parents must be in both versions. Otherwise the parts of a new
    /// record would be taken for those of one that left.
    fn pair_moved_without_identity(&mut self, namesakes: &Namesakes) {
        let [olds, news] =
            namesakes.each_ref().map(|side| side.iter().filter(|it| it.identity.is_none()).collect::<Vec<_>>());
        let (Some(_), Some(first)) = (olds.first(), news.first()) else { return };
        let depth = |side: usize, loose: &Loose| self.versions.side(side).depth(loose.node);
        let all = || olds.iter().map(|&old| (0, old)).chain(news.iter().map(|&new| (1, new)));
        let were_compared = all().all(|(side, loose)| loose.is_stray && depth(side, loose) == depth(1, first));
        let come_in_lists =
            || all().any(|(side, it)| self.roles.is_listed_in(side, self.versions.side(side).role(it.node)));
        if were_compared || !all().any(|(_, loose)| loose.is_stray) || !come_in_lists() {
            return;
        }
        let strays: Set<_> =
            all().filter(|(_, loose)| loose.is_stray).map(|(side, loose)| (side, loose.node)).collect();
        let [olds, news] = [&olds, &news].map(|side| side.iter().map(|loose| loose.node).collect::<Vec<_>>());
        let is_loose: Set<_> = news.iter().collect();
        let mut others = self.others_like(first.node, std::iter::empty());
        others.retain(|other| !is_loose.contains(other));
        for (old, new) in pair_moved_by_key(self.versions, (olds, news.clone()), &others, &self.matched.pairs) {
            if strays.contains(&(0, old)) || strays.contains(&(1, new)) {
                self.matched.pairs.pair_far(old, new);
            }
        }
    }
}
