//! For each member of a table, the measure of one view's rows that hold for it.

use std::collections::BTreeMap;

use super::constant::Slot;
use super::counts::{CountLimits, Counts};
use super::moved::Moved;
use super::selected::Selected;
use super::template::Measure;
use crate::collections::Map;
use crate::tree::{number_of_score, score_of};
use crate::xpath::{ExactSum, SOLUTIONS_CAP};

#[derive(Debug)]
pub(super) enum Tally {
    Counts(Counts),
    Nodes(Box<Selected>),
    /// With the number of terms.
    Sums(Map<Slot, (ExactSum, u32)>),
    /// How many rows have each score.
    Scores(Map<Slot, BTreeMap<u64, u32>>),
}

/// What one node's row does to a member.
#[derive(Clone, Copy)]
pub(super) struct Change {
    /// The row's weight before and after.
    pub weights: [f64; 2],
    /// The number that a sum or an extreme takes from the node.
    pub number: f64,
}

impl Change {
    /// For a tally that [is a count](Tally::is_count): so many rows have come.
    pub fn of_count(rows: f64) -> Self {
        Self { weights: [0.0, rows], number: f64::NAN }
    }

    fn is_arrival(self) -> bool {
        self.weights[0] == 0.0
    }
}

impl Tally {
    pub fn new(measure: &Measure) -> Self {
        match measure {
            Measure::Nodes | Measure::Holders(_) => Self::Nodes(Box::default()),
            Measure::Sum(_) | Measure::Average => Self::Sums(Map::default()),
            Measure::Extreme { .. } => Self::Scores(Map::default()),
            Measure::Exists | Measure::Count | Measure::Joined { .. } => Self::Counts(Counts::default()),
        }
    }

    /// Adds to `moved` the members whose measure may have changed.
    pub fn apply(&mut self, slots: &[Slot], change: Change, limits: &CountLimits, moved: &mut Moved) {
        let sign = if change.is_arrival() { 1 } else { -1 };
        let present = slots.iter().copied().filter(|&slot| !limits.has_left(slot));
        match self {
            Self::Counts(counts) => {
                counts.add(slots, change.weights[1] as i64 - change.weights[0] as i64, limits, moved)
            }
            Self::Nodes(_) => unreachable!("nodes are counted one by one"),
            Self::Sums(sums) => {
                for slot in present.inspect(|&slot| moved.insert(slot)) {
                    let (sum, terms) = sums.entry(slot).or_default();
                    sum.add(change.number, sign);
                    *terms = terms.strict_add_signed(sign);
                    if *terms == 0 {
                        sums.remove(&slot);
                    }
                }
            }
            Self::Scores(all) => {
                let score = score_of(change.number);
                for slot in present.inspect(|&slot| moved.insert(slot)) {
                    let scores = all.entry(slot).or_default();
                    let count = scores.entry(score).or_default();
                    *count = count.strict_add_signed(sign);
                    if *count == 0 && scores.remove(&score).is_some() && scores.is_empty() {
                        all.remove(&slot);
                    }
                }
            }
        }
    }

    /// Whether it only adds weights up, so that it does not matter which nodes they come from.
    pub fn is_count(&self) -> bool {
        matches!(self, Self::Counts(_))
    }

    pub fn forget(&mut self, slot: Slot) {
        match self {
            Self::Counts(counts) => counts.set(slot, 0),
            Self::Nodes(selected) => selected.forget(slot),
            Self::Sums(sums) => drop(sums.remove(&slot)),
            Self::Scores(scores) => drop(scores.remove(&slot)),
        }
    }

    /// The sum of the weights, the number of nodes or terms, or the greatest score. 0 if no row holds.
    pub fn weight(&self, slot: Slot) -> u64 {
        match self {
            Self::Counts(counts) => Some(counts.get(slot).min(SOLUTIONS_CAP.into()) as u64),
            Self::Nodes(selected) => Some(selected.nodes(slot).len() as u64),
            Self::Sums(sums) => sums.get(&slot).map(|&(_, terms)| terms.into()),
            Self::Scores(scores) => scores.get(&slot).and_then(|scores| scores.keys().next_back().copied()),
        }
        .unwrap_or(0)
    }

    /// What the measure's function gives in XPath.
    pub fn number(&self, measure: &Measure, slot: Slot) -> Option<f64> {
        let weight = self.weight(slot);
        let sum = if let Self::Sums(sums) = self { sums.get(&slot).map(|(sum, _)| sum.total()) } else { None };
        match measure {
            Measure::Sum(_) => sum.or(Some(0.0)),
            Measure::Average => sum.map(|sum| sum / weight as f64),
            Measure::Extreme { is_least, .. } => {
                (weight > 0).then(|| if *is_least { 0.0 - number_of_score(weight) } else { number_of_score(weight) })
            }
            _ => Some(weight as f64),
        }
    }

    pub fn selected(&self) -> Option<&Selected> {
        if let Self::Nodes(selected) = self { Some(selected) } else { None }
    }
}
