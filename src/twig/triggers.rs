//! Chooses what wakes a twig: its most selective term.
//!
//! A million `person[@id="…"][phone]` share the edge `phone`. Each is woken by its own `@id` instead, and looks at
//! `phone` only on the nodes where it is awake.

use smallvec::{SmallVec, smallvec};

use super::constants::{ValueIndex, ValueTest};
use super::graph::Graph;
use super::ids::TwigId;
use super::term::{Link, Rarity, Term};

/// A twig holds on a node only if one of its triggers does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trigger<'a> {
    Edge(&'a Link),
    Value(&'a ValueTest),
}

pub(crate) type Triggers<'a> = SmallVec<[Trigger<'a>; 2]>;

impl Graph {
    pub fn triggers(&self, id: TwigId) -> Option<Triggers<'_>> {
        let twig = self.twig(id);
        Some(self.triggers_of(twig.terms.get(twig.trigger as usize)?)?.1)
    }

    /// How rare the term is and what shows that it may hold, unless it can hold with nothing to show.
    pub(super) fn triggers_of<'a>(&self, term: &'a Term<Link>) -> Option<(Rarity, Triggers<'a>)> {
        match term {
            Term::Branch(link) => {
                let own = if link.at_least > 1 { Rarity::Bounded } else { Rarity::Structural };
                Some((own.min(self.twig(link.edge.twig()).rarity), smallvec![Trigger::Edge(link)]))
            }
            Term::Value(test) if ValueIndex::can_hold(test) => {
                let rarity = match **test {
                    ValueTest::Equals(_) | ValueTest::EqualsNumber(_) => Rarity::Keyed,
                    ValueTest::Has(..) => Rarity::Keyword,
                    _ => Rarity::Bounded,
                };
                Some((rarity, smallvec![Trigger::Value(test)]))
            }
            Term::Any(choices) => {
                choices.iter().try_fold((Rarity::Keyed, Triggers::new()), |(rarity, mut all), terms| {
                    let (own, triggers) =
                        terms.iter().filter_map(|term| self.triggers_of(term)).min_by_key(|found| found.0)?;
                    all.extend(triggers);
                    Some((rarity.max(own), all))
                })
            }
            _ => None,
        }
    }

    /// The index of the term that is to wake the twig. Among equally rare ones, that with the least shared edges.
    pub(super) fn choose_trigger(&self, terms: &[Term<Link>]) -> Option<(Rarity, usize)> {
        let sharers = |trigger: &Trigger<'_>| match trigger {
            Trigger::Edge(link) => self.dependents(link.edge).len(),
            Trigger::Value(_) => 0,
        };
        let ranked = terms.iter().enumerate().filter_map(|(index, term)| {
            self.triggers_of(term)
                .map(|(rarity, triggers)| (rarity, triggers.iter().map(sharers).sum::<usize>(), index))
        });
        ranked.min().map(|(rarity, _, index)| (rarity, index))
    }
}
