//! Tests of a node's value against a constant.

use compact_str::CompactString;

use super::node_value::NodeValue;
use crate::tree::{ValueKey, parse_number};
use crate::xpath::{Expr, Function, Number, Regex};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValueTest {
    Equals(CompactString),
    EqualsNumber(Number),
    /// The value's score in this direction is at least this.
    AtLeast(Direction, u64),
    Has(Placement, CompactString),
    Matches(Regex),
}

/// Where in a value a keyword must stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Placement {
    Anywhere,
    Start,
    End,
}

/// Which numbers get the higher scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Direction {
    Up,
    Down,
}

impl Direction {
    /// Orders as the numbers do. Only NaN scores 0.
    #[inline]
    pub fn score(self, number: f64) -> u64 {
        let bits = (if self == Self::Up { number } else { -number } + 0.0).to_bits();
        match bits >> 63 {
            _ if number.is_nan() => 0,
            0 => bits | 1 << 63,
            _ => !bits,
        }
    }

    pub fn number(self, score: u64) -> f64 {
        let number = f64::from_bits(if score >> 63 == 1 { score ^ 1 << 63 } else { !score });
        if self == Self::Up { number } else { -number }
    }
}

impl ValueTest {
    pub fn bound(direction: Direction, number: f64, is_strict: bool) -> Self {
        Self::AtLeast(direction, direction.score(number) + u64::from(is_strict))
    }

    /// The subject and test of `contains(subject, "…")` and its kin.
    pub fn of_string_test(expr: &Expr) -> Option<(&Expr, Self)> {
        let placement = match expr {
            Expr::Matches(subject, regex) => return Some((subject, Self::Matches((**regex).clone()))),
            Expr::Call(Function::Contains, _) => Placement::Anywhere,
            Expr::Call(Function::StartsWith, _) => Placement::Start,
            Expr::Call(Function::EndsWith, _) => Placement::End,
            _ => return None,
        };
        let [subject, Expr::Literal(text)] = expr.operands() else { return None };
        Some((subject, Self::Has(placement, text.clone())))
    }

    /// What a document's value index knows the passing values by, if they are all equal.
    pub fn key(&self) -> Option<ValueKey> {
        match self {
            Self::Equals(text) => Some(ValueKey::of_text(text)),
            Self::EqualsNumber(number) => Some(ValueKey::of_number(number.0)),
            _ => None,
        }
    }

    pub fn accepts_text(&self, text: &str) -> bool {
        match self {
            Self::Equals(wanted) => text == wanted,
            Self::EqualsNumber(wanted) => parse_number(text) == wanted.0,
            Self::AtLeast(direction, score) => direction.score(parse_number(text)) >= *score,
            Self::Has(Placement::Anywhere, part) => text.contains(&**part),
            Self::Has(Placement::Start, part) => text.starts_with(&**part),
            Self::Has(Placement::End, part) => text.ends_with(&**part),
            Self::Matches(regex) => regex.0.is_match(text),
        }
    }

    pub fn accepts(&self, value: &mut NodeValue<'_>) -> bool {
        match self {
            Self::EqualsNumber(wanted) => value.number() == wanted.0,
            Self::AtLeast(direction, score) => direction.score(value.number()) >= *score,
            Self::Equals(text) | Self::Has(Placement::Start, text) => self.accepts_text(value.beyond(text.len())),
            _ => self.accepts_text(value.beyond(usize::MAX)),
        }
    }
}
