//! How much speaks for two rows being one element.
//!
//! A score is a sum of log odds, as in record linkage. A shared value counts for more the rarer it is, and a changed
//! one counts against by how seldom its column changes in the pairs that are likeliest.

use super::clues::Form;
use super::records::{Column, Records};

/// Values often change together, so many changes say little more than a few. Those of keys count apart.
const CHANGES_SCORE_MIN: f64 = -3.0;
/// So that a pair which is beyond doubt counts the same, however many values it shares.
const SCORE_MAX: f64 = 8.0;
const IN_PLACE_SCORE_MAX: f64 = 2.0;
const OUT_OF_PLACE_SCORE: f64 = -2.0;
const OTHER_PARENT_SCORE: f64 = -1.0;

/// An open old row, and an open new one.
pub(super) type RowPair = (usize, usize);

#[derive(Default)]
pub(super) struct Comparison {
    /// Columns in which either row has a value.
    pub compared: usize,
    pub differences: usize,
    /// Those that are not in a list inside the element.
    pub own_differences: usize,
    /// Shared values that no other row has. A small number is soon used again, and does not count.
    pub rare: usize,
}

/// By column, how often it agrees and how often it differs.
pub(super) struct Stability(Vec<[usize; 2]>);

impl Stability {
    pub fn learn(records: &Records<'_>, pairs: &[RowPair]) -> Self {
        let of_column = |column: &Column| {
            let values = pairs.iter().map(|&(old, new)| (column.values[old], column.values[new]));
            values.filter(|&values| values != (0, 0)).fold([0; 2], |mut counts, (old, new)| {
                counts[usize::from(old != new)] += 1;
                counts
            })
        };
        Self(records.columns.iter().map(of_column).collect())
    }

    fn score_of_change(&self, index: usize, column: &Column) -> f64 {
        let [agreements, changes] = self.0[index];
        // The pair in question may be among those that were counted, and must not vouch for itself.
        let changes = changes.saturating_sub(1) as f64 + 0.5;
        let presumed_agreements = (column.clues.weight() - 2.5).max(0.5);
        (changes / (changes + agreements as f64 + presumed_agreements)).ln()
    }
}

impl Records<'_> {
    pub fn compare(&self, (old, new): RowPair) -> Comparison {
        let mut comparison = Comparison::default();
        for column in self.columns.iter().filter(|column| column.values[old] != 0 || column.values[new] != 0) {
            let differs = column.values[old] != column.values[new];
            comparison.compared += 1;
            comparison.differences += usize::from(differs);
            comparison.own_differences += usize::from(differs && !column.is_listed);
            let is_rare = column.is_rare(old) && column.clues.form != Form::Count;
            comparison.rare += usize::from(!differs && is_rare);
        }
        comparison
    }

    pub fn score(&self, (old, new): RowPair, stability: &Stability) -> f64 {
        let (mut shared, mut changes, mut key_changes) = (0.0, 0.0, 0.0);
        for (index, column) in self.columns.iter().enumerate() {
            match (column.values[old], column.values[new]) {
                (0, 0) => {}
                (before, after) if before == after => shared += self.score_of_shared_value(column, old),
                _ if column.is_unique && column.clues.is_surely_a_key() => {
                    key_changes += stability.score_of_change(index, column)
                }
                _ => changes += stability.score_of_change(index, column),
            }
        }
        (shared + changes.max(CHANGES_SCORE_MIN) + key_changes.max(CHANGES_SCORE_MIN) + self.score_of_place((old, new)))
            .min(SCORE_MAX)
    }

    fn score_of_shared_value(&self, column: &Column, row: usize) -> f64 {
        let new_side = self.rows.len() - self.olds.len();
        let by_frequency = (new_side as f64 / f64::from(column.holders[row])).ln().clamp(0.0, 3.0);
        // Among a few rows, any value may be unique by chance.
        let by_rarity = column.clues.weight().min(0.5 + 2.0 * (new_side as f64).ln());
        let score = if column.is_rare(row) { by_rarity } else { by_frequency };
        // What is in an inner list may have come from another element.
        if column.is_listed { score / 2.0 } else { score }
    }

    pub fn score_of_place(&self, (old, new): RowPair) -> f64 {
        let (old, new) = (&self.rows[old], &self.rows[new]);
        let order = self.orders[old.list];
        if old.list != new.list {
            OTHER_PARENT_SCORE
        } else if (0..2).any(|side| old.neighbours[side] == new.neighbours[side]) {
            (order.paired as f64 + 1.0).ln().min(IN_PLACE_SCORE_MAX)
        } else if order.is_kept {
            OUT_OF_PLACE_SCORE
        } else {
            0.0
        }
    }
}
