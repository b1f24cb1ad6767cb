//! Finds the rows that may hold for one member, so that a late subscription need not try them all.
//!
//! A row is weakened to a few clauses, of which one must hold; each is a list of tests that must all hold. For each
//! hole there are some slices, with a bit for each clause: for a range of numbers, for part of a key's hash, or for
//! three bytes of text. A member names the slices that it needs, and they are combined 64 clauses at a time.

use smallvec::{SmallVec, smallvec};

use super::constant::{Constant, Hole};
use super::row::{Gate, Row, Values};
use super::span::Span;
use crate::collections::{keyed_hash, set_bits};
use crate::xpath::Comparison;

const NUMBER_SLICES: usize = 256;
const KEY_SLICES: usize = 256;
const TEXT_SLICES: usize = 1024;
/// Multiplying an `and` of `or`s out may give so many clauses more than it has parts.
const EXTRA_CLAUSES_MAX: usize = 8;

type Clause<'a> = SmallVec<[&'a Row; 4]>;

#[derive(Debug)]
pub(super) struct Sketch {
    /// By clause, the place of its row. Ascending.
    places: Vec<u32>,
    /// By hole. `None` if no clause tests it.
    holes: Vec<Option<Slices>>,
}

#[derive(Debug)]
struct Slices {
    /// Of each slice.
    words: usize,
    bits: Vec<u64>,
    /// The clauses that do not test the hole, and so hold for any constant.
    untested: Vec<u64>,
    /// For numbers: slice `i` is for the constants that have `i` of these below them.
    bounds: Vec<f64>,
}

impl Sketch {
    pub fn new<'a>(rows: impl Iterator<Item = (u32, &'a Row)>, holes: usize) -> Self {
        let (mut places, mut tests) = (Vec::new(), vec![Vec::new(); holes]);
        for (place, row) in rows {
            for clause in clauses_of(row) {
                for test in clause {
                    let of_hole: &mut Vec<(usize, &Row)> =
                        &mut tests[only_hole(test).expect("a test has a hole") as usize];
                    // A second test of the same hole is left to the row itself.
                    of_hole.extend(
                        of_hole.last().is_none_or(|last| last.0 != places.len()).then_some((places.len(), test)),
                    );
                }
                places.push(place);
            }
        }
        let holes = tests.iter().map(|tests| Slices::new(tests, places.len().div_ceil(64))).collect();
        Self { places, holes }
    }

    /// Ascending, and some twice.
    pub fn candidates(&self, constants: &[Constant]) -> Vec<u32> {
        let mut clauses = vec![u64::MAX; self.places.len().div_ceil(64)];
        for (slices, constant) in self.holes.iter().zip(constants) {
            if let Some(passing) = slices.as_ref().and_then(|slices| slices.passing(constant)) {
                clauses.iter_mut().zip(passing).for_each(|(word, passing)| *word &= passing);
            }
        }
        set_bits(&clauses).filter_map(|clause| self.places.get(clause).copied()).collect()
    }
}

impl Slices {
    /// `tests` has each clause that tests the hole, with that test.
    fn new(tests: &[(usize, &Row)], words: usize) -> Option<Self> {
        let count = match tests.first()?.1 {
            Row::Test(_, Values::Keys(_)) => KEY_SLICES,
            Row::Test(..) => TEXT_SLICES,
            // One more, for where the last runs end.
            _ => NUMBER_SLICES + 1,
        };
        let mut slices =
            Self { words, bits: vec![0; count * words], untested: vec![u64::MAX; words], bounds: bounds_for(tests) };
        for &(clause, test) in tests {
            let (word, bit) = (clause / 64, 1 << (clause % 64));
            slices.untested[word] &= !bit;
            let Self { bits, bounds, .. } = &mut slices;
            let mut set = |slice: usize| bits[slice * words + word] |= bit;
            match test {
                Row::Test(_, Values::Keys(keys)) => keys.iter().flat_map(slices_of_key).for_each(set),
                Row::Test(_, Values::Text(text)) => slices_of_text(text).for_each(set),
                Row::Test(_, Values::Folded(both)) => slices_of_text(&both[1]).for_each(&mut set),
                _ => each_run(test, bounds, 0..bounds.len() + 1, &mut |run| {
                    [run.start, run.end].into_iter().for_each(|slice| bits[slice * words + word] ^= bit);
                }),
            }
        }
        if count == NUMBER_SLICES + 1 {
            // Only the ends of each run have been marked.
            (words..slices.bits.len()).for_each(|index| slices.bits[index] ^= slices.bits[index - words]);
        }
        Some(slices)
    }

