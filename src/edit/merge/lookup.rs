//! Finds the stored element that an element of a message stands for.
//!
//! A message has no earlier version to compare with. So a key is found by its name, and by whether it tells apart the
//! first few siblings, both the stored and the sent. Where that leaves a doubt, the message is refused.

use std::cell::{Cell, OnceCell};

use smallvec::SmallVec;

use super::layout::nth_named;
use super::message::Message;
use crate::collections::{Map, Set, keyed_hash};
use crate::edit::identity::{Clues, Declared, Detail, Identify, Naming, details, strong_id};
use crate::edit::transplant::Transplant;
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, NodeId, Word};
use crate::xpath::{Evaluator, Reads};

const SAMPLES_MAX: usize = 16;
/// Of the details that are named like keys, so many must agree.
const KEYS_MAX: usize = 4;

pub(super) enum Found {
    One(NodeId),
    None,
    /// Why nobody can tell.
    Unclear(&'static str),
}

/// The first elements of one name under one parent, as they were before the message changed that list.
pub(super) struct Samples {
    stored: SmallVec<[NodeId; 2]>,
    sent: SmallVec<[NodeId; 2]>,
    /// The paths of the details that tell them apart.
    distinct: OnceCell<Set<u64>>,
}

pub(super) struct Lookup<'a> {
    pub message: Message<'a>,
    pub identify: &'a Identify,
    pub on_message: Evaluator<'a>,
    /// For the stored document.
    pub steps_left: Cell<u64>,
}

/// One element of the message, under the stored parent that its own stands for.
#[derive(Clone, Copy)]
pub(super) struct Sought<'a> {
    pub doc: &'a Document,
    pub parent: NodeId,
    pub sent: NodeId,
}

impl Samples {
    /// For the first element of its name among the sent siblings.
    pub fn new(message: Message<'_>, Sought { doc, parent, sent }: Sought<'_>) -> Self {
        let (name, sent_parent) = (message.0.name(sent), message.0.parent(sent).unwrap_or(NodeId::ROOT));
        let local = Word::new(name.local);
        let first = |doc: &Document, parent| {
            let named = (0..SAMPLES_MAX).map_while(|index| nth_named(doc, parent, &local, index, false));
            named.filter(|&node| doc.name(node).uri == name.uri).collect()
        };
        Self { stored: first(doc, parent), sent: first(message.0, sent_parent), distinct: OnceCell::new() }
    }

    /// Those that all stored samples have, and that no two samples of one document share.
    fn distinct_paths(&self, doc: &Document, message: &Document) -> &Set<u64> {
        self.distinct.get_or_init(|| {
            let (mut stored_holders, mut seen, mut shared) =
                (Map::<u64, usize>::default(), Set::default(), Set::default());
            for (is_stored, doc, nodes) in [(true, doc, &self.stored), (false, message, &self.sent)] {
                for detail in nodes.iter().flat_map(|&node| details(doc, node)) {
                    *stored_holders.entry(detail.path).or_default() += usize::from(is_stored);
                    shared.extend((!seen.insert((is_stored, detail.path, detail.hash))).then_some(detail.path));
                }
            }
            stored_holders.retain(|path, holders| *holders == self.stored.len() && !shared.contains(path));
            stored_holders.into_keys().collect()
        })
    }
}

