//! Elements that no key has paired are the same only on evidence, or where nothing could tell them apart.

use super::clues::{Clues, Form, Naming};
use super::details::Detail;
use super::evidence::{RowPair, Stability};
use super::lone::is_same_lone_element;
use super::pairs::Pairs;
use super::records::Records;
use crate::collections::{Map, Set};

/// About what one rare text and the same place are worth, against two changes.
const SCORE_MIN: f64 = 2.5;

/// What the key says of two rows that it has not paired.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    /// There is no key, or one of the rows lacks it.
    Unknown,
    /// They differ in a key such as a title, which may have been edited.
    Doubtful,
    Different,
}

/// How two rows stand among their paired siblings.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    /// Each is the only open row after the same sibling.
    AloneInPlace,
    InPlace,
    Apart,
}

pub(super) fn pair_leftovers(
    records: &Records<'_>,
    stability: &Stability,
    verdict_of_key: impl Fn(RowPair) -> Verdict,
    pairs: &mut Pairs,
) {
    let olds: Vec<_> = records.olds.clone().filter(|&old| pairs.new_of(records.rows[old].node).is_none()).collect();
    let news: Vec<_> = records.news.clone().filter(|&new| pairs.old_of(records.rows[new].node).is_none()).collect();
    let mut candidates = in_the_same_place(records, &olds, &news);
    candidates.extend(sharing_a_rare_value(records, &olds, &news).into_iter().map(|pair| (pair, Standing::Apart)));
    candidates.sort_unstable();
    candidates.dedup_by_key(|(pair, _)| *pair);
    let scored = candidates.into_iter().map(|(pair, standing)| (records.score(pair, stability), pair, standing));
    let mut same: Vec<_> = scored
        .filter(|&(score, pair, standing)| is_same(records, pair, standing, verdict_of_key(pair), score))
        .collect();
    same.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (old, new) in same.into_iter().map(|(_, (old, new), _)| (records.rows[old].node, records.rows[new].node)) {
        if pairs.are_free(old, new) {
            pairs.pair(old, new);
        }
    }
}

fn is_same(records: &Records<'_>, pair @ (old, new): RowPair, standing: Standing, key: Verdict, score: f64) -> bool {
    let (comparison, is_in_place) = (records.compare(pair), standing != Standing::Apart);
    if key != Verdict::Different && records.lists[records.rows[old].list].is_lone() {
        return is_same_lone_element(records.versions, records.rows[old].node, records.rows[new].node);
    }
    if is_in_place && comparison.own_differences == 0 && hold_the_same_things(records, pair) {
        return true;
    }
    if is_in_place && comparison.compared == 1 {
        return is_plain_value(&records.details_of(new), standing, key);
    }
    let agrees_in_all_else = comparison.differences == 1;
    let is_convincing = comparison.rare > 0 && score >= SCORE_MIN;
    match key {
        Verdict::Different => agrees_in_all_else && comparison.rare >= if is_in_place { 1 } else { 2 },
        Verdict::Doubtful => is_convincing || (is_in_place && agrees_in_all_else),
        Verdict::Unknown => is_convincing || (is_in_place && 2 * comparison.differences <= comparison.compared),
    }
}

/// Whether an element's only value is its content, and not what it is known by.
fn is_plain_value(details: &[Detail<'_>], standing: Standing, key: Verdict) -> bool {
    details.iter().all(|detail| {
        let clues = Clues::of(detail);
        let looks_like_a_record = detail.depth > 0 || (key == Verdict::Different && clues.form == Form::Code);
        let is_named_key = key == Verdict::Different && clues.naming != Naming::Other;
        !is_named_key && (!looks_like_a_record || standing == Standing::AloneInPlace)
    })
}

/// For elements that differ only in the lists inside them, whose entries may have shifted.
fn hold_the_same_things(records: &Records<'_>, (old, new): RowPair) -> bool {
    let things = |row| {
        let listed = records.details_of(row).into_iter().filter(|detail| detail.is_listed);
        listed.map(|detail| (detail.name, detail.hash)).collect::<Set<_>>()
    };
    let (old, new) = (things(old), things(new));
    3 * old.intersection(&new).count() >= old.len().min(new.len())
}

/// The first open row after a paired sibling with the first after the same in the other version, and so on.
fn in_the_same_place(records: &Records<'_>, olds: &[usize], news: &[usize]) -> Vec<(RowPair, Standing)> {
    let place = |row: usize| (records.rows[row].list, records.rows[row].neighbours[0]);
    let runs: Map<_, _> = olds.chunk_by(|&a, &b| place(a) == place(b)).map(|run| (place(run[0]), run)).collect();
    let mut candidates = Vec::new();
    for news in news.chunk_by(|&a, &b| place(a) == place(b)) {
        let olds = runs.get(&place(news[0])).copied().unwrap_or_default();
        let standing = if (olds.len(), news.len()) == (1, 1) { Standing::AloneInPlace } else { Standing::InPlace };
        candidates.extend(olds.iter().zip(news).map(|(&old, &new)| ((old, new), standing)));
    }
    candidates
}

fn sharing_a_rare_value(records: &Records<'_>, olds: &[usize], news: &[usize]) -> Vec<RowPair> {
    let mut candidates = Vec::new();
    for column in records.columns.iter().filter(|column| column.marks_rows) {
        let value = |row: usize| (records.rows[row].list, column.values[row]);
        let rare: Map<_, _> = olds.iter().filter(|&&old| column.is_rare(old)).map(|&old| (value(old), old)).collect();
        candidates.extend(news.iter().filter_map(|&new| Some((*rare.get(&value(new))?, new))));
    }
    candidates
}
