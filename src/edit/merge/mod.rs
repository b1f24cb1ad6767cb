//! Merges a partial document into the stored one, from the root down.

mod layout;
mod lookup;
mod message;

use std::cell::Cell;

use self::lookup::{Found, Lookup, Samples, Sought};
use self::message::{Message, Operation};
use super::identity::Identify;
use super::transplant::Transplant;
use super::{namespaces, splice};
use crate::collections::{Map, Set};
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId, Place, Transaction};
use crate::xpath::Evaluator;

/// A stored element, while the children of the sent one are merged into it.
struct Frame {
    stored: NodeId,
    next_sent: Option<NodeId>,
    /// By name.
    samples: Map<(u64, u64), Samples>,
    /// Under `replace`: the children that the message has named so far, which are all that stay.
    named: Option<(Vec<NodeId>, Set<NodeId>)>,
}

pub(crate) fn apply_merge(tx: &mut Transaction<'_>, message: &Document, identify: &Identify) -> Result<()> {
    let budget = |doc| Evaluator::budget(doc, tx.limits().work_steps_max);
    let (on_message, steps_left) = (Evaluator::new(message, budget(message)), Cell::new(budget(tx.doc())));
    let lookup = Lookup { message: Message(message), identify, on_message, steps_left };
    let mut frames = Vec::from_iter(merge_root(tx, lookup.message)?);
    while let Some(frame) = frames.last_mut() {
        let Some(sent) = frame.next_sent else {
            if let Some((named, _)) = &frame.named {
                layout::keep_only(tx, frame.stored, named)?;
            }
            frames.pop();
            continue;
        };
        frame.next_sent = message.next_sibling(sent);
        if message.kind(sent) == Kind::Element {
            let inner = frame.merge_child(tx, &lookup, sent)?;
            frames.extend(inner);
            tx.check_growth()?;
        }
    }
    tx.check_size()
}

fn merge_root(tx: &mut Transaction<'_>, message: Message<'_>) -> Result<Option<Frame>> {
    let (Some(sent), Some(stored)) = (message.0.root_element(), tx.doc().root_element()) else {
        unreachable!("a document has a root element");
    };
    if !message.has_root_like(sent, tx.doc().name(stored)) {
        let [sent, stored] = [message.0.name(sent), tx.doc().name(stored)].map(|name| match name.uri {
            "" => format!("{} in no namespace", quoted(name.local)),
            uri => format!("{} in {}", quoted(name.local), quoted(uri)),
        });
        refuse!(BadEdit, "a merge starts at the document's root element, which is {stored}, and not {sent}");
    }
    match message.operation(sent)?.unwrap_or(Operation::Merge) {
        operation @ (Operation::Merge | Operation::Replace) => update(tx, message, (stored, sent), operation),
        _ => refuse!(BadEdit, "the root element can only be merged or replaced"),
    }
}

impl Frame {
    /// Returns the frame for the children of `sent`, if they are still to be merged.
    fn merge_child(&mut self, tx: &mut Transaction<'_>, lookup: &Lookup<'_>, sent: NodeId) -> Result<Option<Self>> {
        let (message, sought) = (lookup.message, Sought { doc: tx.doc(), parent: self.stored, sent });
        let inherited = if self.named.is_some() { Operation::Replace } else { Operation::Merge };
        let operation = message.operation(sent)?.unwrap_or(inherited);
        let samples = self.samples.entry(message.0.name_hashes(sent)).or_insert_with(|| Samples::new(message, sought));
        let found = match (lookup.find(sought, samples)?, &self.named) {
            // All that is not named goes, so here a doubt costs only a node id.
            (Found::Unclear(_), Some(_)) if operation == Operation::Replace => None,
            (Found::One(stored), Some((_, named))) if named.contains(&stored) => None,
            (found, _) => found.or_refuse(message, sent)?,
        };
        match (operation, found) {
            (Operation::Create, Some(_)) => refuse!(BadEdit, "{} cannot be created: it exists", message.place(sent)),
            (Operation::Delete, None) => {
                refuse!(NoTarget, "{} cannot be deleted: it does not exist", message.place(sent))
            }
            (Operation::Remove, None) => {}
            (Operation::Delete | Operation::Remove, Some(stored)) => layout::remove(tx, stored)?,
            (_, Some(stored)) => {
                self.note_named(stored);
                return update(tx, message, (stored, sent), operation);
            }
            (_, None) => {
                message.check_new_content(sent)?;
                let added = message.copy(tx, self.stored, [sent])?[0];
                self.note_named(added);
                layout::add(tx, self.stored, added)?;
            }
        }
        Ok(None)
    }