impl Lookup<'_> {
    pub fn find(&self, sought: Sought<'_>, samples: &Samples) -> Result<Found> {
        let (message, sent) = (self.message.0, sought.sent);
        if let Some(declared) = self.identify.of(message, sent)
            && let Some(identity) = declared.identity(&self.on_message, sent, (message.position(sent), 0))?
        {
            return self.by_declared(sought, declared, &identity);
        }
        if let Some(id) = strong_id(message, sent) {
            let id_of = |child| Ok(strong_id(sought.doc, child).map(keyed_hash));
            return self.by_key(sought, Some(keyed_hash("a strong id")), keyed_hash(id), id_of);
        }
        let mut own = details(message, sent);
        own.retain(|detail| !detail.is_listed && self.message.keeps(detail.node));
        match (&samples.stored[..], samples.sent.len()) {
            ([], _) => Ok(Found::None),
            (&[only], _) if sought.doc.parent(only).is_none() => Ok(Found::None),
            (&[only], 1) => Ok(lone_element(sought, only, &own)),
            _ => self.by_data(sought, &own, samples),
        }
    }

    fn by_declared(&self, sought: Sought<'_>, declared: &Declared, identity: &str) -> Result<Found> {
        let (doc, evaluator) = (sought.doc, Evaluator::new(sought.doc, self.steps_left.get()));
        let exprs = std::slice::from_ref(&declared.expr);
        let definition =
            (!declared.expr.reads_position() && Reads::on_any_node(exprs).stay_inside()).then(|| keyed_hash(exprs));
        let identity_of = |child| {
            let position = if definition.is_some() { 0 } else { doc.position(child) };
            Ok(declared.identity(&evaluator, child, (position, 0))?.as_deref().map(keyed_hash))
        };
        let found = self.by_key(sought, definition, keyed_hash(identity), identity_of);
        self.steps_left.set(evaluator.steps_left());
        found
    }

    /// Without a `definition`, the key depends on more than the element, and cannot be kept in an index.
    fn by_key(
        &self,
        Sought { doc, parent, sent }: Sought<'_>,
        definition: Option<u64>,
        key: u64,
        key_of: impl Fn(NodeId) -> Result<Option<u64>>,
    ) -> Result<Found> {
        let name = self.message.0.name_hashes(sent);
        let key_of = |child| if doc.name_hashes(child) == name { key_of(child) } else { Ok(None) };
        let found = match definition {
            Some(definition) => doc.children_with_key(parent, (keyed_hash((name, definition)), key), key_of)?,
            None => doc.scan_children_for_key(parent, key, key_of)?,
        };
        Ok(match found[..] {
            [] => Found::None,
            [only] => Found::One(only),
            _ => Found::Unclear("several stored elements have its key"),
        })
    }

    fn by_data(&self, sought: Sought<'_>, own: &[Detail<'_>], samples: &Samples) -> Result<Found> {
        let distinct = samples.distinct_paths(sought.doc, self.message.0);
        let mut found = Vec::new();
        for key in likely_keys(own, sought.sent, distinct) {
            let value_in =
                |child| Ok(details(sought.doc, child).iter().find(|it| it.path == key.path).map(|it| it.hash));
            match self.by_key(sought, Some(key.path), key.hash, value_in)? {
                Found::One(element) => found.push(Some(element)),
                Found::None => found.push(None),
                Found::Unclear(_) => {}
            }
        }
        found.dedup();
        Ok(match found[..] {
            [] => Found::Unclear("it has no key that tells the stored elements of its name apart"),
            [only] => only.map_or(Found::None, Found::One),
            _ => Found::Unclear("it has several possible keys, and they do not agree"),
        })
    }
}

/// Keys come first in an element, as NETCONF requires and most formats do. Failing that, they are named like keys.
fn likely_keys<'a>(own: &'a [Detail<'a>], element: NodeId, distinct: &Set<u64>) -> Vec<&'a Detail<'a>> {
    // The text of an element with attributes is its value.
    let can_be_key =
        |detail: &&Detail<'_>| distinct.contains(&detail.path) && (detail.node != element || own.len() == 1);
    let is_named = |detail: &&Detail<'_>| Naming::of(detail.name) != Naming::Other;
    let first = own.first().filter(can_be_key);
    if let Some(first) = first.filter(is_named) {
        return vec![first];
    }
    let named: Vec<_> = own.iter().filter(can_be_key).filter(is_named).take(KEYS_MAX).collect();
    if !named.is_empty() {
        return named;
    }
    let is_firm = |detail: &&Detail<'_>| Clues::of(detail).is_firm();
    let is_telling =
        |detail: &&Detail<'_>| !Clues::of(detail).is_time() || !own.iter().filter(can_be_key).any(|it| is_firm(&it));
    first.filter(is_telling).or_else(|| own.iter().filter(can_be_key).find(is_firm)).into_iter().collect()
}

/// The only element of its name, both stored and sent. It is one of a list only if something named like a key differs.
fn lone_element(sought: Sought<'_>, stored: NodeId, own: &[Detail<'_>]) -> Found {
    let names_the_message = |detail: &Detail<'_>| {
        let name = detail.name.to_ascii_lowercase();
        ["message", "request", "response"].iter().any(|word| name.contains(word))
    };
    let is_key = |&(at, detail): &(usize, &Detail<'_>)| {
        let is_named = Naming::of(detail.name) >= if at == 0 { Naming::Name } else { Naming::Key };
        is_named && detail.depth <= 1 && detail.node != sought.sent && !names_the_message(detail)
    };
    let keys: Vec<_> = own.iter().enumerate().filter(is_key).collect();
    let before = if keys.is_empty() { Vec::new() } else { details(sought.doc, stored) };
    let mut found = Found::One(stored);
    for (at, key) in keys {
        let Some(old) = before.iter().find(|old| old.path == key.path) else { continue };
        match (old.hash == key.hash, at == 0 || Clues::of(key).is_surely_a_key()) {
            (true, _) if at == 0 && Naming::of(key.name) != Naming::Key => break,
            (true, _) => {}
            (false, true) => return Found::None,
            (false, false) => found = Found::Unclear("it may be the stored element of its name, or another"),
        }
    }
    found
}

impl Found {
    pub fn or_refuse(self, message: Message<'_>, sent: NodeId) -> Result<Option<NodeId>> {
        match self {
            Self::One(element) => Ok(Some(element)),
            Self::None => Ok(None),
            Self::Unclear(why) => refuse!(
                AmbiguousTarget,
                "cannot tell which element {} stands for: {why}; declare the identity of {} in `identify`",
                message.place(sent),
                quoted(message.0.name(sent).local)
            ),
        }
    }
}
