//! The twigs that read one edge, sorted so that a change of the edge finds just those it can affect.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::dispatch::TestId;
use super::graph::TwigId;

/// The threshold of a user that any change of the edge affects.
pub(crate) const ANY_CHANGE: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Use {
    pub test: TestId,
    /// The twig cannot hold unless this edge, or another of its triggers, reaches the threshold.
    pub is_trigger: bool,
    pub threshold: u64,
    pub twig: TwigId,
}

#[derive(Debug, Default)]
pub(crate) enum Users {
    #[default]
    None,
    /// Most edges have one user, which is simply evaluated whenever the edge changes.
    One(TestId, TwigId),
    Many(Box<BTreeSet<Use>>),
}

impl Users {
    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::None)
    }

    #[inline]
    pub fn only(&self) -> Option<TwigId> {
        if let Self::One(_, twig) = self { Some(*twig) } else { None }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::None => 0,
            Self::One(..) => 1,
            Self::Many(uses) => uses.len(),
        }
    }

    #[inline]
    pub fn has_test(&self, test: TestId) -> bool {
        match self {
            Self::None => false,
            Self::One(only, _) => *only == test,
            Self::Many(uses) => match uses.first().zip(uses.last()).map(|(first, last)| (first.test, last.test)) {
                Some((first, last)) if first < test && test < last => uses.range(of_test(test)).next().is_some(),
                ends => ends.is_some_and(|(first, last)| test == first || test == last),
            },
        }
    }

    /// The users with this test whose threshold is in the range.
    #[inline]
    pub fn find(
        &self,
        test: TestId,
        is_trigger: bool,
        thresholds: RangeInclusive<u64>,
    ) -> impl Iterator<Item = TwigId> {
        let (one, many) = match self {
            Self::One(only, twig) if *only == test && is_trigger => (Some(*twig), None),
            Self::Many(uses) if !thresholds.is_empty() => {
                let at = |threshold, twig| Use { test, is_trigger, threshold, twig };
                (None, Some(uses.range(at(*thresholds.start(), TwigId::MIN)..=at(*thresholds.end(), TwigId::MAX))))
            }
            _ => (None, None),
        };
        one.into_iter().chain(many.into_iter().flatten().map(|found| found.twig))
    }

    /// Every user. One with several thresholds comes several times.
    pub fn all(&self) -> Vec<TwigId> {
        match self {
            Self::None => Vec::new(),
            Self::One(_, twig) => vec![*twig],
            Self::Many(uses) => uses.iter().map(|found| found.twig).collect(),
        }
    }

    /// `uses_of` tells how the only user so far uses the edge, when a second one comes.
    pub(super) fn insert(&mut self, new: Use, uses_of: impl FnOnce(TwigId) -> Vec<Use>) {
        match self {
            Self::None => *self = Self::One(new.test, new.twig),
            Self::One(_, twig) if *twig == new.twig => {}
            Self::One(_, twig) => *self = Self::Many(Box::new(uses_of(*twig).into_iter().chain([new]).collect())),
            Self::Many(uses) => drop(uses.insert(new)),
        }
    }

    pub(super) fn remove(&mut self, old: Use) {
        let is_left_empty = match self {
            Self::None => true,
            Self::One(_, twig) => *twig == old.twig,
            Self::Many(uses) => {
                uses.remove(&old);
                uses.is_empty()
            }
        };
        if is_left_empty {
            *self = Self::None;
        }
    }
}

fn of_test(test: TestId) -> RangeInclusive<Use> {
    Use { test, is_trigger: false, threshold: 0, twig: TwigId::MIN }..=Use {
        test,
        is_trigger: true,
        threshold: u64::MAX,
        twig: TwigId::MAX,
    }
}
