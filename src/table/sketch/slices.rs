//! The bits of a sketch for one hole.

use std::ops::Range;

use compact_str::CompactString;

use crate::collections::keyed_hash;
use crate::table::constant::Constant;
use crate::table::row::{Row, Values};
use crate::table::span::Span;
use crate::xpath::{Comparison, TextTest};

const ORDERED_SLICES: usize = 256;
const KEY_SLICES: usize = 256;
const TEXT_SLICES: usize = 1024;

#[derive(Debug)]
pub(super) struct Slices {
    meaning: Meaning,
    /// Of each slice.
    words: usize,
    bits: Vec<u64>,
    /// The clauses that hold for any constant, as far as the slices can tell.
    untested: Vec<u64>,
}

/// What a slice stands for.
#[derive(Debug)]
enum Meaning {
    /// Slice `i` is for the constants that have `i` of these below them.
    Numbers(Vec<f64>),
    /// Likewise.
    Order(Comparison, Vec<CompactString>),
    Keys,
    /// A clause is in the slices of all its trigrams, and a constant needs all of its own.
    Keywords,
    /// A clause is in the slice of one of its trigrams, and a constant takes any of its own.
    Fragments,
}

impl Slices {
    /// `tests` has each clause that tests the hole, with that test. `kind` is any constant of the hole.
    pub fn new(tests: &[(usize, &Row)], kind: &Constant, words: usize) -> Option<Self> {
        tests.first()?;
        let rows = tests.iter().map(|&(_, test)| test);
        // An order has one slice more, for where the last runs end.
        let (meaning, count) = match kind {
            Constant::Number(_) => {
                (Meaning::Numbers(quantiles(rows.filter_map(first_number), f64::total_cmp)), ORDERED_SLICES + 1)
            }
            Constant::Text(TextTest::Sorts(comparison, _)) => {
                let bounds = quantiles(rows.map(text_of), Ord::cmp).into_iter().map(Into::into).collect();
                (Meaning::Order(*comparison, bounds), ORDERED_SLICES + 1)
            }
            Constant::Keys(_) => (Meaning::Keys, KEY_SLICES),
            Constant::Text(TextTest::IsIn(..)) => (Meaning::Fragments, TEXT_SLICES),
            Constant::Text(_) => (Meaning::Keywords, TEXT_SLICES),
        };
        let mut slices = Self { meaning, words, bits: vec![0; count * words], untested: vec![u64::MAX; words] };
        tests.iter().for_each(|&(clause, test)| slices.add(clause, test));
        if matches!(slices.meaning, Meaning::Numbers(_) | Meaning::Order(..)) {
            // Only the ends of each run have been marked.
            (words..slices.bits.len()).for_each(|index| slices.bits[index] ^= slices.bits[index - words]);
        }
        Some(slices)
    }

    fn add(&mut self, clause: usize, test: &Row) {
        let (Self { meaning, words, bits, untested }, word, bit) = (self, clause / 64, 1 << (clause % 64));
        let at = |slice: usize| slice * *words + word;
        let mut mark_run = |run: Range<usize>| [run.start, run.end].into_iter().for_each(|end| bits[at(end)] ^= bit);
        match (&*meaning, test) {
            (Meaning::Numbers(bounds), _) => each_run(test, bounds, 0..bounds.len() + 1, &mut mark_run),
            (Meaning::Order(comparison, bounds), _) => {
                mark_run(run_beside(
                    bounds.partition_point(|bound| **bound < *text_of(test)),
                    *comparison,
                    bounds.len(),
                ));
            }
            (_, Row::Test(_, Values::Keys(keys))) => {
                keys.iter().flat_map(slices_of_key).for_each(|slice| bits[at(slice)] |= bit);
            }
            (Meaning::Fragments, _) => {
                // The ends of a text are often the separators that all have.
                let text = text_of(test);
                let Some(slice) = slices_of_text(text).nth(text.len().saturating_sub(2) / 2) else { return };
                bits[at(slice)] |= bit;
            }
            _ => slices_of_text(text_of(test)).for_each(|slice| bits[at(slice)] |= bit),
        }
        untested[word] &= !bit;
    }

