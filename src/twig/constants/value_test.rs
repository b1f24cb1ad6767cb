//! Tests of a node's value against a constant.

use compact_str::CompactString;

use super::node_value::NodeValue;
use crate::tree::{ValueKey, number_of_score, parse_number, score_of};
use crate::xpath::{Expr, Item, Number, Placement, Regex, Scale, TextTest};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValueTest {
    Equals(CompactString),
    EqualsNumber(Number),
    /// The value's score in this direction is at least this.
    AtLeast(Direction, u64),
    Has(Placement, CompactString),
    Matches(Regex),
}

/// Which values get the higher scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Direction {
    Up,
    Down,
    Later,
    Earlier,
}

impl Direction {
    pub const ALL: [Self; 4] = [Self::Up, Self::Down, Self::Later, Self::Earlier];

    pub fn is_rising(self) -> bool {
        matches!(self, Self::Up | Self::Later)
    }

    pub fn is_of_dates(self) -> bool {
        matches!(self, Self::Later | Self::Earlier)
    }

    /// Of a number, or of an instant's microseconds.
    #[inline]
    fn score(self, number: f64) -> u64 {
        score_of(if self.is_rising() { number } else { -number })
    }

    /// 0 for a value that is no number, or no date.
    #[inline]
    pub fn score_of(self, value: &mut NodeValue<'_>) -> u64 {
        self.score(if self.is_of_dates() { value.instant() } else { value.number() })
    }

    pub fn number(self, score: u64) -> f64 {
        if self.is_rising() { number_of_score(score) } else { -number_of_score(score) }
    }
}

impl ValueTest {
    pub fn bound(direction: Direction, number: f64, is_strict: bool) -> Self {
        Self::AtLeast(direction, direction.score(number) + u64::from(is_strict))
    }

    /// The subject and test of `contains(subject, "…")` and its kin.
    pub fn of_string_test(expr: &Expr) -> Option<(&Expr, Self)> {
        match TextTest::of(expr)? {
            (subject, TextTest::Has(placement, part)) => Some((subject, Self::Has(placement, part))),
            (subject, TextTest::Matches(regex)) => Some((subject, Self::Matches(regex))),
            _ => None,
        }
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
            Self::AtLeast(direction, score) => {
                let scale = if direction.is_of_dates() { Scale::Instant } else { Scale::Number };
                Item::Untyped(text.into()).on(scale).is_some_and(|number| direction.score(number) >= *score)
            }
            Self::Has(placement, part) => placement.finds(part, text),
            Self::Matches(regex) => regex.is_match(text),
        }
    }

    pub fn accepts(&self, value: &mut NodeValue<'_>) -> bool {
        match self {
            Self::EqualsNumber(wanted) => value.number() == wanted.0,
            Self::AtLeast(direction, score) => direction.score_of(value) >= *score,
            Self::Equals(text) | Self::Has(Placement::Start, text) => self.accepts_text(value.beyond(text.len())),
            _ => self.accepts_text(value.beyond(usize::MAX)),
        }
    }
}