    fn note_named(&mut self, child: NodeId) {
        if let Some((in_order, all)) = &mut self.named {
            in_order.push(child);
            all.insert(child);
        }
    }
}

/// Gives the stored element the attributes and the text of the sent one.
fn update(
    tx: &mut Transaction<'_>,
    message: Message<'_>,
    (stored, sent): (NodeId, NodeId),
    operation: Operation,
) -> Result<Option<Frame>> {
    let (source, replaces) = (message.0, operation == Operation::Replace);
    update_attributes(tx, message, (stored, sent), replaces)?;
    let texts = || source.children(sent).filter(|&child| source.kind(child) == Kind::Text);
    let has_text = texts().any(|text| !splice::is_blank(source, text));
    let has_elements = source.children(sent).any(|child| source.kind(child) == Kind::Element);
    if has_text && has_elements {
        message.check_new_content(sent)?;
        let content = message.copy(tx, stored, source.children(sent))?;
        splice::clear(tx, stored);
        splice::put(tx, Place::last_in(stored), &content)?;
    } else if has_text {
        declare_prefixes_of_value(tx, message, (stored, sent))?;
        splice::set(tx, stored, &texts().map(|text| source.value(text)).collect::<String>())?;
    } else if has_elements || replaces {
        let named = replaces.then(Default::default);
        return Ok(Some(Frame { stored, next_sent: source.first_child(sent), samples: Map::default(), named }));
    } else if tx.doc().simple_value(stored).is_some() && !source.attributes(sent).any(|it| message.keeps(it)) {
        // An element that is sent with nothing at all can only mean an empty value.
        splice::clear(tx, stored);
    }
    Ok(None)
}

fn update_attributes(
    tx: &mut Transaction<'_>,
    message: Message<'_>,
    (stored, sent): (NodeId, NodeId),
    replaces: bool,
) -> Result<()> {
    let (source, doc) = (message.0, tx.doc());
    let mut unnamed: Map<_, _> = doc.attributes(stored).map(|node| (doc.name_hashes(node), node)).collect();
    for attribute in source.attributes(sent).filter(|&attribute| message.keeps(attribute)) {
        match unnamed.remove(&source.name_hashes(attribute)) {
            Some(own) => tx.set_value(own, source.value(attribute)),
            None => namespaces::add_attribute(tx, stored, source.name(attribute), source.value(attribute))?,
        }
    }
    if replaces {
        let doc = tx.doc();
        let unwanted: Vec<_> =
            doc.attributes(stored).filter(|&node| unnamed.contains_key(&doc.name_hashes(node))).collect();
        unwanted.into_iter().for_each(|node| _ = tx.detach(node));
    }
    Ok(())
}

/// A value such as `ianaift:ethernetCsmacd` needs the declaration that comes with it.
fn declare_prefixes_of_value(
    tx: &mut Transaction<'_>,
    message: Message<'_>,
    (stored, sent): (NodeId, NodeId),
) -> Result<()> {
    for declaration in message.0.declarations(sent).filter(|&declaration| message.keeps(declaration)) {
        let prefix = message.0.name(declaration).local;
        if tx.doc().resolve_prefix(stored, prefix).is_none() {
            namespaces::declare(tx, stored, prefix, message.0.value(declaration))?;
        }
    }
    Ok(())
}
