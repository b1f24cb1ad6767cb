//! Finds the key in the data: of the columns that tell siblings apart, the one that pairs them most convincingly.

use smallvec::smallvec;

use super::clues::{Clues, Form};
use super::drift::pair_by_drift;
use super::evidence::{RowPair, Stability};
use super::key::Key;
use super::leftovers::{Verdict, pair_leftovers};
use super::pairs::{List, Pairs, Versions};
use super::records::Records;
use crate::collections::Map;
use crate::tree::NodeId;

/// Of the keys that pair any rows, only so many of the most promising are scored.
const SCORED_MAX: usize = 6;
/// Keys of two parts are tried among so many columns.
const PARTS_MAX: usize = 4;
/// Fewer pairs than this may be chance, and say nothing of the order.
const ORDER_PAIRS_MIN: usize = 3;

/// Pairs the open elements of lists that have the same name, also from one list to another. `others` have that name
/// too.
pub(crate) fn pair_by_data(versions: Versions<'_>, lists: &[List], others: &[NodeId], pairs: &mut Pairs) {
    let mut records = Records::new(versions, lists, others, pairs);
    let (mut key, mut stability) = find_key(&mut records, pairs);
    let drifted = drifted_rather(&records, key.as_ref());
    if !drifted.is_empty() {
        (key, stability) = (None, Stability::learn(&records, &drifted));
    }
    for &(old, new) in key.iter().flat_map(|key| &key.pairs).chain(&drifted) {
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

/// The pairs of near amounts, if they explain the rows much better than the key, whose equal values are then chance.
fn drifted_rather(records: &Records<'_>, key: Option<&Key>) -> Vec<RowPair> {
    let clues = || key.iter().flat_map(|key| &key.columns).map(|&column| records.columns[column].clues);
    let is_label = key.is_some() && clues().all(Clues::is_label);
    let pairs_to_beat = match key {
        None => 0,
        Some(key) if clues().any(|clues| clues.form == Form::Quantity) => key.pairs.len(),
        Some(key) => 2 * key.pairs.len() + records.settled,
    };
    if is_label || records.columns.len() < 2 || pairs_to_beat >= records.olds.len().min(records.news.len()) {
        return Vec::new();
    }
    Some(pair_by_drift(records)).filter(|pairs| pairs.len() > pairs_to_beat).unwrap_or_default()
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
    let mut scored: Vec<_> = keys.into_iter().map(|key| (key.score(records, &stability), key)).collect();
    scored.sort_by(|a, b| b.0.total_cmp(&a.0));
    let keys = scored.into_iter().map(|(_, key)| key);
    (keys.reduce(|best, next| if next.outlasts(&best, records) { next } else { best }), stability)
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
