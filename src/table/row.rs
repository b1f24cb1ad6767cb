//! A row: what is left of a template's formula once one node's values are put in.

use std::sync::Arc;

use compact_str::CompactString;
use smallvec::SmallVec;

use super::constant::{Constant, Hole, Key};
use super::span::Span;
use crate::xpath::{Arithmetic, Comparison, ExactSum, Number, SOLUTIONS_CAP, TextTest, round};

const WEIGHT_CAP: f64 = SOLUTIONS_CAP as f64;

/// A number that depends on a member's constants alone. `T` is what it has for a hole that is not a number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Row<T = Values> {
    Fixed(Number),
    Hole(Hole),
    /// The number compares so with the hole.
    Bound(Number, Comparison, Hole),
    Test(Hole, T),
    /// The children of a record often have its row, and then share the inputs.
    Gate(Gate, Arc<[Row<T>]>),
}

/// What a node has for a hole of keys, or for one with a test of text.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Values {
    /// Sorted, each once.
    Keys(SmallVec<[Key; 2]>),
    Text(CompactString),
    /// The text, and the same with its case folded.
    Folded(Box<[CompactString; 2]>),
}

/// Makes one number of several.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Gate {
    /// The product of conditions or weights.
    All,
    Any,
    Not,
    /// The sum of conditions or weights.
    Count,
    /// The exact sum of any numbers.
    Sum,
    /// Pairs of a condition and a value: the value of the first pair that holds, and else the last input, or 0.
    First,
    Calculate(Arithmetic),
    Compare(Comparison),
    Abs,
    Floor,
    Ceiling,
    Round,
}

/// The constants of one member.
pub(super) trait Point<T> {
    fn number(&self, hole: Hole) -> f64;
    fn passes(&self, hole: Hole, test: &T) -> bool;
}

/// What is known of the constants of several members.
pub(super) trait Region<T> {
    fn span(&self, hole: Hole) -> Span;
    fn passing(&self, hole: Hole, test: &T) -> Span;
}

impl<T> Row<T> {
    pub const FALSE: Self = Self::Fixed(Number(0.0));

    pub fn fixed(number: impl Into<f64>) -> Self {
        Self::Fixed(Number(number.into()))
    }

    #[inline]
    pub fn is_false(&self) -> bool {
        matches!(self, Self::Fixed(Number(0.0)))
    }

    #[inline]
    pub fn value(&self, point: &impl Point<T>) -> f64 {
        match self {
            Self::Fixed(number) => number.0,
            Self::Hole(hole) => point.number(*hole),
            Self::Bound(number, comparison, hole) => comparison.holds(&number.0, &point.number(*hole)).into(),
            Self::Test(hole, test) => point.passes(*hole, test).into(),
            Self::Gate(gate, inputs) => gate.value(inputs, point),
        }
    }

    /// It has the value for each member in the region.
    #[inline]
    pub fn span(&self, region: &impl Region<T>) -> Span {
        match self {
            Self::Fixed(number) => Span::exactly(number.0),
            Self::Hole(hole) => region.span(*hole),
            Self::Bound(number, comparison, hole) => Span::exactly(number.0).compare(*comparison, region.span(*hole)),
            Self::Test(hole, test) => region.passing(*hole, test),
            Self::Gate(gate, inputs) => gate.span(inputs, region),
        }
    }
}

impl Row {
    pub fn gate(gate: Gate, rows: impl IntoIterator<Item = Self>) -> Self {
        let mut inputs = Inputs::of(gate);
        for row in rows {
            inputs.push(row);
            if inputs.is_decided() {
                break;
            }
        }
        inputs.finish()
    }

    /// Whether it is always 0 or 1.
    pub fn is_truth(&self) -> bool {
        match self {
            Self::Fixed(number) => number.0 == 0.0 || number.0 == 1.0,
            Self::Bound(..) | Self::Test(..) | Self::Gate(Gate::Any | Gate::Not | Gate::Compare(_), _) => true,
            Self::Gate(Gate::All, inputs) => inputs.iter().all(Self::is_truth),
            _ => false,
        }
    }

