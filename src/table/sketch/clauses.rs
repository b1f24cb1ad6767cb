//! Weakens a row to an `or` of `and`s of tests that have one hole each.

use smallvec::{SmallVec, smallvec};

use crate::table::constant::Hole;
use crate::table::row::{Gate, Row};

/// Multiplying an `and` of `or`s out may give so many clauses more than it has parts.
const EXTRA_CLAUSES_MAX: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Test<'a> {
    pub hole: Hole,
    /// It may be arithmetic on a number.
    pub row: &'a Row,
    pub is_negated: bool,
}

pub(super) struct Clause<'a> {
    pub tests: SmallVec<[Test<'a>; 4]>,
    /// Nothing has been left out: where the tests hold, the row does.
    pub is_exact: bool,
}

type Clauses<'a> = SmallVec<[Clause<'a>; 1]>;

/// The row, or its negation, cannot hold unless all the tests of one of them do.
pub(super) fn clauses_of(row: &Row, is_negated: bool) -> Clauses<'_> {
    match (row, is_negated) {
        (Row::Gate(Gate::Not, only), _) => clauses_of(&only[0], !is_negated),
        (Row::Gate(Gate::Any | Gate::Count, inputs), false) | (Row::Gate(Gate::All, inputs), true) => {
            inputs.iter().flat_map(|input| clauses_of(input, is_negated)).collect()
        }
        (Row::Gate(Gate::All | Gate::Any | Gate::Count, inputs), _) => multiplied(inputs, is_negated),
        (Row::Gate(Gate::First, inputs), false) => {
            inputs.chunks(2).flat_map(|pair| multiplied(pair, false)).map(Clause::weakened).collect()
        }
        (Row::Fixed(_), _) if row.is_false() != is_negated => Clauses::new(),
        _ => {
            let test = only_hole(row).map(|hole| Test { hole, row, is_negated });
            let is_exact = test.is_some() || matches!(row, Row::Fixed(_));
            smallvec![Clause { tests: test.into_iter().collect(), is_exact }]
        }
    }
}

fn multiplied(factors: &[Row], is_negated: bool) -> Clauses<'_> {
    let one = smallvec![Clause { tests: SmallVec::new(), is_exact: true }];
    factors.iter().map(|factor| clauses_of(factor, is_negated)).fold(one, |product, factor| {
        if product.len() * factor.len() > product.len() + factor.len() + EXTRA_CLAUSES_MAX {
            return product.into_iter().map(Clause::weakened).collect();
        }
        product.iter().flat_map(|left| factor.iter().map(|right| left.and(right))).collect()
    })
}

impl Clause<'_> {
    fn weakened(self) -> Self {
        Self { is_exact: false, ..self }
    }

    fn and(&self, other: &Self) -> Self {
        let tests = self.tests.iter().chain(&other.tests).copied().collect();
        Self { tests, is_exact: self.is_exact && other.is_exact }
    }
}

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
