//! What fills one hole of a template.

use crate::collections::keyed_hash;
use crate::tree::ValueKey;
use crate::xpath::{Item, Number, Scale, TextTest};

/// A hole's place among a member's constants.
pub(super) type Hole = u32;
/// A member's place in its table.
pub(super) type Slot = u32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Constant {
    /// Finite. A date or a duration is in microseconds.
    Number(Number),
    /// A value is to equal one of them. Sorted, each once.
    Keys(Box<[(Key, ValueKey)]>),
    Text(TextTest),
}

/// Stands for a value in tests of equality: a number's bits, or 64 bits of a string's hash under a secret key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key(u64);

impl Key {
    /// For a join that compares nothing.
    pub const ANY: Self = Self(0);

    pub fn of_text(text: &str) -> Self {
        Self(keyed_hash(text))
    }

    pub fn of_number(number: f64) -> Self {
        Self((number + 0.0).to_bits())
    }

    /// As a string if there is no scale. `None` if the value is not on the scale.
    pub fn of(value: &Item<'_>, scale: Option<Scale>) -> Option<Self> {
        match scale {
            None => value.text().map(Self::of_text),
            Some(scale) => value.on(scale).map(Self::of_number),
        }
    }
}

impl Constant {
    #[inline]
    pub fn number(&self) -> f64 {
        if let Self::Number(number) = self { number.0 } else { f64::NAN }
    }
}
