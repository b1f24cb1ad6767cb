//! Rows and members for tests.

use fastrand::Rng;

use super::constant::{Constant, Key};
use super::row::{Gate, Row, Values};
use crate::tree::ValueKey;
use crate::xpath::{Arithmetic, Comparison, Number, Placement, TextTest};

const COMPARISONS: [Comparison; 6] = {
    use Comparison::*;
    [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual]
};

fn text(rng: &mut Rng) -> String {
    (0..rng.usize(..7)).map(|_| rng.char('a'..='c')).collect()
}

/// One for each kind of hole, after two numbers.
pub(super) fn constants(rng: &mut Rng) -> [Constant; 6] {
    [
        Constant::Number(Number(rng.i32(-5..305).into())),
        Constant::Number(Number(rng.i32(-5..305).into())),
        Constant::Keys([(Key::of_text(&text(rng)), ValueKey(0))].into()),
        Constant::Text(TextTest::Has(Placement::Anywhere, text(rng).into())),
        Constant::Text(TextTest::IsIn(Placement::Anywhere, text(rng).into())),
        Constant::Text(TextTest::Sorts(Comparison::Less, text(rng).into())),
    ]
}

fn condition(rng: &mut Rng, depth: usize) -> Row {
    let number = if rng.u8(..20) == 0 { f64::NAN } else { rng.i32(0..300).into() };
    let (comparison, hole) = (rng.choice(COMPARISONS).unwrap(), rng.u32(..2));
    let gate = |gate, count, rng: &mut Rng| Row::Gate(gate, (0..count).map(|_| condition(rng, depth - 1)).collect());
    match rng.u8(..if depth == 0 { 5 } else { 12 }) {
        0 | 1 => Row::Bound(Number(number), comparison, hole),
        2 => Row::Test(2, Values::Keys([Key::of_text(&text(rng))].into_iter().collect())),
        3 => Row::Test(rng.u32(3..6), Values::Text(text(rng).into())),
        4 => {
            let other = if rng.bool() { Row::Hole(1) } else { Row::fixed(rng.i32(0..9)) };
            let sum = Row::Gate(Gate::Calculate(Arithmetic::Add), [Row::Hole(hole), other].into());
            Row::Gate(Gate::Compare(comparison), [sum, Row::fixed(number)].into())
        }
        5 | 6 => gate(Gate::Not, 1, rng),
        7 | 8 => gate(Gate::Any, rng.usize(2..6), rng),
        9 => gate(Gate::First, rng.usize(2..4), rng),
        _ => gate(Gate::All, rng.usize(2..4), rng),
    }
}

/// Mostly a condition.
pub(super) fn weight(rng: &mut Rng, depth: usize) -> Row {
    if rng.u8(..8) > 0 {
        return condition(rng, depth);
    }
    let count = Row::Gate(Gate::Count, [condition(rng, 1), condition(rng, 1)].into());
    Row::Gate(Gate::All, [count, condition(rng, 0)].into())
}
