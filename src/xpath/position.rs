//! Predicates that choose among the first or last few nodes of a step.

use super::ast::{Expr, Number};
use super::operators::{Arithmetic, Comparison};
use super::signature::Function;

/// The positions outside of which a predicate never holds, however many nodes there are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Window {
    pub end: End,
    /// At least 1.
    pub size: usize,
    /// The predicate holds at the window's innermost position, and only there.
    pub is_last_only: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    First,
    Last,
}

impl Window {
    /// For `[3]`, `[last()]`, `[last() - 1]`, and those compared with `position()`.
    pub fn of(predicate: &Expr) -> Option<Self> {
        use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        let is_position = |expr: &Expr| matches!(expr, Expr::Call(Function::Position, _));
        let Some((place, comparison, _)) = predicate.as_comparison_with(is_position) else {
            return Self::of_place(predicate);
        };
        let window = Self::of_place(place)?;
        match (window.end, comparison.mirrored()) {
            (_, Equal) => Some(window),
            (End::First, Less | LessOrEqual) | (End::Last, Greater | GreaterOrEqual) => {
                Some(Self { is_last_only: false, ..window })
            }
            _ => None,
        }
    }

    fn of_place(place: &Expr) -> Option<Self> {
        let whole = |expr: &Expr| match *expr {
            Expr::Number(Number(number)) if number >= 0.0 && number.fract() == 0.0 => Some(number.min(4e9) as usize),
            _ => None,
        };
        let (end, size) = match place {
            Expr::Call(Function::Last, _) => (End::Last, 1),
            Expr::Calculate(Arithmetic::Subtract, pair) if matches!(pair[0], Expr::Call(Function::Last, _)) => {
                (End::Last, whole(&pair[1])? + 1)
            }
            _ => (End::First, whole(place).filter(|&size| size > 0)?),
        };
        Some(Self { end, size, is_last_only: true })
    }
}
