//! Interval arithmetic: what is known of a number when each constant is known only to lie between two others.

use crate::xpath::{Arithmetic, Comparison};

/// Rounding keeps the order of numbers, so results at the ends bound all results between them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    /// Any number, or NaN. Every other span is one value, or has finite ends.
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const MAYBE: Self = Self { low: 0.0, high: 1.0 };

    #[inline]
    pub fn exactly(number: f64) -> Self {
        Self { low: number, high: number }
    }

    #[inline]
    pub fn of_truth(is_sure: bool, is_possible: bool) -> Self {
        Self { low: is_sure.into(), high: is_possible.into() }
    }

    /// Both zeros are one span, and yet they divide differently.
    #[inline]
    pub fn value(self) -> Option<f64> {
        (self.low.to_bits() == self.high.to_bits()).then_some(self.low)
    }

    fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    /// The least span that has all the numbers, of which there is at least one.
    pub fn around(numbers: impl IntoIterator<Item = f64>) -> Self {
        let widen = |span: Self, number: f64| Self {
            low: std::cmp::min_by(span.low, number, f64::total_cmp),
            high: std::cmp::max_by(span.high, number, f64::total_cmp),
        };
        let span = numbers.into_iter().fold(Self { low: f64::INFINITY, high: f64::NEG_INFINITY }, widen);
        if span.is_finite() { span } else { Self::ANY }
    }

    pub fn union(self, other: Self) -> Self {
        Self::around([self.low, self.high, other.low, other.high])
    }

    pub fn calculate(self, arithmetic: Arithmetic, other: Self) -> Self {
        if let (Some(left), Some(right)) = (self.value(), other.value()) {
            return Self::exactly(arithmetic.apply(left, right));
        }
        let is_monotonic = match arithmetic {
            Arithmetic::Modulo => false,
            Arithmetic::Divide | Arithmetic::DivideWhole => other.low > 0.0 || other.high < 0.0,
            _ => true,
        };
        if !is_monotonic || !self.is_finite() || !other.is_finite() {
            return Self::ANY;
        }
        let corners = [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)];
        Self::around(corners.map(|(left, right)| arithmetic.apply(left, right)))
    }

    /// For a function that never falls, or else is `abs`.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        match self.value() {
            Some(value) => Self::exactly(function(value)),
            None => Self::around([self.low, 0f64.clamp(self.low, self.high), self.high].map(function)),
        }
    }

    #[inline]
    pub fn compare(self, comparison: Comparison, other: Self) -> Self {
        if let (Some(left), Some(right)) = (self.value(), other.value()) {
            return Self::exactly(comparison.holds(&left, &right).into());
        }
        if [self, other].iter().any(|span| span.low < span.high && !span.is_finite()) {
            return Self::MAYBE;
        }
        let overlap = self.low <= other.high && other.low <= self.high;
        match comparison {
            Comparison::Equal => Self::of_truth(false, overlap),
            Comparison::NotEqual => Self::of_truth(!overlap, true),
            _ => {
                let ends = [comparison.holds(&self.low, &other.high), comparison.holds(&self.high, &other.low)];
                Self::of_truth(ends[0] && ends[1], ends[0] || ends[1])
            }
        }
    }
}
