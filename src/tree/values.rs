//! Finds elements, attributes and text by name and value, and converts values to and from numbers.

use smallvec::SmallVec;

use super::names::Symbol;
use super::{Document, Kind, Matcher, NodeId};
use crate::collections::{Few, Map, keyed_hash, set_member};
use crate::xml::trim_space;

/// XPath's `number()`, which here also reads an exponent and a leading `+`.
#[inline]
pub(crate) fn parse_number(text: &str) -> f64 {
    let text = trim_space(text);
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    // This keeps out Rust's `inf` and `NaN`; the rest of its grammar is the one wanted.
    if unsigned.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
        text.parse().unwrap_or(f64::NAN)
    } else {
        f64::NAN
    }
}

/// XPath's `string()` of a number.
pub(crate) fn format_number(number: f64) -> String {
    match number {
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ => (number + 0.0).to_string(),
    }
}

/// Orders as the numbers do. Only NaN scores 0, and no number scores 1.
#[inline]
pub(crate) fn score_of(number: f64) -> u64 {
    let bits = (number + 0.0).to_bits();
    match bits >> 63 {
        _ if number.is_nan() => 0,
        0 => bits | 1 << 63,
        _ => !bits,
    }
}

pub(crate) fn number_of_score(score: u64) -> f64 {
    f64::from_bits(if score >> 63 == 1 { score ^ 1 << 63 } else { !score })
}

/// Equal for values that are equal as strings or as numbers, so that one index serves `= "7"` and `= 7`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ValueKey(pub u32);

impl ValueKey {
    pub fn of_number(number: f64) -> Self {
        Self(keyed_hash((number + 0.0).to_bits()) as u32)
    }

    #[inline]
    pub fn of_text(value: &str) -> Self {
        match parse_number(value) {
            number if number.is_nan() => Self(keyed_hash(value) as u32),
            number => Self::of_number(number),
        }
    }
}

/// Stands for the name of text nodes.
const TEXT: (Kind, Symbol) = (Kind::Text, Symbol::EMPTY);

/// One index for each name that has been looked up. Nodes are in it from their creation until they are freed.
#[derive(Debug, Default)]
pub(super) struct Values(Map<(Kind, Symbol), ValueIndex>);

#[derive(Debug, Default)]
struct ValueIndex {
    /// One node for each key. Keys are mostly unique, and small entries keep a look-up to one cache line.
    first: Map<ValueKey, NodeId>,
    further: Map<ValueKey, Few<NodeId>>,
    /// Elements with more than a text inside. Their values change with every edit below, so they are not hashed.
    mixed: Few<NodeId>,
}

impl ValueIndex {
    fn of(doc: &Document, nodes: &[NodeId]) -> Self {
        let mut index = Self::default();
        nodes.iter().for_each(|&node| index.set(doc, node, true));
        index
    }

    fn set(&mut self, doc: &Document, node: NodeId, present: bool) {
        let Some(key) = doc.simple_value(node).map(ValueKey::of_text) else { return self.mixed.set(node, present) };
        match self.first.get(&key) {
            None if present => drop(self.first.insert(key, node)),
            Some(&first) if first == node => drop(self.first.remove(&key)),
            _ => set_member(&mut self.further, key, node, present),
        }
    }
}

impl Document {
    /// In no order, a superset of the nodes that pass `matcher` and have the value; some may be detached.
    /// `None` if the matcher has no index, or there are more than `count_max`.
    pub fn with_value(&self, matcher: Matcher, key: ValueKey, count_max: usize) -> Option<SmallVec<[NodeId; 4]>> {
        let is_text = matcher.kinds.single() == Some(Kind::Text);
        let (kind, local) = if is_text { TEXT } else { matcher.named()? };
        let mut found = SmallVec::new();
        if self.count_bound(matcher) == 0 {
            return Some(found);
        }
        let mut values = self.values.borrow_mut();
        let build = || ValueIndex::of(self, &self.slots_named((kind, local)));
        let index = values.get_or_insert_default().0.entry((kind, local)).or_insert_with(build);
        let further = index.further.get(&key).unwrap_or(&Few::None);
        found.extend(index.first.get(&key).copied());
        if found.len() + further.len() + index.mixed.len() > count_max {
            return None;
        }
        further.append_to(&mut found);
        index.mixed.append_to(&mut found);
        Some(found)
    }

    #[cfg(feature = "service")]
    pub fn has_text_index(&self) -> bool {
        self.values.borrow().as_ref().is_some_and(|values| values.0.contains_key(&TEXT))
    }

    /// Drops the index of text, or makes one of these nodes alone. That changes answers: it is only for replaying the
    /// stores of format 1, whose index was incomplete.
    #[cfg(feature = "service")]
    pub fn replace_text_index(&self, nodes: Option<&[NodeId]>) {
        let mut values = self.values.borrow_mut();
        let indexes = &mut values.get_or_insert_default().0;
        indexes.remove(&TEXT);
        indexes.extend(nodes.map(|nodes| (TEXT, ValueIndex::of(self, nodes))));
    }

    #[inline]
    pub(super) fn index_values(&self, nodes: &[NodeId], present: bool) {
        if self.values.borrow().is_some() {
            nodes.iter().for_each(|&node| self.index_value(node, present));
        }
    }

    /// Enters the node under its present name and value, or takes it out.
    #[inline]
    pub(super) fn index_value(&self, node: NodeId, present: bool) {
        let kind = self.kind(node);
        if matches!(kind, Kind::Element | Kind::Attribute | Kind::Text)
            && let Some(values) = self.values.borrow_mut().as_mut()
            && let Some(index) = values.0.get_mut(&(kind, self.local_symbol(node)))
        {
            // An index outlives its name only as an empty one, which is right for whichever name gets the symbol next.
            index.set(self, node, present);
        }
    }
}
