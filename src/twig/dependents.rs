//! The twigs that read one edge, sorted so that a change of the edge finds just those it can affect.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::ids::{TestId, TwigId};
use crate::collections::{Few, Map};

/// The threshold of a dependent that any change of the edge affects.
pub(crate) const ANY_CHANGE: u64 = 0;
const LISTED_MAX: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Use {
    pub test: TestId,
    /// The twig cannot hold unless this edge, or another of its triggers, reaches the threshold.
    pub is_trigger: bool,
    pub threshold: u64,
    pub twig: TwigId,
}

#[derive(Debug, Default)]
pub(crate) enum Dependents {
    #[default]
    None,
    /// Most edges have one dependent, which is simply weighed whenever the edge changes.
    One(TestId, TwigId),
    /// So are two or three. That takes one cache miss, where finding them among the sorted takes four.
    Listed(Box<SmallVec<[(TestId, TwigId); LISTED_MAX]>>),
    Many(Box<SortedDependents>),
}

#[derive(Debug, Default)]
pub(crate) struct SortedDependents {
    /// By test, then by `is_trigger`, then by threshold.
    twigs: Map<TestId, [BTreeMap<u64, Few<TwigId>>; 2]>,
    len: usize,
}

impl SortedDependents {
    /// The dependents with this test whose threshold is in the range.
    #[inline]
    pub fn find(
        &self,
        test: TestId,
        is_trigger: bool,
        thresholds: RangeInclusive<u64>,
    ) -> impl Iterator<Item = &Few<TwigId>> {
        let sorted = self
            .twigs
            .get(&test)
            .map(|both| &both[usize::from(is_trigger)])
            .filter(|it| !it.is_empty() && !thresholds.is_empty());
        // Searching for the start alone halves the cost when, as nearly always, little lies in the range.
        let onward = sorted.map(|sorted| sorted.range(thresholds.start()..)).unwrap_or_default();
        onward.take_while(move |(threshold, _)| *threshold <= thresholds.end()).map(|(_, twigs)| twigs)
    }

    fn set(&mut self, Use { test, is_trigger, threshold, twig }: Use, present: bool) {
        let both = self.twigs.entry(test).or_default();
        let sorted = &mut both[usize::from(is_trigger)];
        let twigs = sorted.entry(threshold).or_default();
        self.len -= twigs.len();
        twigs.set(twig, present);
        self.len += twigs.len();
        if twigs.is_empty() {
            sorted.remove(&threshold);
        }
        if both.iter().all(BTreeMap::is_empty) {
            self.twigs.remove(&test);
        }
    }
}

impl Dependents {
    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::None)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::None => 0,
            Self::One(..) => 1,
            Self::Listed(listed) => listed.len(),
            Self::Many(many) => many.len,
        }
    }

    #[inline]
    pub fn has_test(&self, test: TestId) -> bool {
        match self {
            Self::None => false,
            Self::One(only, _) => *only == test,
            Self::Listed(listed) => listed.iter().any(|&(own, _)| own == test),
            Self::Many(many) => many.twigs.contains_key(&test),
        }
    }

    /// Adds the dependents with this test that the edge wakes at `value`, and with `also_others` those that it does
    /// not wake.
    #[inline]
    pub fn reached(&self, test: TestId, value: u64, also_others: bool, out: &mut Vec<TwigId>) {
        match self {
            Self::None => {}
            Self::One(only, twig) => out.extend((*only == test).then_some(*twig)),
            Self::Listed(listed) => out.extend(listed.iter().filter(|&&(own, _)| own == test).map(|&(_, twig)| twig)),
            Self::Many(many) => {
                for is_trigger in [true, false].into_iter().take(1 + usize::from(also_others)) {
                    many.find(test, is_trigger, ANY_CHANGE..=value).for_each(|twigs| twigs.append_to(out));
                }
            }
        }
    }

    /// Every dependent. One with several thresholds comes several times.
    pub fn all(&self) -> Vec<TwigId> {
        let mut all = Vec::new();
        match self {
            Self::None => {}
            Self::One(_, twig) => all.push(*twig),
            Self::Listed(listed) => all.extend(listed.iter().map(|&(_, twig)| twig)),
            Self::Many(many) => many.twigs.keys().for_each(|&test| self.reached(test, u64::MAX, true, &mut all)),
        }
        all
    }

    /// `uses_of` tells how a dependent uses the edge, once they are too many to be listed.
    pub(super) fn insert(&mut self, new: Use, uses_of: impl Fn(TwigId) -> Vec<Use>) {
        let added = (new.test, new.twig);
        match self {
            Self::None => *self = Self::One(new.test, new.twig),
            Self::One(_, twig) if *twig == new.twig => {}
            Self::One(test, twig) => *self = Self::Listed(Box::new(smallvec::smallvec![(*test, *twig), added])),
            Self::Listed(listed) if listed.contains(&added) => {}
            Self::Listed(listed) if listed.len() < LISTED_MAX => listed.push(added),
            Self::Listed(listed) => {
                let mut many = Box::<SortedDependents>::default();
                listed.iter().flat_map(|&(_, twig)| uses_of(twig)).chain([new]).for_each(|each| many.set(each, true));
                *self = Self::Many(many);
            }
            Self::Many(many) => many.set(new, true),
        }
    }

    pub(super) fn remove(&mut self, old: Use) {
        match self {
            Self::One(_, twig) if *twig == old.twig => *self = Self::None,
            Self::None | Self::One(..) => {}
            Self::Listed(listed) => {
                listed.retain(|(_, twig)| *twig != old.twig);
                if let [(test, twig)] = listed[..] {
                    *self = Self::One(test, twig);
                }
            }
            Self::Many(many) => {
                many.set(old, false);
                if many.len == 0 {
                    *self = Self::None;
                }
            }
        }
    }
}
