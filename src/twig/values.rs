//! Tests of a node's value against a constant, and the index that finds the twigs whose test a value passes.

use std::borrow::Cow;
use std::collections::BTreeSet;

use compact_str::CompactString;

use super::graph::TwigId;
use super::keywords::{Anchor, Keywords};
use crate::collections::{Few, Map, set_member};
use crate::tree::{Document, NodeId, ValueKey, parse_number};
use crate::xml::{is_space, trim_space};
use crate::xpath::{Expr, Function, Number, Regex};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValueTest {
    Equals(CompactString),
    EqualsNumber(Number),
    /// The value's score in this direction is at least this.
    AtLeast(Direction, u64),
    Has(Anchor, CompactString),
    Matches(Regex),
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

    pub(super) fn number(self, score: u64) -> f64 {
        let number = f64::from_bits(if score >> 63 == 1 { score ^ 1 << 63 } else { !score });
        if self == Self::Up { number } else { -number }
    }
}

impl ValueTest {
    pub(super) fn bound(direction: Direction, number: f64, is_strict: bool) -> Self {
        Self::AtLeast(direction, direction.score(number) + u64::from(is_strict))
    }

    /// The subject and test of `contains(subject, "…")` and its kin.
    pub(super) fn of_string_test(expr: &Expr) -> Option<(&Expr, Self)> {
        let anchor = match expr {
            Expr::Matches(subject, regex) => return Some((subject, Self::Matches((**regex).clone()))),
            Expr::Call(Function::Contains, _) => Anchor::Anywhere,
            Expr::Call(Function::StartsWith, _) => Anchor::Start,
            Expr::Call(Function::EndsWith, _) => Anchor::End,
            _ => return None,
        };
        let [subject, Expr::Literal(text)] = expr.operands() else { return None };
        Some((subject, Self::Has(anchor, text.clone())))
    }

    /// What a document's value index knows the passing values by, if they are all equal.
    pub fn key(&self) -> Option<ValueKey> {
        match self {
            Self::Equals(text) => Some(ValueKey::of_text(text)),
            Self::EqualsNumber(number) => Some(ValueKey::of_number(number.0)),
            _ => None,
        }
    }

    pub(super) fn accepts_text(&self, text: &str) -> bool {
        match self {
            Self::Equals(wanted) => text == wanted,
            Self::EqualsNumber(wanted) => parse_number(text) == wanted.0,
            Self::AtLeast(direction, score) => direction.score(parse_number(text)) >= *score,
            Self::Has(Anchor::Anywhere, part) => text.contains(&**part),
            Self::Has(Anchor::Start, part) => text.starts_with(&**part),
            Self::Has(Anchor::End, part) => text.ends_with(&**part),
            Self::Matches(regex) => regex.0.is_match(text),
        }
    }

    pub fn accepts(&self, value: &mut Reading<'_>) -> bool {
        match self {
            Self::EqualsNumber(wanted) => value.number() == wanted.0,
            Self::AtLeast(direction, score) => direction.score(value.number()) >= *score,
            Self::Equals(text) | Self::Has(Anchor::Start, text) => self.accepts_text(value.beyond(text.len())),
            _ => self.accepts_text(value.beyond(usize::MAX)),
        }
    }
}

/// A node's string value, read no further than a test needs: the root's is the whole document.
pub(crate) struct Reading<'a> {
    doc: &'a Document,
    node: NodeId,
    text: Cow<'a, str>,
    is_whole: bool,
    number: Option<f64>,
}

impl<'a> Reading<'a> {
    #[inline]
    pub fn new(doc: &'a Document, node: NodeId) -> Self {
        Self { doc, node, text: Cow::Borrowed(""), is_whole: false, number: None }
    }

    /// The whole value, or a start of it that is longer than `length`.
    #[inline]
    fn beyond(&mut self, length: usize) -> &str {
        if !self.is_whole && self.text.len() <= length {
            self.read(|text, _| text.len() > length);
        }
        &self.text
    }

