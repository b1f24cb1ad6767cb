//! The bits of a sketch for one hole.

use std::ops::Range;

use compact_str::CompactString;

use super::clauses::Test;
use crate::collections::keyed_hash;
use crate::table::constant::Constant;
use crate::table::row::{Row, Values};
use crate::table::span::Span;
use crate::xpath::{Comparison, TextTest};

const ORDERED_SLICES: usize = 128;
/// So many values are sorted to find the bounds of those.
const SAMPLE_MAX: usize = 16 * ORDERED_SLICES;
const KEY_SLICES: usize = 256;
const TEXT_SLICES: usize = 1024;

/// A bit for each clause, or for each place of a row.
pub(crate) struct Verdicts {
    /// It is 1.
    pub sure: Vec<u64>,
    /// It may be other than 0.
    pub possible: Vec<u64>,
}

#[derive(Debug)]
pub(super) struct Slices {
    meaning: Meaning,
    /// By slice, the clauses whose test may hold for one of its constants, if it is not negated.
    possible: Vec<u64>,
    /// Likewise, those whose test holds for all of them. Only an order has these.
    sure: Vec<u64>,
    /// The clauses that test the hole, those whose test is negated, and those whose test is in no slice.
    tested: Vec<u64>,
    negated: Vec<u64>,
    unsliced: Vec<u64>,
    /// By clause, its test if that is a plain bound. These decide within a slice, and are quicker to reach than rows.
    bounds: Vec<Option<Bound>>,
}

#[derive(Clone, Copy, Debug)]
struct Bound {
    number: f64,
    comparison: Comparison,
    is_negated: bool,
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
    pub fn new(tests: &[(usize, Test<'_>)], kind: &Constant, words: usize) -> Self {
        let sample = tests.iter().step_by(tests.len().div_ceil(SAMPLE_MAX)).map(|(_, test)| test.row);
        // An order has one slice more, for where the last runs end.
        let (meaning, count) = match kind {
            Constant::Number(_) => {
                (Meaning::Numbers(quantiles(sample.filter_map(first_number), f64::total_cmp)), ORDERED_SLICES + 1)
            }
            Constant::Text(TextTest::Sorts(comparison, _)) => {
                let bounds = quantiles(sample.map(text_of), Ord::cmp).into_iter().map(Into::into).collect();
                (Meaning::Order(*comparison, bounds), ORDERED_SLICES + 1)
            }
            Constant::Keys(_) => (Meaning::Keys, KEY_SLICES),
            Constant::Text(TextTest::IsIn(..)) => (Meaning::Fragments, TEXT_SLICES),
            Constant::Text(_) => (Meaning::Keywords, TEXT_SLICES),
        };
        let is_order = matches!(meaning, Meaning::Numbers(_) | Meaning::Order(..));
        let [possible, sure, tested, negated, unsliced] =
            [count, if is_order { count } else { 0 }, 1, 1, 1].map(|slices| vec![0; slices * words]);
        let mut slices = Self { meaning, possible, sure, tested, negated, unsliced, bounds: bounds_of(tests) };
        tests.iter().for_each(|&(clause, test)| slices.add(clause, test));
        if is_order {
            // Only the ends of each run have been marked.
            for bits in [&mut slices.possible, &mut slices.sure] {
                (words..bits.len()).for_each(|index| bits[index] ^= bits[index - words]);
            }
        }
        slices
    }

    fn add(&mut self, clause: usize, Test { row, is_negated, .. }: Test<'_>) {
        let (Self { meaning, possible, sure, tested, negated, unsliced, .. }, word) = (self, clause / 64);
        let (words, bit) = (tested.len(), 1 << (clause % 64));
        tested[word] |= bit;
        negated[word] |= if is_negated { bit } else { 0 };
        let at = |slice: usize| slice * words + word;
        let mut mark_run = |run: Range<usize>, is_sure: bool| {
            for end in [run.start, run.end] {
                possible[at(end)] ^= bit;
                sure[at(end)] ^= if is_sure { bit } else { 0 };
            }
        };
        match (&*meaning, row) {
            (Meaning::Numbers(bounds), _) => each_run(row, bounds, 0..bounds.len() + 1, &mut mark_run),
            (Meaning::Order(comparison, bounds), _) => {
                let own = bounds.partition_point(|bound| **bound < *text_of(row));
                each_run_beside(own, *comparison, bounds.len(), &mut mark_run);
            }
            (_, Row::Test(_, Values::Keys(keys))) => {
                keys.iter().flat_map(slices_of_key).for_each(|slice| possible[at(slice)] |= bit);
            }
            // The ends of a text are often the separators that all have.
            (Meaning::Fragments, _) => match slices_of_text(text_of(row)).nth(text_of(row).len().saturating_sub(2) / 2)
            {
                Some(slice) => possible[at(slice)] |= bit,
                None => unsliced[word] |= bit,
            },
            _ => slices_of_text(text_of(row)).for_each(|slice| possible[at(slice)] |= bit),
        }
    }

    /// Takes from the clauses what their tests of this constant do not bear out.
    pub fn narrow(&self, constant: &Constant, clauses: &mut Verdicts) {
        let choices = self.choices_of(constant);
        if self.sure.is_empty() {
            self.narrow_by(self.in_one_of(&choices).into_iter().map(|possible| (possible, 0)), clauses);
        } else {
            let [possible, sure] = [&self.possible, &self.sure].map(|bits| self.slice(bits, choices[0][0]));
            self.narrow_by(possible.iter().copied().zip(sure.iter().copied()), clauses);
        }
    }

    /// Whether the clause is known to fail on this constant.
    #[inline]
    pub fn refutes(&self, clause: usize, constant: &Constant) -> bool {
        let bound = self.bounds.get(clause).copied().flatten();
        bound.is_some_and(|bound| bound.comparison.holds(&bound.number, &constant.number()) == bound.is_negated)
    }

    /// `tests` has, for 64 clauses at a time, the tests that may hold and those that do, before any is negated.
    fn narrow_by(&self, tests: impl Iterator<Item = (u64, u64)>, clauses: &mut Verdicts) {
        let (verdicts, masks) =
            (clauses.possible.iter_mut().zip(&mut clauses.sure), self.tested.iter().zip(&self.negated));
        for (((all_possible, all_sure), (tested, negated)), (possible, sure)) in verdicts.zip(masks).zip(tests) {
            *all_possible &= !tested | (possible & !negated) | (!sure & negated);
            *all_sure &= !tested | (sure & !negated) | (!possible & negated);
        }
    }

    fn in_one_of(&self, choices: &[Vec<usize>]) -> Vec<u64> {
        let mut in_any = self.unsliced.clone();
        for needed in choices {
            let mut in_all = self.tested.clone();
            for &index in needed {
                in_all.iter_mut().zip(self.slice(&self.possible, index)).for_each(|(all, one)| *all &= one);
            }
            in_any.iter_mut().zip(in_all).for_each(|(any, one)| *any |= one);
        }
        in_any
    }

    fn slice<'b>(&self, bits: &'b [u64], index: usize) -> &'b [u64] {
        &bits[index * self.tested.len()..][..self.tested.len()]
    }

