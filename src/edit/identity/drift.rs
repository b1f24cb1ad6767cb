//! Records without a key, such as vehicles that only have a route and a position, or the rows of a departure board.
//! Their amounts drift from one version to the next, so near amounts say more of them than equal ones.

use super::evidence::RowPair;
use super::records::Records;
use crate::collections::keyed_hash;

/// Partners are looked for by so many amounts, and by each among so many rows on either side of it.
const SEARCHED_MAX: usize = 4;
const NEIGHBOURS: usize = 4;
/// Two values that are this share of their column's range apart speak neither for a pair nor against it.
const NEUTRAL_DISTANCE: f64 = 0.2;
const NEARNESS_MAX: f64 = 4.0;
/// A value that has moved so many times as far as most in its column belongs to another record.
const JUMP_FACTOR: f64 = 4.0;
/// Fewer pairs than this do not show how far values usually move.
const USUAL_PAIRS_MIN: usize = 4;

/// A column of amounts.
struct Amounts {
    /// By row. NaN where there is none.
    values: Vec<f64>,
    range: f64,
    /// The least that a value can move: 1 for whole numbers.
    grain: f64,
}

/// Pairs the open siblings that have the same labels and near amounts.
pub(super) fn pair_by_drift(records: &Records<'_>) -> Vec<RowPair> {
    let amounts = Amounts::all_of(records);
    let nearness = |pair| amounts.iter().map(|column| column.nearness(pair)).sum::<f64>();
    let mut candidates: Vec<_> = neighbours(records, &amounts).into_iter().map(|pair| (nearness(pair), pair)).collect();
    candidates.retain(|&(nearness, _)| nearness > 0.0);
    candidates.sort_by(|a, b| b.0.total_cmp(&a.0));

    let (mut is_taken, mut pairs) = (vec![false; records.news.end], Vec::new());
    for (_, (old, new)) in candidates {
        if !is_taken[old] && !is_taken[new] {
            (is_taken[old], is_taken[new]) = (true, true);
            pairs.push((old, new));
        }
    }
    let limits: Vec<_> = amounts.iter().map(|column| column.jump(&pairs)).collect();
    pairs.retain(|&pair| !amounts.iter().zip(&limits).any(|(column, &limit)| column.distance(pair) > limit));
    pairs
}

/// Each once, the old and new rows that have the same labels, and are next to each other in the order of an amount.
fn neighbours(records: &Records<'_>, amounts: &[Amounts]) -> Vec<RowPair> {
    let labels = |row: usize| {
        let values = records.columns.iter().filter(|column| column.clues.is_label()).map(|column| column.values[row]);
        values.fold(records.rows[row].list as u64, |all, value| keyed_hash((all, value)))
    };
    let labels: Vec<_> = (0..records.news.end).map(labels).collect();
    let mut found = Vec::new();
    for column in amounts.iter().take(SEARCHED_MAX) {
        let order = |a: usize, b: usize| labels[a].cmp(&labels[b]).then(column.values[a].total_cmp(&column.values[b]));
        let mut olds: Vec<_> = records.olds.clone().collect();
        olds.sort_by(|&a, &b| order(a, b));
        for new in records.news.clone() {
            let place = olds.partition_point(|&old| order(old, new).is_lt());
            let near = &olds[place.saturating_sub(NEIGHBOURS)..olds.len().min(place + NEIGHBOURS)];
            found.extend(near.iter().filter(|&&old| labels[old] == labels[new]).map(|&old| (old, new)));
        }
    }
    found.sort_unstable();
    found.dedup();
    found
}

impl Amounts {
    /// The columns whose amounts are not all the same. Those with fractions come first, as they tell the most.
    fn all_of(records: &Records<'_>) -> Vec<Self> {
        let mut all: Vec<_> = records.amounts().into_iter().map(Self::new).filter(|it| it.range > 0.0).collect();
        all.sort_by(|a, b| a.grain.total_cmp(&b.grain));
        all
    }

    fn new(values: Vec<f64>) -> Self {
        let present = || values.iter().copied().filter(|value| !value.is_nan());
        let range = present().fold(f64::MIN, f64::max) - present().fold(f64::MAX, f64::min);
        let grain = if present().all(|value| value.fract() == 0.0) { 1.0 } else { 0.0 };
        Self { values, range, grain }
    }

    /// NaN if a row has no value.
    fn distance(&self, (old, new): RowPair) -> f64 {
        (self.values[old] - self.values[new]).abs()
    }

    /// As log odds. Any value may jump, so a long way counts only a little against a pair.
    fn nearness(&self, pair: RowPair) -> f64 {
        match self.distance(pair) {
            distance if distance.is_nan() => 0.0,
            distance => {
                let share = distance.max(self.grain / 2.0) / self.range;
                (0.5 + 0.5 * NEUTRAL_DISTANCE / share).ln().min(NEARNESS_MAX)
            }
        }
    }

    /// The distance beyond which a value has jumped, to judge by these pairs.
    fn jump(&self, pairs: &[RowPair]) -> f64 {
        let mut moves: Vec<_> = pairs.iter().map(|&pair| self.distance(pair)).filter(|&it| it > 0.0).collect();
        if moves.len() < USUAL_PAIRS_MIN {
            return f64::INFINITY;
        }
        moves.sort_by(f64::total_cmp);
        JUMP_FACTOR * moves[moves.len() * 2 / 3]
    }
}