    #[inline]
    pub fn number(&mut self) -> f64 {
        if let Some(number) = self.number {
            return number;
        }
        if !self.is_whole {
            self.read(|text, piece| {
                let is_foreign = |c: char| !(c.is_ascii_digit() || is_space(c) || "+-.eE".contains(c));
                let before = &text[..text.len() - piece.len()];
                let is_second_word =
                    || (before.ends_with(is_space) || piece.starts_with(is_space)) && !trim_space(before).is_empty();
                piece.contains(is_foreign) || (!trim_space(piece).is_empty() && is_second_word())
            });
        }
        *self.number.insert(if self.is_whole { parse_number(&self.text) } else { f64::NAN })
    }

    /// Reads until `is_enough` says so of the text so far and its latest piece.
    fn read(&mut self, is_enough: impl Fn(&str, &str) -> bool) {
        if let Some(value) = self.doc.simple_value(self.node) {
            (self.text, self.is_whole) = (value.into(), true);
            return;
        }
        let mut text = String::new();
        self.is_whole = self.doc.text_pieces(self.node).all(|piece| {
            text.push_str(piece);
            !is_enough(&text, piece)
        });
        self.text = text.into();
    }
}

/// The twigs of one node test that a value wakes. It may name too many, since each is then evaluated.
#[derive(Debug, Default)]
pub(super) struct ValueIndex {
    equal: Map<ValueKey, Few<TwigId>>,
    /// No text in `equal` is longer.
    longest: usize,
    numbers: usize,
    /// Pairs of a test and a twig.
    triggers: usize,
    bounds: BTreeSet<(Direction, u64, TwigId)>,
    keywords: Keywords,
}

impl ValueIndex {
    pub fn can_hold(test: &ValueTest) -> bool {
        !matches!(test, ValueTest::Matches(_)) && !matches!(test, ValueTest::Has(_, part) if part.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.equal.is_empty() && self.bounds.is_empty() && self.keywords.is_empty()
    }

    pub fn set(&mut self, test: &ValueTest, twig: TwigId, present: bool) {
        // A twig can have one test twice, and its first removal may have emptied and replaced the index.
        self.triggers = self.triggers.saturating_add_signed(if present { 1 } else { -1 });
        match *test {
            ValueTest::Equals(ref text) => self.longest = self.longest.max(text.len()),
            ValueTest::EqualsNumber(_) => self.numbers += usize::from(present),
            ValueTest::AtLeast(direction, score) if present => drop(self.bounds.insert((direction, score, twig))),
            ValueTest::AtLeast(direction, score) => drop(self.bounds.remove(&(direction, score, twig))),
            ValueTest::Has(anchor, ref part) => self.keywords.set(part, anchor, twig, present),
            ValueTest::Matches(_) => {}
        }
        if let Some(key) = test.key() {
            set_member(&mut self.equal, key, twig, present);
        }
    }

    /// All its twigs, if they are fewer than `count`.
    #[inline]
    pub fn all_if_fewer(&self, count: usize) -> Option<Vec<TwigId>> {
        (self.triggers < count).then(|| {
            let mut all: Vec<_> = self.bounds.iter().map(|&(.., twig)| twig).collect();
            self.equal.values().chain(self.keywords.all()).for_each(|twigs| twigs.append_to(&mut all));
            all
        })
    }

    #[inline]
    pub fn wake(&self, value: &mut Reading<'_>, out: &mut Vec<TwigId>) {
        if !self.equal.is_empty() {
            if self.numbers > 0 {
                value.number();
            }
            value.beyond(self.longest);
            if let Some(twigs) = value.is_whole.then(|| self.equal.get(&ValueKey::of_text(&value.text))).flatten() {
                twigs.append_to(out);
            }
        }
        if !self.bounds.is_empty() {
            for direction in [Direction::Up, Direction::Down] {
                let passed = (direction, 0, TwigId::MIN)..=(direction, direction.score(value.number()), TwigId::MAX);
                out.extend(self.bounds.range(passed).map(|&(.., twig)| twig));
            }
        }
        if !self.keywords.is_empty() {
            self.keywords.find(value.beyond(usize::MAX), out);
        }
    }
}