    /// Whether one is a clone of the other, as far as that shows without a look inside.
    #[inline]
    pub fn is_shared_with(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Gate(_, own), Self::Gate(_, other)) if Arc::ptr_eq(own, other))
    }

    /// Its size. A step stands for 8 bytes.
    pub fn steps(&self) -> usize {
        let held = match self {
            Self::Gate(_, inputs) => inputs.iter().map(Self::steps).sum(),
            Self::Test(_, Values::Keys(keys)) => keys.len(),
            Self::Test(_, Values::Text(text)) => text.len() / 8,
            Self::Test(_, Values::Folded(both)) => both[0].len() / 4,
            _ => 0,
        };
        size_of::<Self>() / 8 + held
    }
}

impl Gate {
    fn value<T>(self, inputs: &[Row<T>], point: &impl Point<T>) -> f64 {
        let (mut values, input) =
            (inputs.iter().map(|input| input.value(point)), |index: usize| inputs[index].value(point));
        match self {
            Self::All => {
                let times = |product: f64, value: f64| (value != 0.0).then(|| WEIGHT_CAP.min(product * value));
                values.try_fold(1.0, times).unwrap_or(0.0)
            }
            Self::Any => values.any(|value| value != 0.0).into(),
            Self::Not => (input(0) == 0.0).into(),
            Self::Count => values.fold(0.0, |sum, value| WEIGHT_CAP.min(sum + value)),
            Self::Sum => values.collect::<ExactSum>().total(),
            Self::First => {
                let chosen = inputs.chunks(2).find(|pair| pair.len() == 1 || pair[0].value(point) != 0.0);
                chosen.map_or(0.0, |pair| pair[pair.len() - 1].value(point))
            }
            Self::Calculate(arithmetic) => arithmetic.apply(input(0), input(1)),
            Self::Compare(comparison) => comparison.holds(&input(0), &input(1)).into(),
            Self::Abs | Self::Floor | Self::Ceiling | Self::Round => self.of_one(input(0)),
        }
    }

    fn of_one(self, number: f64) -> f64 {
        match self {
            Self::Abs => number.abs(),
            Self::Floor => number.floor(),
            Self::Ceiling => number.ceil(),
            _ => round(number),
        }
    }

    fn span<T>(self, inputs: &[Row<T>], region: &impl Region<T>) -> Span {
        let (mut spans, input) =
            (inputs.iter().map(|input| input.span(region)), |index: usize| inputs[index].span(region));
        let capped = |low: f64, high: f64| Span { low: low.min(WEIGHT_CAP), high: high.min(WEIGHT_CAP) };
        match self {
            Self::All => {
                let times =
                    |all: Span, one: Span| (one.high != 0.0).then(|| capped(all.low * one.low, all.high * one.high));
                spans.try_fold(Span::exactly(1.0), times).unwrap_or(Span::exactly(0.0))
            }
            Self::Any => {
                let possible =
                    spans.try_fold(false, |possible, one| (one.low == 0.0).then_some(possible || one.high != 0.0));
                Span::of_truth(possible.is_none(), possible.unwrap_or(true))
            }
            Self::Not => {
                let Span { low, high } = input(0);
                Span::of_truth(high == 0.0, low == 0.0)
            }
            Self::Count => spans.fold(Span::exactly(0.0), |all, one| capped(all.low + one.low, all.high + one.high)),
            Self::Sum => {
                let spans: SmallVec<[_; 8]> = spans.collect();
                let sum_of = |end: fn(&Span) -> f64| spans.iter().map(end).collect::<ExactSum>().total();
                match spans.iter().all(|span| span.value().is_some()) {
                    true => Span::exactly(sum_of(|span| span.low)),
                    false => Span::around([sum_of(|span| span.low), sum_of(|span| span.high)]),
                }
            }
            Self::First => span_of_first(inputs, region),
            Self::Calculate(arithmetic) => input(0).calculate(arithmetic, input(1)),
            Self::Compare(comparison) => input(0).compare(comparison, input(1)),
            Self::Abs | Self::Floor | Self::Ceiling | Self::Round => input(0).map(|number| self.of_one(number)),
        }
    }
}

fn span_of_first<T>(inputs: &[Row<T>], region: &impl Region<T>) -> Span {
    let mut possible: Option<Span> = None;
    let mut with = |span: Span| *possible.insert(possible.map_or(span, |earlier| earlier.union(span)));
    for pair in inputs.chunks(2) {
        let holds = if pair.len() == 1 { Span::exactly(1.0) } else { pair[0].span(region) };
        if holds.high != 0.0 {
            let all = with(pair[pair.len() - 1].span(region));
            if holds.low != 0.0 {
                return all;
            }
        }
    }
    with(Span::exactly(0.0))
}

