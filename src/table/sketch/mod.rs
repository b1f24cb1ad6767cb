//! Finds the rows that may hold for one member, so that a late subscription need not try them all.
//!
//! A row is weakened to a few clauses, of which one must hold; each is a list of tests that must all hold. For each
//! hole there are some slices, with a bit for each clause: for a range of numbers, for part of a key's hash, or for
//! three bytes of text. A member names the slices that it needs, and they are combined 64 clauses at a time.

mod slices;

use smallvec::{SmallVec, smallvec};

use self::slices::Slices;
use super::constant::{Constant, Hole};
use super::row::{Gate, Row};
use crate::collections::set_bits;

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

impl Sketch {
    /// `kinds` are the constants of any member.
    pub fn new<'a>(rows: impl Iterator<Item = (u32, &'a Row)>, kinds: &[Constant]) -> Self {
        let (mut places, mut tests) = (Vec::new(), vec![Vec::new(); kinds.len()]);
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
        let holes =
            tests.iter().zip(kinds).map(|(tests, kind)| Slices::new(tests, kind, places.len().div_ceil(64))).collect();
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
