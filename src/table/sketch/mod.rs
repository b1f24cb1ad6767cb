//! Tells which rows hold for one member, so that a late subscription need try only a few.
//!
//! A row is weakened to a few clauses, of which one must hold; each is a list of tests that must all hold. For each
//! hole there are some slices, with a bit for each clause: for a range of numbers, for part of a key's hash, or for
//! three bytes of text. A member names the slices that it needs, and they are combined 64 clauses at a time.

mod clauses;
mod slices;

use std::ops::Range;

use self::clauses::{Test, clauses_of};
use self::slices::Slices;
pub(super) use self::slices::Verdicts;
use super::constant::Constant;
use super::row::Row;
use crate::collections::{bits_of, set_bit, set_bits};

#[derive(Debug)]
pub(super) struct Sketch {
    /// By clause, the places of its rows. Those of the children of one record are often equal, and follow each other.
    places: Vec<Range<u32>>,
    /// The clauses that make their row 1 where they hold.
    exact: Vec<u64>,
    /// For the holes that some clause tests.
    holes: Vec<(usize, Slices)>,
}

impl Sketch {
    /// `kinds` are the constants of any member.
    pub fn new<'a>(rows: impl Iterator<Item = (u32, &'a Row)>, kinds: &[Constant]) -> Self {
        let (mut places, mut exact) = (Vec::new(), Vec::new());
        let mut by_hole: Vec<Vec<(usize, Test)>> = vec![Vec::new(); kinds.len()];
        let mut rows = rows.peekable();
        while let Some((first, row)) = rows.next() {
            let (is_truth, mut equal) = (row.is_truth(), first..first + 1);
            while rows
                .next_if(|&(place, next)| place == equal.end && (next.is_shared_with(row) || next == row))
                .is_some()
            {
                equal.end += 1;
            }
            for clause in clauses_of(row, false) {
                let (index, mut is_exact) = (places.len(), is_truth && clause.is_exact);
                for test in clause.tests {
                    match &mut by_hole[test.hole as usize] {
                        // A second test of the same hole is left to the row itself.
                        tests if tests.last().is_some_and(|&(last, _)| last == index) => is_exact = false,
                        tests => tests.push((index, test)),
                    }
                }
                if is_exact {
                    set_bit(&mut exact, index);
                }
                places.push(equal.clone());
            }
        }
        exact.resize(places.len().div_ceil(64), 0);
        let tested = by_hole.iter().enumerate().filter(|(_, tests)| !tests.is_empty());
        let holes = tested.map(|(hole, tests)| (hole, Slices::new(tests, &kinds[hole], exact.len()))).collect();
        Self { places, exact, holes }
    }

    /// For the places of the rows, which are below 64 times `words`.
    pub fn verdicts(&self, constants: &[Constant], words: usize) -> Verdicts {
        let mut clauses = Verdicts { sure: self.exact.clone(), possible: vec![u64::MAX; self.exact.len()] };
        self.holes.iter().for_each(|(hole, slices)| slices.narrow(&constants[*hole], &mut clauses));
        clauses.possible.iter_mut().zip(&clauses.sure).for_each(|(possible, sure)| *possible &= !sure);
        for (index, open) in clauses.possible.iter_mut().enumerate() {
            let is_refuted = |clause| self.holes.iter().any(|(hole, slices)| slices.refutes(clause, &constants[*hole]));
            bits_of(*open).filter(|&bit| is_refuted(index * 64 + bit as usize)).for_each(|bit| *open ^= 1 << bit);
        }
        let [sure, mut possible] = [&clauses.sure, &clauses.possible].map(|clauses| self.rows_of(clauses, words));
        possible.iter_mut().zip(&sure).for_each(|(possible, sure)| *possible |= sure);
        Verdicts { sure, possible }
    }

    fn rows_of(&self, clauses: &[u64], words: usize) -> Vec<u64> {
        let mut rows = vec![0; words];
        let places = set_bits(clauses).filter_map(|clause| self.places.get(clause));
        places.cloned().flatten().for_each(|place| rows[place as usize / 64] |= 1 << (place % 64));
        rows
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::table::random_rows::{constants, weight};

    #[test]
    fn a_sketch_is_never_wrong_and_often_sure() {
        let (rng, mut decided) = (&mut Rng::with_seed(1), [0, 0]);
        let mut rows: Vec<Row> = Vec::new();
        while rows.len() < 1000 {
            rows.extend(std::iter::repeat_n(weight(rng, 3), rng.usize(1..3)));
        }
        let sketch = Sketch::new((0..).zip(&rows), &constants(rng));
        for _ in 0..200 {
            let constants = constants(rng);
            let Verdicts { sure, possible } = sketch.verdicts(&constants, rows.len().div_ceil(64));
            for (place, row) in rows.iter().enumerate() {
                let [is_sure, is_possible] = [&sure, &possible].map(|bits| bits[place / 64] >> (place % 64) & 1 == 1);
                let value = row.value(&&constants[..]);
                assert!((!is_sure || value == 1.0) && (is_possible || value == 0.0), "{row:?} on {constants:?}");
                decided[usize::from(is_sure)] += usize::from(is_sure || !is_possible);
            }
        }
        assert!(decided.iter().all(|&count| count > 30_000), "{decided:?}");
    }
}