/// Collects a gate's inputs, and leaves out what the fixed ones decide.
pub(super) struct Inputs<T = Values> {
    gate: Gate,
    inputs: SmallVec<[Row<T>; 4]>,
    is_decided: bool,
}

impl<T> Inputs<T> {
    pub fn of(gate: Gate) -> Self {
        Self { gate, inputs: SmallVec::new(), is_decided: false }
    }

    /// No further input can change the value.
    pub fn is_decided(&self) -> bool {
        self.is_decided
    }

    /// The next input is the value of a pair whose condition is false, so any will do.
    pub fn ignores_next(&self) -> bool {
        self.gate == Gate::First && self.inputs.len() % 2 == 1 && self.inputs.last().is_some_and(Row::is_false)
    }

    pub fn push(&mut self, input: Row<T>) {
        let fixed = if let Row::Fixed(number) = input { Some(number.0) } else { None };
        match (self.gate, fixed) {
            (Gate::All, Some(1.0)) | (Gate::Any | Gate::Count, Some(0.0)) => {}
            (Gate::All, Some(0.0)) | (Gate::Any, Some(_)) => {
                (self.inputs, self.is_decided) = (smallvec::smallvec![input], true);
            }
            (Gate::First, _) if self.ignores_next() => drop(self.inputs.pop()),
            (Gate::First, _) if self.inputs.len() % 2 == 1 && matches!(self.inputs.last(), Some(Row::Fixed(_))) => {
                self.inputs.pop();
                self.inputs.push(input);
                self.is_decided = true;
            }
            _ => self.inputs.push(input),
        }
    }

    pub fn finish(mut self) -> Row<T> {
        if self.inputs.iter().all(|input| matches!(input, Row::Fixed(_))) {
            return Row::fixed(self.gate.value(&self.inputs, &NoConstants));
        }
        match (self.gate, &self.inputs[..]) {
            (Gate::All | Gate::Any | Gate::Count | Gate::First, [_]) => self.inputs.remove(0),
            (Gate::Compare(comparison), [Row::Fixed(number), Row::Hole(hole)]) => {
                Row::Bound(*number, comparison, *hole)
            }
            _ => {
                // A range has a length that `Arc` trusts, and so it allocates only once.
                let (count, mut inputs) = (self.inputs.len(), self.inputs.into_iter());
                Row::Gate(self.gate, (0..count).map(|_| inputs.next().expect("they were counted")).collect())
            }
        }
    }
}

struct NoConstants;

impl<T> Point<T> for NoConstants {
    fn number(&self, _: Hole) -> f64 {
        unreachable!("a fixed row has no hole")
    }

    fn passes(&self, _: Hole, _: &T) -> bool {
        unreachable!("a fixed row has no hole")
    }
}

/// For a row whose one hole is a number.
impl<T> Region<T> for Span {
    fn span(&self, _: Hole) -> Span {
        *self
    }

    fn passing(&self, _: Hole, _: &T) -> Span {
        Self::MAYBE
    }
}

impl Point<Values> for &[Constant] {
    #[inline]
    fn number(&self, hole: Hole) -> f64 {
        self[hole as usize].number()
    }

    #[inline]
    fn passes(&self, hole: Hole, values: &Values) -> bool {
        values.pass(&self[hole as usize])
    }
}

impl Values {
    #[inline]
    pub fn pass(&self, constant: &Constant) -> bool {
        match (constant, self) {
            (Constant::Keys(wanted), Self::Keys(keys)) => {
                keys.iter().any(|key| wanted.binary_search_by_key(key, |&(key, _)| key).is_ok())
            }
            (Constant::Text(TextTest::Matches(regex)), Self::Folded(texts)) => {
                let literals = regex.literals();
                let may_match = literals.is_empty() || literals.iter().any(|literal| texts[1].contains(&**literal));
                may_match && regex.is_match(&texts[0])
            }
            (Constant::Text(test), Self::Text(text)) => test.accepts(text),
            _ => unreachable!("a template decides the kind of each of its holes"),
        }
    }
}
