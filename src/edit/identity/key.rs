//! A column or two that could be the key: the rows that it pairs, and how much speaks for it.

use smallvec::SmallVec;

use super::clues::Form;
use super::evidence::{RowPair, Stability};
use super::records::{Records, is_nearly_unique};
use crate::collections::{Map, Set};

/// Of the rows that repeat a key, the best partner is looked for among so many.
const RIVALS_MAX: usize = 8;
/// Among so many siblings, a value is seldom unique by chance.
const LONG_LIST_MIN: usize = 8;

pub(super) struct Key {
    pub columns: SmallVec<[usize; 2]>,
    pub pairs: Vec<RowPair>,
    /// Elements that differ in it are hardly ever the same.
    pub is_firm: bool,
}

impl Key {
    /// `None` if the columns do not tell siblings apart.
    pub fn of(records: &Records<'_>, columns: SmallVec<[usize; 2]>) -> Option<Self> {
        let values: Vec<_> = (0..records.rows.len()).map(|row| records.value(&columns, row)).collect();
        let is_common = [&records.olds, &records.news]
            .into_iter()
            .all(|rows| 2 * values[rows.clone()].iter().filter(|&&value| value != 0).count() >= rows.len());
        let siblings_told_apart = is_common.then(|| siblings_told_apart(records, &values)).flatten()?;
        let first = &records.columns[columns[0]];
        let is_firm = siblings_told_apart > 0 && !first.is_listed && (columns.len() > 1 || first.clues.is_firm());
        let mut key = Self { pairs: pair_siblings(records, &values), columns, is_firm };
        if key.columns.len() == 1 && first.is_unique && records.lists.len() > 1 {
            key.pair_across_lists(records, &values);
        }
        Some(key)
    }

    fn pair_across_lists(&mut self, records: &Records<'_>, values: &[u64]) {
        let column = &records.columns[self.columns[0]];
        let olds: Map<_, _> =
            records.olds.clone().filter(|&old| column.holders[old] == 1).map(|old| (values[old], old)).collect();
        let alike = records.news.clone().filter_map(|new| Some((*olds.get(&values[new])?, new)));
        let has_moved = |&(old, new): &RowPair| records.rows[old].list != records.rows[new].list;
        let is_firm = column.clues.is_firm() && !column.is_listed;
        let is_sure = |&pair: &RowPair| {
            let comparison = records.compare(pair);
            is_firm || (comparison.differences == 0 && comparison.compared > 1)
        };
        self.pairs.extend(alike.filter(has_moved).filter(is_sure));
    }

    /// Whether it also pairs a good part of the rows that `rival` leaves open. The rival is then a value that changes,
    /// such as the trip of a vehicle, however much it looks like a key.
    pub fn outlasts(&self, rival: &Self, records: &Records<'_>) -> bool {
        let &[index] = &self.columns[..] else { return false };
        let column = &records.columns[index];
        let lead = self.pairs.len().saturating_sub(rival.pairs.len());
        if lead == 0 || column.is_listed || !column.clues.is_firm() || column.clues.form == Form::Count {
            return false;
        }
        let of_rival: Set<_> = rival.pairs.iter().collect();
        let own = || self.pairs.iter().filter(|pair| !of_rival.contains(pair));
        let open = records.olds.len().min(records.news.len()) - (self.pairs.len() - own().count());
        let siblings = records.news.len() + records.settled;
        let is_beyond_chance = match lead {
            1 => siblings >= LONG_LIST_MIN && own().any(|&pair| records.score_of_place(pair) > 0.0),
            _ => siblings > 2,
        };
        is_beyond_chance && 5 * lead >= open
    }

    pub fn score(&self, records: &Records<'_>, stability: &Stability) -> f64 {
        let of_pairs: f64 = self.pairs.iter().map(|&pair| records.score(pair, stability)).sum();
        let &[index] = &self.columns[..] else { return of_pairs };
        let column = &records.columns[index];
        let of_place = if index == 0 { 1.0 } else { -0.2 * column.depth as f64 };
        let of_list = if column.is_listed { -3.0 } else { 0.0 };
        // With this key, nothing at all would have stayed. That is usual in a short list, and rare in a long one.
        let shortness = 1.0 / records.news.len() as f64;
        let of_turnover = match self.pairs.is_empty() && records.settled == 0 {
            true if column.clues.is_surely_a_key() && column.is_listed => -1.0,
            true if column.clues.is_surely_a_key() => -1.0 + 12.0 * shortness,
            true => -4.0 + 4.0 * shortness,
            false => 0.0,
        };
        column.clues.weight() + of_place + of_list + of_turnover + of_pairs
    }
}

/// How many rows have a value, beyond the first of each list. `None` if too many repeat that of a sibling.
fn siblings_told_apart(records: &Records<'_>, values: &[u64]) -> Option<usize> {
    let mut told_apart = 0;
    for side in 0..2 {
        let (mut seen, mut lists, mut repeats) = (Set::default(), Set::default(), 0);
        for (row, &value) in records.rows.iter().zip(values).filter(|(row, value)| row.sides[side] && **value != 0) {
            lists.insert(row.list);
            repeats += usize::from(!seen.insert((row.list, value)));
            if !is_nearly_unique(repeats, values.len()) {
                return None;
            }
        }
        let later_siblings = seen.len() + repeats - lists.len();
        if !is_nearly_unique(repeats, later_siblings) {
            return None;
        }
        told_apart = told_apart.max(later_siblings);
    }
    Some(told_apart)
}

fn pair_siblings(records: &Records<'_>, values: &[u64]) -> Vec<RowPair> {
    let mut waiting = Map::<_, SmallVec<[usize; 1]>>::default();
    for old in records.olds.clone().rev().filter(|&old| values[old] != 0) {
        waiting.entry((records.rows[old].list, values[old])).or_default().push(old);
    }
    let partner_of = |new: usize| {
        let rivals = waiting.get_mut(&(records.rows[new].list, values[new]))?;
        let nearest = (0..rivals.len()).rev().take(RIVALS_MAX);
        let best = match rivals.len() {
            1 => 0,
            _ => nearest.min_by_key(|&at| records.compare((rivals[at], new)).differences)?,
        };
        Some((rivals.remove(best), new))
    };
    records.news.clone().filter_map(partner_of).collect()
}