    /// The clauses whose test the constant may pass. `None` if that may be any.
    fn passing(&self, constant: &Constant) -> Option<Vec<u64>> {
        let choices: Vec<Vec<usize>> = match constant {
            Constant::Number(number) => vec![vec![self.bounds.partition_point(|&bound| bound < number.0)]],
            Constant::Keys(keys) => keys.iter().map(|(key, _)| slices_of_key(key).into()).collect(),
            Constant::Text(test) => {
                test.keywords().into_iter().map(|word| slices_of_text(word).take(16).collect()).collect()
            }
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

fn slices_of_key(key: &impl std::hash::Hash) -> [usize; 3] {
    let hash = keyed_hash(key) as usize;
    [hash, hash >> 8, hash >> 16].map(|bits| bits % KEY_SLICES)
}

/// A poor spread would only let more rows through, so a fixed hash will do.
fn slices_of_text(text: &str) -> impl Iterator<Item = usize> {
    let slice = |bytes: &[u8]| u32::from_le_bytes([bytes[0], bytes[1], bytes[2], 0]).wrapping_mul(0x9E37_79B1) >> 22;
    text.as_bytes().windows(3).map(move |bytes| slice(bytes) as usize)
}

/// Quantiles of the numbers that the tests have in them.
fn bounds_for(tests: &[(usize, &Row)]) -> Vec<f64> {
    fn first_number(row: &Row) -> Option<f64> {
        match row {
            Row::Fixed(number) | Row::Bound(number, ..) => Some(number.0).filter(|number| number.is_finite()),
            Row::Gate(_, inputs) => inputs.iter().find_map(first_number),
            _ => None,
        }
    }
    let mut numbers: Vec<_> = tests.iter().filter_map(|(_, test)| first_number(test)).collect();
    numbers.sort_unstable_by(f64::total_cmp);
    let mut bounds: Vec<_> =
        (1..NUMBER_SLICES).filter_map(|at| numbers.get(at * numbers.len() / NUMBER_SLICES)).copied().collect();
    bounds.dedup();
    bounds
}

/// Passes on the runs of slices with a constant for which the test may hold.
fn each_run(test: &Row, bounds: &[f64], slices: std::ops::Range<usize>, each: &mut dyn FnMut(std::ops::Range<usize>)) {
    if let Row::Bound(number, comparison, _) = test
        && *comparison != Comparison::NotEqual
    {
        let own = bounds.partition_point(|&bound| bound < number.0);
        let (below, above) = (comparison.holds(&1, &0), comparison.holds(&0, &1));
        return each(if below { 0 } else { own }..if above { slices.end } else { own + 1 });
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

/// The row cannot hold unless all the tests of one of them do.
fn clauses_of(row: &Row) -> SmallVec<[Clause<'_>; 1]> {
    match row {
        Row::Gate(Gate::Any | Gate::Count, inputs) => inputs.iter().flat_map(clauses_of).collect(),
        Row::Gate(Gate::All, inputs) => multiplied(inputs),
        Row::Gate(Gate::First, inputs) => inputs.chunks(2).flat_map(multiplied).collect(),
        _ if row.is_false() => SmallVec::new(),
        _ => smallvec![only_hole(row).map(|_| row).into_iter().collect()],
    }
}

fn multiplied(factors: &[Row]) -> SmallVec<[Clause<'_>; 1]> {
    factors.iter().map(clauses_of).fold(smallvec![Clause::new()], |product, factor| {
        if product.len() * factor.len() > product.len() + factor.len() + EXTRA_CLAUSES_MAX {
            return product;
        }
        product.iter().flat_map(|left| factor.iter().map(|right| left.iter().chain(right).copied().collect())).collect()
    })
}

/// For a test of one hole, which may be arithmetic on a number.
fn only_hole(test: &Row) -> Option<Hole> {
    /// False if it has another hole, or one that is not a number.
    fn find(row: &Row, found: &mut Option<Hole>) -> bool {
        match row {
            Row::Fixed(_) => true,
            Row::Hole(hole) | Row::Bound(_, _, hole) => *found.get_or_insert(*hole) == *hole,
            Row::Test(..) => false,
            Row::Gate(_, inputs) => inputs.iter().all(|input| find(input, found)),
        }
    }
    let mut found = if let Row::Test(hole, _) = test { return Some(*hole) } else { None };
    find(test, &mut found).then_some(found)?
}
