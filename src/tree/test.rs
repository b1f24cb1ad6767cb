//! Which nodes a step of a pattern names.

use super::names::{Symbol, Word};
use super::{Document, Kind, NodeId};
use crate::collections::keyed_hash;
use crate::xml::QName;

/// A set of node kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Kinds(u8);

impl Kinds {
    pub const NONE: Self = Self(0);
    /// What can be a child.
    pub const CONTENT: Self = Self::of(Kind::Element).with(Kind::Text).with(Kind::Comment).with(Kind::Instruction);
    pub const ANY: Self = Self::CONTENT.with(Kind::Root).with(Kind::Attribute);

    pub const fn of(kind: Kind) -> Self {
        Self(1 << kind as u8)
    }

    pub const fn with(self, kind: Kind) -> Self {
        Self(self.0 | Self::of(kind).0)
    }

    pub const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline]
    pub fn contains(self, kind: Kind) -> bool {
        self.0 & Self::of(kind).0 != 0
    }

    #[inline]
    pub fn single(self) -> Option<Kind> {
        self.0.is_power_of_two().then(|| Kind::from_number(self.0.trailing_zeros() as u8))
    }
}

/// A test on a node's kind and name. A part that is `None` accepts anything.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NodeTest {
    pub kinds: Kinds,
    pub local: Option<Word>,
    pub uri: Option<Word>,
}

impl NodeTest {
    pub const fn any(kinds: Kinds) -> Self {
        Self { kinds, local: None, uri: None }
    }

    /// The test that the nodes pass which pass both. `None` if their names differ.
    pub fn and(&self, other: &Self) -> Option<Self> {
        let both = |own: &Option<Word>, other: &Option<Word>| match (own, other) {
            (Some(own), Some(other)) if own != other => None,
            _ => Some(own.clone().or_else(|| other.clone())),
        };
        let (local, uri) = (both(&self.local, &other.local)?, both(&self.uri, &other.uri)?);
        Some(Self { kinds: self.kinds.and(other.kinds), local, uri })
    }

    pub fn accepts_name(&self, kind: Kind, name: QName<'_>) -> bool {
        let is = |word: &Option<Word>, part: &str| word.as_ref().is_none_or(|word| word.text == part);
        self.kinds.contains(kind) && is(&self.local, name.local) && is(&self.uri, name.uri)
    }

    /// Whether it names one attribute, of which an element can have no two.
    pub fn is_one_attribute(&self) -> bool {
        self.kinds == Kinds::of(Kind::Attribute) && self.local.is_some() && self.uri.is_some()
    }

    /// The kind and the hash of the local name, if the nodes that pass can be found by their value.
    pub fn valued(&self) -> Option<(Kind, u64)> {
        let text = || (self.kinds == Kinds::of(Kind::Text)).then(|| (Kind::Text, keyed_hash("")));
        self.named().map(|(kind, local)| (kind, local.hash)).or_else(text)
    }

    /// The kind and local name, if this names elements or attributes: those have indexes.
    pub fn named(&self) -> Option<(Kind, &Word)> {
        self.kinds.single().filter(|kind| matches!(kind, Kind::Element | Kind::Attribute)).zip(self.local.as_ref())
    }
}

/// A [`NodeTest`] in one document's terms. It holds until that document next changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Matcher {
    pub(super) kinds: Kinds,
    pub(super) local: Option<Symbol>,
    pub(super) uri: Option<Symbol>,
}

impl Matcher {
    pub const ANY: Self = Self { kinds: Kinds::ANY, local: None, uri: None };

    pub(super) fn named(self) -> Option<(Kind, Symbol)> {
        self.kinds.single().filter(|kind| matches!(kind, Kind::Element | Kind::Attribute)).zip(self.local)
    }
}

impl Document {
    /// `None` if no node of this document can pass the test.
    #[inline]
    pub fn matcher(&self, test: &NodeTest) -> Option<Matcher> {
        let find = |word: &Option<Word>| match word {
            None => Some(None),
            Some(word) if word.text.is_empty() => Some(Some(Symbol::EMPTY)),
            Some(word) => self.names.find(word).map(Some),
        };
        let (local, uri) = (find(&test.local)?, find(&test.uri)?);
        let uri = uri.filter(|&uri| !local.is_some_and(|local| self.names.only_in(local, uri)));
        Some(Matcher { kinds: test.kinds, local, uri })
    }

    #[inline]
    pub fn accepts(&self, matcher: Matcher, node: NodeId) -> bool {
        let node = self.node(node);
        if !matcher.kinds.contains(node.kind()) {
            return false;
        }
        let parts = self.names.parts(node.name());
        matcher.local.is_none_or(|local| local == parts.local) && matcher.uri.is_none_or(|uri| uri == parts.uri)
    }

    /// As [`Self::accepts`], for one node only.
    #[inline]
    pub fn passes(&self, test: &NodeTest, node: NodeId) -> bool {
        let node = self.node(node);
        let is = |word: &Option<Word>, symbol| word.as_ref().is_none_or(|word| word.text == self.names.text(symbol));
        let parts = self.names.parts(node.name());
        test.kinds.contains(node.kind()) && is(&test.local, parts.local) && is(&test.uri, parts.uri)
    }

    /// The hashes of the node's local name and namespace, equal to those of the same [`Word`]s.
    #[inline]
    pub fn name_hashes(&self, node: NodeId) -> (u64, u64) {
        self.names.hashes(self.node(node).name())
    }

    #[inline]
    pub fn prefix_hash(&self, node: NodeId) -> u64 {
        self.names.hash(self.names.parts(self.node(node).name()).prefix)
    }

    /// Nodes with the same number, in any document, have the same kind and name.
    #[inline]
    pub fn name_serial(&self, node: NodeId) -> u64 {
        let node = self.node(node);
        self.names.serial(node.name()) << 3 | node.kind() as u64
    }

    /// No more nodes than this pass.
    pub fn count_bound(&self, matcher: Matcher) -> usize {
        matcher.named().map_or(self.node_count(), |(kind, local)| self.names.node_count(kind, local))
    }
}
