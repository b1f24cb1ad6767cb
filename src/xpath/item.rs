//! One item of a sequence, and how it converts and compares.

use std::borrow::Cow;
use std::cmp::Ordering;

use smallvec::SmallVec;

use super::operators::{Arithmetic, Comparison};
use super::signature::Function;
use super::time::{Instant, Time};
use crate::tree::{NodeId, format_number, parse_number};
use crate::xml::trim_space;

/// The methods that convert and compare are for values: a node must first be replaced by its own.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Item<'a> {
    Node(NodeId),
    /// The value of a node.
    Untyped(Cow<'a, str>),
    Text(Cow<'a, str>),
    Boolean(bool),
    Number(f64),
    Time(Time),
}

pub(crate) type Items<'a> = SmallVec<[Item<'a>; 1]>;

/// What values are read as, in order to be compared as numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Scale {
    Number,
    Instant,
    Duration,
}

impl Scale {
    pub fn of(time: Time) -> Self {
        if matches!(time, Time::Instant(_)) { Self::Instant } else { Self::Duration }
    }
}

impl<'a> Item<'a> {
    /// A sequence as a condition. Where XPath has an error, for several values, it is true.
    pub fn truth_of(items: &[Self]) -> bool {
        match items {
            [] => false,
            [Self::Boolean(truth)] => *truth,
            [Self::Number(number)] => *number != 0.0 && !number.is_nan(),
            [Self::Text(text) | Self::Untyped(text)] => !text.is_empty(),
            _ => true,
        }
    }

