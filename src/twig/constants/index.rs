//! Finds the twigs whose test a value passes, without looking at the others.

use std::collections::BTreeSet;

use super::keywords::Keywords;
use super::node_value::NodeValue;
use super::value_test::{Direction, ValueTest};
use crate::collections::{Few, Map, set_member};
use crate::tree::ValueKey;
use crate::twig::ids::TwigId;

/// The twigs of one node test that a value wakes. It may name too many, since each is then evaluated.
#[derive(Debug, Default)]
pub(crate) struct ValueIndex {
    equal: Map<ValueKey, Few<TwigId>>,
    /// No text in `equal` is longer.
    longest: usize,
    numbers: usize,
    /// Pairs of a test and a twig.
    triggers: usize,
    bounds: BTreeSet<(Direction, u64, TwigId)>,
    keywords: Keywords,
}

impl ValueIndex {
    pub fn can_hold(test: &ValueTest) -> bool {
        !matches!(test, ValueTest::Matches(_)) && !matches!(test, ValueTest::Has(_, part) if part.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.equal.is_empty() && self.bounds.is_empty() && self.keywords.is_empty()
    }

    pub fn set(&mut self, test: &ValueTest, twig: TwigId, present: bool) {
        // A twig can have one test twice, and its first removal may have emptied and replaced the index.
        self.triggers = self.triggers.saturating_add_signed(if present { 1 } else { -1 });
        match *test {
            ValueTest::Equals(ref text) => self.longest = self.longest.max(text.len()),
            ValueTest::EqualsNumber(_) => self.numbers += usize::from(present),
            ValueTest::AtLeast(direction, score) if present => drop(self.bounds.insert((direction, score, twig))),
            ValueTest::AtLeast(direction, score) => drop(self.bounds.remove(&(direction, score, twig))),
            ValueTest::Has(placement, ref part) => self.keywords.set(part, placement, twig, present),
            ValueTest::Matches(_) => {}
        }
        if let Some(key) = test.key() {
            set_member(&mut self.equal, key, twig, present);
        }
    }

    /// All its twigs, if they are fewer than `count`.
    #[inline]
    pub fn all_if_fewer(&self, count: usize) -> Option<Vec<TwigId>> {
        (self.triggers < count).then(|| {
            let mut all: Vec<_> = self.bounds.iter().map(|&(.., twig)| twig).collect();
            self.equal.values().chain(self.keywords.all()).for_each(|twigs| twigs.append_to(&mut all));
            all
        })
    }

    #[inline]
    pub fn wake(&self, value: &mut NodeValue<'_>, out: &mut Vec<TwigId>) {
        if !self.equal.is_empty() {
            if self.numbers > 0 {
                value.number();
            }
            value.beyond(self.longest);
            if let Some(twigs) = value.whole().and_then(|text| self.equal.get(&ValueKey::of_text(text))) {
                twigs.append_to(out);
            }
        }
        if !self.bounds.is_empty() {
            // Those of dates sort last.
            let has_dates = self.bounds.last().is_some_and(|(direction, ..)| direction.is_of_dates());
            for direction in Direction::ALL.into_iter().filter(|direction| has_dates || !direction.is_of_dates()) {
                let passed = (direction, 0, TwigId::MIN)..=(direction, direction.score_of(value), TwigId::MAX);
                out.extend(self.bounds.range(passed).map(|&(.., twig)| twig));
            }
        }
        if !self.keywords.is_empty() {
            self.keywords.find(value.beyond(usize::MAX), out);
        }
    }
}
