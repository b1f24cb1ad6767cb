//! Finds the key in the data: of the columns that tell siblings apart, the one that pairs them most convincingly.

use smallvec::{SmallVec, smallvec};

use super::clues::Form;
use super::evidence::{RowPair, Stability};
use super::leftovers::{Verdict, pair_leftovers};
use super::pairs::{List, Pairs, Versions};
use super::records::{Records, is_nearly_unique};
use crate::collections::{Map, Set};
use crate::tree::NodeId;

/// Of the keys that pair any rows, only so many of the most promising are scored.
const SCORED_MAX: usize = 6;
/// Keys of two parts are tried among so many columns.
const PARTS_MAX: usize = 4;
/// Of the rows that repeat a key, the best partner is looked for among so many.
const RIVALS_MAX: usize = 8;
/// Fewer pairs than this may be chance, and say nothing of the order.
const ORDER_PAIRS_MIN: usize = 3;

struct Key {
    columns: SmallVec<[usize; 2]>,
    pairs: Vec<RowPair>,
    /// Elements that differ in it are hardly ever the same.
    is_firm: bool,
}

/// Pairs the open elements of lists that have the same name, also from one list to another. `others` have that name
/// too.
pub(crate) fn pair_by_data(versions: Versions<'_>, lists: &[List], others: &[NodeId], pairs: &mut Pairs) {
    let mut records = Records::new(versions, lists, others, pairs);
    let (key, stability) = find_key(&mut records, pairs);
    for &(old, new) in key.iter().flat_map(|key| &key.pairs) {
        let (old, new) = (&records.rows[old], &records.rows[new]);
        if old.list == new.list { pairs.pair(old.node, new.node) } else { pairs.pair_far(old.node, new.node) }
    }
    records.locate(|old| pairs.new_of(old));
    let verdict_of_key =
        |(old, new)| match &key {
            Some(key) if records.value(&key.columns, old) != 0 && records.value(&key.columns, new) != 0 => {
                if key.is_firm { Verdict::Different } else { Verdict::Doubtful }
            }
            _ => Verdict::Unknown,
        };
    pair_leftovers(&records, &stability, verdict_of_key, pairs);
}

/// The old and new elements that have the same key, where all of them are under different parents.
pub(crate) fn pair_moved_by_key(
    versions: Versions<'_>,
    (olds, news): (Vec<NodeId>, Vec<NodeId>),
    others: &[NodeId],
    pairs: &Pairs,
) -> Vec<(NodeId, NodeId)> {
    let lists = [List { open_olds: olds, ..List::default() }, List { open_news: news, ..List::default() }];
    let mut records = Records::new(versions, &lists, others, pairs);
    let found = find_key(&mut records, pairs).0.map(|key| key.pairs).unwrap_or_default();
    found.into_iter().map(|(old, new)| (records.rows[old].node, records.rows[new].node)).collect()
}

fn find_key(records: &mut Records<'_>, pairs: &Pairs) -> (Option<Key>, Stability) {
    let mut keys = keys_of_one_part(records);
    // The most promising key shows which values tend to change, and whether the elements keep their order.
    let likeliest = keys.first().map_or(&[][..], |key| &key.pairs);
    let stability = Stability::learn(records, likeliest);
    if likeliest.len() >= ORDER_PAIRS_MIN {
        let tentative: Map<_, _> =
            likeliest.iter().map(|&(old, new)| (records.rows[old].node, records.rows[new].node)).collect();
        records.locate(|old| pairs.new_of(old).or_else(|| tentative.get(&old).copied()));
    }
    let paired_most = keys.iter().map(|key| key.pairs.len()).max().unwrap_or(0);
    if 2 * paired_most < records.olds.len().min(records.news.len()) {
        keys.extend(keys_of_two_parts(records));
    }
    let scored = keys.into_iter().map(|key| (key.score(records, &stability), key));
    let best = scored.reduce(|best, next| if next.0 > best.0 { next } else { best });
    (best.map(|(_, key)| key), stability)
}

/// The most promising first.
fn keys_of_one_part(records: &Records<'_>) -> Vec<Key> {
    let is_listed = |key: &Key| records.columns[key.columns[0]].is_listed;
    let mut keys: Vec<_> =
        (0..records.columns.len()).filter_map(|column| Key::of(records, smallvec![column])).collect();
    if keys.iter().any(|key| !is_listed(key) && !key.pairs.is_empty()) {
        keys.retain(|key| !is_listed(key));
    }
    drop_ranks(records, &mut keys);
    let promise = |key: &Key| key.pairs.len() as f64 * records.columns[key.columns[0]].clues.weight();
    keys.sort_by(|a, b| promise(b).total_cmp(&promise(a)));
    let later = keys.split_off(keys.len().min(SCORED_MAX));
    keys.extend(later.into_iter().filter(|key| key.pairs.is_empty()));
    keys
}

/// A number that always stays in its place, while another key shows that the elements do not, only counts the places.
fn drop_ranks(records: &Records<'_>, keys: &mut Vec<Key>) {
    let shifted = |key: &Key| {
        key.pairs.iter().filter(|&&(old, new)| records.rows[old].position != records.rows[new].position).count()
    };
    let is_number = |key: &Key| matches!(records.columns[key.columns[0]].clues.form, Form::Count | Form::Integer);
    let is_telling = |key: &&Key| records.columns[key.columns[0]].clues.form != Form::Count;
    let shifted_most = keys.iter().filter(is_telling).map(shifted).max().unwrap_or(0);
    if shifted_most > 1 {
        keys.retain(|key| {
            key.pairs.is_empty() || !is_number(key) || shifted(key) > 0 || key.pairs.len() > 4 * shifted_most
        });
    }
}

fn keys_of_two_parts(records: &Records<'_>) -> Vec<Key> {
    let can_be_part = |&index: &usize| {
        let column = &records.columns[index];
        !column.is_unique && !column.is_listed && column.lasting > 1
    };
    let mut parts: Vec<_> = (0..records.columns.len()).filter(can_be_part).collect();
    parts.sort_by_key(|&index| (!records.columns[index].clues.is_firm(), index));
    parts.truncate(PARTS_MAX);
    let both =
        parts.iter().enumerate().flat_map(|(at, &first)| parts[at + 1..].iter().map(move |&second| [first, second]));
    both.filter_map(|columns| Key::of(records, columns.into())).filter(|key| !key.pairs.is_empty()).collect()
}

impl Key {
    /// `None` if the columns do not tell siblings apart.
    fn of(records: &Records<'_>, columns: SmallVec<[usize; 2]>) -> Option<Self> {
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

    fn score(&self, records: &Records<'_>, stability: &Stability) -> f64 {
        let of_pairs: f64 = self.pairs.iter().map(|&pair| records.score(pair, stability)).sum();
        let &[index] = &self.columns[..] else { return of_pairs };
        let column = &records.columns[index];
        let of_place = if index == 0 { 1.0 } else { -0.2 * column.depth as f64 };
        let of_list = if column.is_listed { -3.0 } else { 0.0 };
        // With this key, nothing at all would have stayed.
        let of_turnover = match self.pairs.is_empty() && !records.has_settled {
            true if column.clues.is_surely_a_key() => -1.0,
            true => -4.0,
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
