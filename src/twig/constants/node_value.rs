//! A node's string value, read lazily.

use std::borrow::Cow;

use crate::tree::{Document, NodeId, parse_number};
use crate::xml::{is_space, trim_space};
use crate::xpath::{DATE_BYTES_MAX, Instant, Time};

/// A node's string value, read no further than a test needs: the root's is the whole document.
pub(crate) struct NodeValue<'a> {
    doc: &'a Document,
    node: NodeId,
    text: Cow<'a, str>,
    is_whole: bool,
    number: Option<f64>,
    instant: Option<f64>,
}

impl<'a> NodeValue<'a> {
    #[inline]
    pub fn new(doc: &'a Document, node: NodeId) -> Self {
        Self { doc, node, text: Cow::Borrowed(""), is_whole: false, number: None, instant: None }
    }

    /// The whole value, or a start of it that is longer than `length`.
    #[inline]
    pub(super) fn beyond(&mut self, length: usize) -> &str {
        if !self.is_whole && self.text.len() <= length {
            self.read(|text, _| text.len() > length);
        }
        &self.text
    }

    /// The value, if all of it has been read.
    #[inline]
    pub(super) fn whole(&self) -> Option<&str> {
        self.is_whole.then_some(&self.text)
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

    /// In microseconds, or NaN.
    pub fn instant(&mut self) -> f64 {
        if let Some(instant) = self.instant {
            return instant;
        }
        if !self.is_whole {
            self.read(|text, piece| !trim_space(piece).is_empty() && trim_space(text).len() > DATE_BYTES_MAX);
        }
        let instant = self.whole().and_then(Instant::parse);
        *self.instant.insert(instant.map_or(f64::NAN, |instant| Time::Instant(instant).micros()))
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
