//! Merges a partial document into the stored one, from the root down.

mod layout;
mod lookup;
mod message;

use std::cell::Cell;

use self::lookup::{Found, Lookup, Samples, Sought};
pub(crate) use self::message::warning_of_plain_operation;
use self::message::{Message, Operation};
use super::identity::Identify;
use super::transplant::Transplant;
use super::{namespaces, splice};
use crate::collections::{Map, Set};
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId, Place, Transaction};
use crate::xml::{split_qname, trim_space};
use crate::xpath::Evaluator;

/// A stored element, while the children of the sent one are merged into it.
struct Frame {
    stored: NodeId,
    next_sent: Option<NodeId>,
    /// By name.
    samples: Map<(u64, u64), Samples>,
    /// The children that the message has named so far.
    named: Set<NodeId>,
    /// Under `replace`: the same in their order. They are all that stay.
    staying: Option<Vec<NodeId>>,
}

pub(crate) fn apply_merge(tx: &mut Transaction<'_>, message: &Document, identify: &Identify) -> Result<()> {
    let budget = |doc| Evaluator::budget(doc, tx.limits().work_steps_max);
    let (on_message, steps_left) = (Evaluator::new(message, budget(message)), Cell::new(budget(tx.doc())));
    let lookup = Lookup { message: Message(message), identify, on_message, steps_left };
    let mut frames = Vec::from_iter(merge_root(tx, lookup.message)?);
    while let Some(frame) = frames.last_mut() {
        let Some(sent) = frame.next_sent else {
            if let Some(staying) = &frame.staying {
                layout::keep_only(tx, frame.stored, staying)?;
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
        let inherited = if self.staying.is_some() { Operation::Replace } else { Operation::Merge };
        let asked = message.operation(sent)?;
        let operation = asked.unwrap_or(inherited);
        let may_repeat = asked.is_some() || lookup.is_declared(sent);
        let samples = self.samples.entry(message.0.name_hashes(sent)).or_insert_with(|| Samples::new(message, sought));
        let found = match (lookup.find(sought, samples, operation)?, &self.staying) {
            // All that is not named goes, so here a doubt costs only a node id.
            (Found::Unclear(_), Some(_)) if operation == Operation::Replace => None,
            (Found::One(stored), Some(_)) if self.named.contains(&stored) => None,
            (Found::One(stored), None) if self.named.contains(&stored) && !may_repeat => {
                Found::Unclear("an earlier element of the message has the same key").or_refuse(message, sent)?
            }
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
                bind_prefixes_in_values(tx, message, (added, sent))?;
            }
        }
        Ok(None)
    }

    fn note_named(&mut self, child: NodeId) {
        self.named.insert(child);
        if let Some(staying) = &mut self.staying {
            staying.push(child);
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
        splice::set(tx, stored, &texts().map(|text| source.value(text)).collect::<String>())?;
        bind_prefixes_in_values(tx, message, (stored, sent))?;
    } else if has_elements || replaces {
        let (samples, named, staying) = (Map::default(), Set::default(), replaces.then(Vec::new));
        return Ok(Some(Frame { stored, next_sent: source.first_child(sent), samples, named, staying }));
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
            None if source.name(attribute).uri.is_empty() => tx.append(stored, |it| it.copy_node(source, attribute))?,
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

/// A value such as `ianaift:ethernetCsmacd` needs its prefix to mean what it does in the message. `stored` has just got
/// the content of `sent`.
fn bind_prefixes_in_values(
    tx: &mut Transaction<'_>,
    message: Message<'_>,
    (stored, sent): (NodeId, NodeId),
) -> Result<()> {
    let (source, mut seen) = (message.0, Set::default());
    let values = source.subtree(sent).filter(|&node| matches!(source.kind(node), Kind::Text | Kind::Attribute));
    let prefixes = values.filter_map(|node| split_qname(trim_space(source.value(node)))).map(|(prefix, _)| prefix);
    for prefix in prefixes.filter(|prefix| !prefix.is_empty() && seen.insert(*prefix)) {
        let (doc, Some(uri)) = (tx.doc(), source.resolve_prefix(sent, prefix)) else { continue };
        let bound = doc.resolve_prefix(stored, prefix);
        // Names that have the prefix must keep their namespace.
        let is_in_use = || bound.is_some() && !namespaces::nodes_with_prefix(doc, stored, prefix).is_empty();
        if bound == Some(uri) || is_in_use() {
            continue;
        }
        match doc.declaration(stored, prefix) {
            Some(declaration) => tx.set_value(declaration, uri),
            None => namespaces::declare(tx, stored, prefix, uri)?,
        }
    }
    Ok(())
}
