//! For each member of a table, the measure of one view's rows that hold for it.

use std::collections::BTreeMap;

use super::constant::Slot;
use super::selected::Selected;
use super::template::Measure;
use crate::collections::Map;
use crate::tree::{number_of_score, score_of};
use crate::xpath::{ExactSum, SOLUTIONS_CAP};

/// Counts are kept in an array once so many members have one, and they are an eighth of the table.
const DENSE_MIN: usize = 64;

#[derive(Debug)]
pub(super) enum Tally {
    /// Wide enough for the greatest weight on every node.
    Sparse(Map<Slot, u128>),
    Dense(Vec<u128>),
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
            Measure::Exists | Measure::Count | Measure::Joined { .. } => Self::Sparse(Map::default()),
        }
    }

    /// Adds to `moved` the members whose measure may have changed. `counts_max` is the table's.
    pub fn apply(&mut self, slots: &[Slot], change: Change, counts_max: &[u64], moved: &mut Moved) {
        let (sign, slots_max) = (if change.is_arrival() { 1 } else { -1 }, counts_max.len());
        let slots = slots.iter().copied().filter(|&slot| counts_max[slot as usize] > 0);
        let amount = i128::from(change.weights[1] as i64 - change.weights[0] as i64);
        let mut add = |slot: Slot, count: &mut u128| {
            let before = std::mem::replace(count, count.strict_add_signed(amount));
            if before.min(*count) < counts_max[slot as usize].into() {
                moved.insert(slot);
            }
        };
        match self {
            Self::Dense(counts) => {
                counts.resize(slots_max.max(counts.len()), 0);
                slots.for_each(|slot| add(slot, &mut counts[slot as usize]));
            }
            Self::Sparse(counts) => {
                for slot in slots {
                    let count = counts.entry(slot).or_default();
                    add(slot, count);
                    if *count == 0 {
                        counts.remove(&slot);
                    }
                }
                if counts.len() > DENSE_MIN.max(slots_max / 8) {
                    *self = Self::Dense(
                        (0..slots_max as Slot).map(|slot| counts.get(&slot).copied().unwrap_or(0)).collect(),
                    );
                }
            }
            Self::Nodes(_) => unreachable!("nodes are counted one by one"),
            Self::Sums(sums) => {
                for slot in slots.inspect(|&slot| moved.insert(slot)) {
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
                for slot in slots.inspect(|&slot| moved.insert(slot)) {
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
        matches!(self, Self::Sparse(_) | Self::Dense(_))
    }

    pub fn forget(&mut self, slot: Slot) {
        match self {
            Self::Sparse(counts) => drop(counts.remove(&slot)),
            Self::Dense(counts) => counts.get_mut(slot as usize).into_iter().for_each(|count| *count = 0),
            Self::Nodes(selected) => selected.forget(slot),
            Self::Sums(sums) => drop(sums.remove(&slot)),
            Self::Scores(scores) => drop(scores.remove(&slot)),
        }
    }

    /// The sum of the weights, the number of nodes or terms, or the greatest score. 0 if no row holds.
    pub fn weight(&self, slot: Slot) -> u64 {
        let capped = |count: &u128| (*count).min(SOLUTIONS_CAP.into()) as u64;
        match self {
            Self::Sparse(counts) => counts.get(&slot).map(capped),
            Self::Dense(counts) => counts.get(slot as usize).map(capped),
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

/// A set of slots that is quick to add to, and costs nothing to empty.
#[derive(Default)]
pub(super) struct Moved {
    slots: Vec<Slot>,
    is_in: Vec<bool>,
}

impl Moved {
    #[inline]
    pub fn insert(&mut self, slot: Slot) {
        if self.is_in.len() <= slot as usize {
            self.is_in.resize(slot as usize + 1, false);
        }
        if !std::mem::replace(&mut self.is_in[slot as usize], true) {
            self.slots.push(slot);
        }
    }

    pub fn drain(&mut self) -> impl Iterator<Item = Slot> {
        self.slots.iter().for_each(|&slot| self.is_in[slot as usize] = false);
        self.slots.drain(..)
    }
}
