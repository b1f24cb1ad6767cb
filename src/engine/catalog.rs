//! Which documents a twig can hold in, so that a new subscription skips the rest.
//!
//! A document is listed under a token for each name and each value in it. Writes only note that it changed; it is
//! listed again once subscriptions have visited it often enough to pay for that.

use std::collections::BTreeSet;

use crate::collections::Map;
use crate::table::Member;
use crate::tree::{Document, Held, Kind, NodeId, NodeTest, ValueKey};
use crate::twig::{Graph, Subject, Trigger, TwigId};

/// A visit to a document costs about as much as listing this many of its nodes.
const NODES_PER_VISIT: usize = 16;
/// A larger document is always visited: its own indexes answer quickly, and there cannot be many of it.
const LISTED_NODES_MAX: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Token(u32);

impl Token {
    fn of_name(kind: Kind, local_hash: u64) -> Self {
        Self(local_hash as u32 ^ kind as u32)
    }

    fn of_test(test: &NodeTest) -> Option<Self> {
        test.valued().map(|(kind, local_hash)| Self::of_name(kind, local_hash))
    }

    /// `None` stands for the value of an element with mixed content, which could be any.
    fn with_value(self, key: Option<ValueKey>) -> Self {
        Self(self.0.rotate_left(16) ^ key.map_or(0x5bd1_e995, |key| key.0))
    }
}

#[derive(Default)]
pub(super) struct Catalog {
    postings: BTreeSet<(Token, u32)>,
    tokens: Map<u32, Box<[Token]>>,
    /// Documents whose postings are missing or stale, with the visits that each has had since.
    unlisted: Map<u32, usize>,
}

impl Catalog {
    #[inline]
    pub fn note_change(&mut self, slot: u32) {
        self.unlisted.insert(slot, 0);
    }

    pub fn forget(&mut self, slot: u32) {
        self.unlisted.remove(&slot);
        for &token in self.tokens.remove(&slot).iter().flatten() {
            self.postings.remove(&(token, slot));
        }
    }

    /// The caller passes the postings to [`Self::enter`].
    pub fn list(&mut self, slot: u32, doc: &Document, postings: &mut Vec<(Token, u32)>) {
        self.forget(slot);
        let mut tokens = Vec::new();
        for node in doc
            .subtree(NodeId::ROOT)
            .filter(|&node| matches!(doc.kind(node), Kind::Element | Kind::Attribute | Kind::Text))
        {
            let name = Token::of_name(doc.kind(node), doc.name_hashes(node).0);
            tokens.extend([name, name.with_value(doc.simple_value(node).map(ValueKey::of_text))]);
        }
        tokens.sort_unstable();
        tokens.dedup();
        postings.extend(tokens.iter().map(|&token| (token, slot)));
        self.tokens.insert(slot, tokens.into());
    }

    /// Counts a visit to each document that is not listed, and gives those that are now worth listing.
    pub fn due<'a>(&mut self, document_in: impl Fn(u32) -> Option<&'a Held>) -> Vec<u32> {
        let mut due = Vec::new();
        for (&slot, visits) in &mut self.unlisted {
            *visits += 1;
            // A visit to a packed document costs about as much as listing it.
            let nodes_max = LISTED_NODES_MAX.min(*visits * NODES_PER_VISIT);
            if document_in(slot).is_some_and(|held| held.if_open().is_none_or(|doc| doc.node_count() <= nodes_max)) {
                due.push(slot);
            }
        }
        due.sort_unstable();
        due
    }

    pub fn enter(&mut self, postings: Vec<(Token, u32)>) {
        if postings.len() > self.postings.len() / 8 {
            // Built from a sorted list, the tree takes less time and less room.
            self.postings.append(&mut postings.into_iter().collect());
        } else {
            self.postings.extend(postings);
        }
        if self.unlisted.len() * 8 + 64 < self.unlisted.capacity() {
            self.unlisted.shrink_to_fit();
        }
    }

    /// The documents that may have one of the tokens.
    pub fn candidates(&self, tokens: &[Token]) -> Vec<u32> {
        let listed = tokens.iter().flat_map(|&token| self.postings.range((token, 0)..=(token, u32::MAX)));
        let mut slots: Vec<_> = listed.map(|&(_, slot)| slot).chain(self.unlisted.keys().copied()).collect();
        slots.sort_unstable();
        slots.dedup();
        slots
    }
}

/// Tokens of which a document must have one for the twig to hold in it. `None` if it may hold in any.
pub(super) fn tokens_needed(graph: &Graph, id: TwigId, was_only_member: Option<bool>) -> Option<Vec<Token>> {
    if let Some(member) = graph.twig(id).member() {
        return tokens_of_member(member, was_only_member.unwrap_or_else(|| graph.tables.is_only_member(id.into())));
    }
    let name = match &graph.test_of(id).subject {
        Subject::Node(test) => Token::of_test(test),
        Subject::Document(_) => None,
    };
    let of_triggers = || {
        let mut tokens = Vec::new();
        for trigger in graph.triggers(id)? {
            match trigger {
                Trigger::Edge(link) => tokens.extend(tokens_needed(graph, link.edge.twig(), None)?),
                Trigger::Value(test) => tokens.extend([name?.with_value(Some(test.key()?)), name?.with_value(None)]),
            }
        }
        Some(tokens)
    };
    of_triggers().or_else(|| Some(vec![name?]))
}

/// A table's only member comes and goes with the rows, so it concerns every document that can have one.
fn tokens_of_member(member: &Member, is_only: bool) -> Option<Vec<Token>> {
    let Some((test, values)) = member.needed_values().filter(|_| !is_only) else {
        return member.anchors().map(Token::of_test).collect();
    };
    let name = Token::of_test(&test)?;
    Some(values.into_iter().map(Some).chain([None]).map(|value| name.with_value(value)).collect())
}