    pub fn node(&self) -> Option<NodeId> {
        if let Self::Node(node) = self { Some(*node) } else { None }
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) | Self::Untyped(text) = self { Some(text) } else { None }
    }

    /// What it takes to read it once.
    pub(super) fn steps(&self) -> usize {
        1 + self.text().map_or(0, |text| text.len() / 32)
    }

    pub fn into_text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) | Self::Untyped(text) => text,
            Self::Boolean(truth) => if truth { "true" } else { "false" }.into(),
            Self::Number(number) => format_number(number).into(),
            Self::Time(time) => time.to_string().into(),
            Self::Node(_) => unreachable!("a node is replaced by its value first"),
        }
    }

    pub fn number(&self) -> f64 {
        match self {
            Self::Number(number) => *number,
            Self::Boolean(truth) => f64::from(*truth),
            _ => self.text().map_or(f64::NAN, parse_number),
        }
    }

    /// `None` if it is no such time. What is no number is NaN.
    pub fn on(&self, scale: Scale) -> Option<f64> {
        match scale {
            Scale::Number => Some(self.number()),
            Scale::Instant => self.instant().map(|instant| Time::Instant(instant).micros()),
            Scale::Duration => self.duration().map(Time::micros),
        }
    }

    pub(super) fn instant(&self) -> Option<Instant> {
        if let Self::Time(Time::Instant(instant)) = self { Some(*instant) } else { Instant::parse(self.text()?) }
    }

    fn duration(&self) -> Option<Time> {
        if let Self::Time(time @ Time::Duration(_)) = self { Some(*time) } else { Time::parse_duration(self.text()?) }
    }

    fn boolean(&self) -> Option<bool> {
        match (self, self.text().map(trim_space)) {
            (Self::Boolean(_) | Self::Number(_), _) => Some(Self::truth_of(std::slice::from_ref(self))),
            (_, Some("true" | "1")) => Some(true),
            (_, Some("false" | "0")) => Some(false),
            _ => None,
        }
    }

    /// `xs:date` and its kin. `None` if the value cannot be cast.
    pub(super) fn cast(self, cast: Function) -> Option<Self> {
        let number = match self.text().map(trim_space) {
            Some("INF" | "+INF") => Some(f64::INFINITY),
            Some("-INF") => Some(f64::NEG_INFINITY),
            Some("NaN") => Some(f64::NAN),
            _ => Some(self.number()).filter(|number| !number.is_nan() || matches!(self, Self::Number(_))),
        };
        let finite = number.filter(|number| number.is_finite()).map(|number| number + 0.0);
        Some(match cast {
            Function::AsString => Self::Text(self.into_text()),
            Function::AsDouble => Self::Number(number?),
            Function::AsDecimal => Self::Number(finite?),
            Function::AsInteger if self.text().is_some_and(|text| text.contains(['.', 'e', 'E'])) => return None,
            Function::AsInteger => Self::Number(finite?.trunc() + 0.0),
            Function::AsBoolean => Self::Boolean(self.boolean()?),
            Function::AsDate => Self::Time(Time::Instant(self.instant()?.to_date())),
            Function::AsDateTime => Self::Time(Time::Instant(self.instant()?.to_date_time())),
            Function::AsDuration => Self::Time(self.duration()?),
            _ => unreachable!("{cast:?} is not a cast"),
        })
    }

    /// As `=` and `<` compare: strings are ordered only as numbers.
    pub(super) fn compares(&self, comparison: Comparison, other: &Self) -> bool {
        if comparison.is_equality() || matches!((self, other), (Self::Time(_), _) | (_, Self::Time(_))) {
            self.compares_as_value(comparison, other)
        } else {
            comparison.holds(&self.number(), &other.number())
        }
    }

    /// As `eq` and `lt` compare. A string is read as whatever the other side is, and fails if it is not one.
    pub(super) fn compares_as_value(&self, comparison: Comparison, other: &Self) -> bool {
        let on = |scale| self.on(scale).zip(other.on(scale)).is_some_and(|(own, other)| comparison.holds(&own, &other));
        match (self, other) {
            (Self::Time(time), _) | (_, Self::Time(time)) => on(Scale::of(*time)),
            (Self::Number(_), _) | (_, Self::Number(_)) => on(Scale::Number),
            (Self::Boolean(_), _) | (_, Self::Boolean(_)) => {
                self.boolean().zip(other.boolean()).is_some_and(|(own, other)| comparison.holds(&own, &other))
            }
            _ => comparison.holds(&self.text(), &other.text()),
        }
    }

    /// Between values of one kind, without converting either.
    pub(super) fn order(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Number(own), Self::Number(other)) => own.partial_cmp(other),
            (Self::Boolean(own), Self::Boolean(other)) => Some(own.cmp(other)),
            (Self::Time(own), Self::Time(other)) if Scale::of(*own) == Scale::of(*other) => {
                own.micros().partial_cmp(&other.micros())
            }
            _ => Some(self.text()?.cmp(other.text()?)),
        }
    }

    /// Arithmetic on dates and durations. A string beside one is read as whichever of them it is.
    pub(super) fn calculate(&self, arithmetic: Arithmetic, other: &Self) -> Option<Self> {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        if !matches!((self, other), (Self::Time(_), _) | (_, Self::Time(_))) {
            return Some(Self::Number(arithmetic.apply(self.number(), other.number())));
        }
        let time = |item: &Self| item.instant().map(Time::Instant).or_else(|| item.duration());
        Some(Self::Time(match (time(self), arithmetic, time(other)) {
            (Some(Time::Instant(later)), Subtract, Some(Time::Instant(earlier))) => {
                Time::Duration(later.micros - earlier.micros)
            }
            (Some(Time::Instant(instant)), Add, Some(Time::Duration(micros)))
            | (Some(Time::Duration(micros)), Add, Some(Time::Instant(instant))) => {
                Time::Instant(instant.after(micros)?)
            }
            (Some(Time::Instant(instant)), Subtract, Some(Time::Duration(micros))) => {
                Time::Instant(instant.after(micros.checked_neg()?)?)
            }
            (Some(Time::Duration(own)), Add, Some(Time::Duration(other))) => Time::Duration(own.checked_add(other)?),
            (Some(Time::Duration(own)), Subtract, Some(Time::Duration(other))) => {
                Time::Duration(own.checked_sub(other)?)
            }
            (Some(Time::Duration(own)), Divide, Some(Time::Duration(other))) => {
                return Some(Self::Number(own as f64 / other as f64));
            }
            (Some(Time::Duration(micros)), Multiply | Divide, _) => {
                Time::duration_of(arithmetic.apply(micros as f64, other.number()))?
            }
            (_, Multiply, Some(Time::Duration(micros))) => Time::duration_of(self.number() * micros as f64)?,
            _ => return None,
        }))
    }
}
