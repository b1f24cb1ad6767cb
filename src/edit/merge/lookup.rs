//! Finds the stored element that an element of a message stands for.
//!
//! A message has no earlier version to compare with. So a key is found by its name, and by whether it tells apart the
//! first few siblings, both the stored and the sent. Where that leaves a doubt, the message is refused.

use std::cell::{Cell, OnceCell};

use smallvec::SmallVec;

use super::layout::nth_named;
use super::message::{Message, Operation};
use crate::collections::{Map, Set, keyed_hash};
use crate::edit::identity::{
    Clues, Declared, Detail, Form, Identify, Naming, details, is_about, names_the_message, strong_id, subject_of,
};
use crate::edit::transplant::Transplant;
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, NodeId, Word};
use crate::xpath::Evaluator;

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
    pub fn is_declared(&self, sent: NodeId) -> bool {
        self.identify.of(self.message.0, sent).is_some()
    }

    pub fn find(&self, sought: Sought<'_>, samples: &Samples, operation: Operation) -> Result<Found> {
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
        own.retain(|detail| !detail.is_listed && (detail.node == sent || self.message.keeps(detail.node)));
        match (&samples.stored[..], samples.sent.len()) {
            ([], _) => Ok(Found::None),
            (&[only], _) if sought.doc.parent(only).is_none() => Ok(Found::None),
            (&[only], 1) => Ok(lone_element(sought, only, &own, operation)),
            _ => self.by_data(sought, &own, samples),
        }
    }

    fn by_declared(&self, sought: Sought<'_>, declared: &Declared, identity: &str) -> Result<Found> {
        let (doc, evaluator) = (sought.doc, Evaluator::new(sought.doc, self.steps_left.get()));
        let definition = declared.reads_only_content.then(|| keyed_hash(&declared.expr));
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
        for key in likely_keys(own, (sought.sent, self.message.0.name(sought.sent).local), distinct) {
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

/// Keys come first in an element, as NETCONF requires and most formats do, or else are named like keys.
fn likely_keys<'a>(own: &'a [Detail<'a>], (element, name): (NodeId, &str), distinct: &Set<u64>) -> Vec<&'a Detail<'a>> {
    // The text of an element with attributes is its value.
    let can_be_key =
        |detail: &&Detail<'_>| distinct.contains(&detail.path) && (detail.node != element || own.len() == 1);
    let candidates = || own.iter().filter(can_be_key);
    let named = || candidates().filter(|detail| Naming::of(detail.name) != Naming::Other);
    let first = own.first().filter(can_be_key);
    if let Some(key) = first.filter(|first| is_leading_key(first)).or_else(|| named().find(|it| is_own_key(it, name))) {
        return vec![key];
    }
    if named().next().is_some() {
        return named().take(KEYS_MAX).collect();
    }
    let is_firm = |detail: &&Detail<'_>| Clues::of(detail).is_firm();
    let is_count = |detail: &&Detail<'_>| Clues::of(detail).form == Form::Count;
    first
        .filter(|first| is_firm(first) || is_count(first))
        .or_else(|| candidates().find(is_firm))
        .or(first)
        .into_iter()
        .collect()
}

/// For an element's first value. A reference mostly points to something else.
fn is_leading_key(first: &Detail<'_>) -> bool {
    first.depth <= 1 && Naming::of(first.name) != Naming::Other && !first.name.to_ascii_lowercase().ends_with("ref")
}

/// Such as `VehicleRef` in a `VehicleActivity`, but not in `Vehicles`, which only holds them.
fn is_own_key(detail: &Detail<'_>, element: &str) -> bool {
    let is_near = detail.depth <= 1 || (detail.depth == 2 && !element.ends_with('s') && !element.ends_with("List"));
    let is_compound = !subject_of(detail.name).is_empty();
    is_near && is_compound && Naming::of(detail.name) >= Naming::Key && is_about(detail.name, element)
}

/// The only element of its name, both stored and sent. It is one of a list only if a key differs.
fn lone_element(sought: Sought<'_>, stored: NodeId, own: &[Detail<'_>], operation: Operation) -> Found {
    let (element, before) = (sought.doc.name(stored).local, OnceCell::new());
    let differs = |detail: &Detail<'_>| {
        let old = before.get_or_init(|| details(sought.doc, stored)).iter().find(|old| old.path == detail.path);
        old.map(|old| old.hash != detail.hash)
    };
    // What is to be deleted or created is sent with its key first.
    let is_named_by_first = |first: &&Detail<'_>| match operation {
        Operation::Delete | Operation::Remove => true,
        Operation::Create => first.node != sought.sent,
        Operation::Merge | Operation::Replace => false,
    };
    if own.first().filter(is_named_by_first).and_then(differs) == Some(true) {
        return Found::None;
    }
    let keys = || own.iter().enumerate().filter(|(_, it)| it.node != sought.sent && !names_the_message(it.name));
    let is_sure = |&(at, key): &(usize, &Detail<'_>)| {
        (at == 0 && is_leading_key(key) && is_about(key.name, element)) || is_own_key(key, element)
    };
    if let Some(differs) = keys().filter(is_sure).find_map(|(_, key)| differs(key)) {
        return if differs { Found::None } else { Found::One(stored) };
    }
    let may_be_key = |&(at, key): &(usize, &Detail<'_>)| {
        key.depth <= 1 && Naming::of(key.name) >= if at == 0 { Naming::Name } else { Naming::Key }
    };
    match keys().filter(may_be_key).find(|(_, key)| differs(key) == Some(true)) {
        // One value alone is what was meant to change.
        Some(_) if own.len() == 1 => Found::One(stored),
        Some((0, key)) if Clues::of(key).form == Form::Code => Found::None,
        Some(_) => Found::Unclear("it may be the stored element of its name, or another"),
        None => Found::One(stored),
    }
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