    /// The clauses whose test the constant may pass. `None` if that may be any.
    pub fn passing(&self, constant: &Constant) -> Option<Vec<u64>> {
        let choices: Vec<Vec<usize>> = match (constant, &self.meaning) {
            (Constant::Number(number), Meaning::Numbers(bounds)) => {
                vec![vec![bounds.partition_point(|&bound| bound < number.0)]]
            }
            (Constant::Text(TextTest::Sorts(_, text)), Meaning::Order(_, bounds)) => {
                vec![vec![bounds.partition_point(|bound| bound < text)]]
            }
            (Constant::Keys(keys), _) => keys.iter().map(|(key, _)| slices_of_key(key).into()).collect(),
            (Constant::Text(TextTest::IsIn(_, text)), _) if text.len() <= TEXT_SLICES => {
                slices_of_text(text).map(|slice| vec![slice]).collect()
            }
            (Constant::Text(test), _) => {
                test.keywords().into_iter().map(|word| slices_of_text(word).take(16).collect()).collect()
            }
            (Constant::Number(_), _) => unreachable!("a template decides the kind of each of its holes"),
        };
        let mut passing = self.untested.clone();
        for needed in &choices {
            for (word, passing) in passing.iter_mut().enumerate() {
                *passing |= needed.iter().fold(u64::MAX, |all, slice| all & self.bits[slice * self.words + word]);
            }
        }
        (!choices.is_empty()).then_some(passing)
    }
}

/// As keywords are sought in it.
fn text_of(test: &Row) -> &str {
    match test {
        Row::Test(_, Values::Text(text)) => text,
        Row::Test(_, Values::Folded(both)) => &both[1],
        _ => unreachable!("a template decides the kind of each of its holes"),
    }
}

fn slices_of_key(key: &impl std::hash::Hash) -> [usize; 3] {
    let hash = keyed_hash(key) as usize;
    [hash, hash >> 8, hash >> 16].map(|bits| bits % KEY_SLICES)
}

/// A poor spread would only let more rows through, so a fixed hash will do.
fn slices_of_text(text: &str) -> impl Iterator<Item = usize> {
    let slice = |bytes: &[u8]| u32::from_le_bytes([bytes[0], bytes[1], bytes[2], 0]).wrapping_mul(0x9E37_79B1) >> 22;
    text.as_bytes().windows(3).map(move |bytes| slice(bytes) as usize)
}

fn first_number(row: &Row) -> Option<f64> {
    match row {
        Row::Fixed(number) | Row::Bound(number, ..) => Some(number.0).filter(|number| number.is_finite()),
        Row::Gate(_, inputs) => inputs.iter().find_map(first_number),
        _ => None,
    }
}

fn quantiles<T: Copy + PartialEq>(values: impl Iterator<Item = T>, order: fn(&T, &T) -> std::cmp::Ordering) -> Vec<T> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(order);
    let mut bounds: Vec<_> =
        (1..ORDERED_SLICES).filter_map(|at| values.get(at * values.len() / ORDERED_SLICES)).copied().collect();
    bounds.dedup();
    bounds
}

/// The slices with a constant that a value of the slice `own` may compare so with.
fn run_beside(own: usize, comparison: Comparison, last: usize) -> Range<usize> {
    let (below, above) = (comparison.holds(&1, &0), comparison.holds(&0, &1));
    (if below { 0 } else { own })..(if above { last } else { own }) + 1
}

/// Passes on the runs of slices with a constant for which the test may hold.
fn each_run(test: &Row, bounds: &[f64], slices: Range<usize>, each: &mut dyn FnMut(Range<usize>)) {
    if let Row::Bound(number, comparison, _) = test {
        return each(run_beside(bounds.partition_point(|&bound| bound < number.0), *comparison, bounds.len()));
    }
    let low = slices.start.checked_sub(1).map_or(f64::MIN, |index| bounds[index]);
    let outcome = test.span(&Span { low, high: bounds.get(slices.end - 1).copied().unwrap_or(f64::MAX) });
    let middle = slices.start.midpoint(slices.end);
    if outcome.low != 0.0 || (outcome.high != 0.0 && slices.len() == 1) {
        each(slices);
    } else if outcome.high != 0.0 {
        [slices.start..middle, middle..slices.end].into_iter().for_each(|half| each_run(test, bounds, half, each));
    }
}