    /// A test that the constant passes is in all the slices of one of them.
    fn choices_of(&self, constant: &Constant) -> Vec<Vec<usize>> {
        match (constant, &self.meaning) {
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
            (Constant::Text(test), _) => match test.keywords() {
                words if words.is_empty() => vec![Vec::new()],
                words => words.into_iter().map(|word| slices_of_text(word).take(16).collect()).collect(),
            },
            (Constant::Number(_), _) => unreachable!("a template decides the kind of each of its holes"),
        }
    }
}

/// The tests are in the order of their clauses.
fn bounds_of(tests: &[(usize, Test<'_>)]) -> Vec<Option<Bound>> {
    let mut bounds = Vec::new();
    for &(clause, Test { row, is_negated, .. }) in tests {
        if let Row::Bound(number, comparison, _) = *row {
            bounds.resize(clause, None);
            bounds.push(Some(Bound { number: number.0, comparison, is_negated }));
        }
    }
    bounds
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

/// Takes a run of slices in which a test may hold, and whether it holds for all their constants.
type RunTaker<'a> = &'a mut dyn FnMut(Range<usize>, bool);

/// For a value of the slice `own` that is compared so with the constant.
fn each_run_beside(own: usize, comparison: Comparison, last: usize, each: RunTaker<'_>) {
    each(own..own + 1, false);
    if comparison.holds(&1, &0) {
        each(0..own, true);
    }
    if comparison.holds(&0, &1) {
        each(own + 1..last + 1, true);
    }
}

fn each_run(test: &Row, bounds: &[f64], slices: Range<usize>, each: RunTaker<'_>) {
    if let Row::Bound(number, comparison, _) = test
        && !number.0.is_nan()
    {
        return each_run_beside(bounds.partition_point(|&bound| bound < number.0), *comparison, bounds.len(), each);
    }
    let low = slices.start.checked_sub(1).map_or(f64::MIN, |index| bounds[index]);
    let outcome = test.span(&Span { low, high: bounds.get(slices.end - 1).copied().unwrap_or(f64::MAX) });
    let (is_sure, middle) = (outcome.low > 0.0, slices.start.midpoint(slices.end));
    if outcome.low != 0.0 || (outcome.high != 0.0 && slices.len() == 1) {
        each(slices, is_sure);
    } else if outcome.high != 0.0 {
        [slices.start..middle, middle..slices.end].into_iter().for_each(|half| each_run(test, bounds, half, each));
    }
}
