//! Changes to a node's content that keep the document well-formed and its neighbouring text merged.

use crate::error::{Code, Result, refuse};
use crate::tree::{Document, Kind, NodeId, Place, Transaction};
use crate::xml::{Sink, check_chars, is_space, trim_space};

/// Puts `nodes` at `place`, and merges the text that meets there. With no nodes, it closes a gap left by a removal.
pub(super) fn put(tx: &mut Transaction<'_>, place: Place, nodes: &[NodeId]) -> Result<()> {
    if place.parent == NodeId::ROOT {
        return put_at_top(tx, place, nodes);
    }
    let doc = tx.doc();
    let text = |node: Option<NodeId>| node.filter(|&node| doc.kind(node) == Kind::Text);
    let before = text(place.before.map_or_else(|| doc.last_child(place.parent), |next| doc.previous_sibling(next)));
    let after = text(place.before);
    // Text that was in the document keeps its id, and takes in its new neighbour.
    let (leading, nodes) = match nodes {
        [first, rest @ ..] if before.is_some() && text(Some(*first)).is_some() => (Some(*first), rest),
        _ => (None, nodes),
    };
    let (trailing, nodes) = match nodes {
        [rest @ .., last] if after.is_some() && text(Some(*last)).is_some() => (Some(*last), rest),
        _ => (None, nodes),
    };
    if let Some((before, leading)) = before.zip(leading) {
        join(tx, before, [before, leading]);
    }
    if let Some((after, trailing)) = after.zip(trailing) {
        join(tx, after, [trailing, after]);
    }
    nodes.iter().for_each(|&node| tx.attach(node, place));
    if let Some((before, after)) = before.zip(after).filter(|_| nodes.is_empty()) {
        join(tx, before, [before, after]);
        tx.detach(after);
    }
    Ok(())
}

fn join(tx: &mut Transaction<'_>, survivor: NodeId, parts: [NodeId; 2]) {
    let joined = parts.map(|part| tx.doc().value(part)).concat();
    tx.set_value(survivor, &joined);
}

fn put_at_top(tx: &mut Transaction<'_>, place: Place, nodes: &[NodeId]) -> Result<()> {
    for &node in nodes {
        match tx.doc().kind(node) {
            Kind::Text if trim_space(tx.doc().value(node)).is_empty() => {}
            Kind::Text => refuse!(BadEdit, "text cannot stand outside the root element"),
            _ => tx.attach(node, place),
        }
    }
    match tx.doc().children(NodeId::ROOT).filter(|&node| tx.doc().kind(node) == Kind::Element).count() {
        1 => Ok(()),
        count => refuse!(BadEdit, "a document has exactly one root element, and this would leave {count}"),
    }
}

/// The place just after a node that is among its parent's children.
pub(super) fn beside(tx: &Transaction<'_>, node: NodeId, doing: &str) -> Result<Place> {
    match Place::after(tx.doc(), node) {
        Some(place) if !tx.doc().kind(node).is_in_tag() => Ok(place),
        _ => refuse!(BadEdit, "cannot {doing} {}", tx.doc().kind(node).described()),
    }
}

pub(super) fn delete(tx: &mut Transaction<'_>, node: NodeId) -> Result<()> {
    if tx.doc().kind(node).is_in_tag() {
        tx.detach(node);
        return Ok(());
    }
    let place = beside(tx, node, "delete")?;
    tx.detach(node);
    put(tx, place, &[])
}

pub(super) fn set(tx: &mut Transaction<'_>, node: NodeId, value: &str) -> Result<()> {
    check_chars(value, Code::BadEdit)?;
    match tx.doc().kind(node) {
        Kind::Element => return set_content(tx, node, value),
        Kind::Text if value.is_empty() => return delete(tx, node),
        Kind::Text | Kind::Attribute => {}
        Kind::Comment if value.contains("--") || value.contains('\r') || value.ends_with('-') => {
            refuse!(BadEdit, "a comment cannot contain `--` or a carriage return, or end in `-`")
        }
        Kind::Instruction if value.contains("?>") || value.contains('\r') || value.starts_with(is_space) => {
            refuse!(
                BadEdit,
                "an instruction's data cannot contain `?>` or a carriage return, or start with white space"
            )
        }
        Kind::Comment | Kind::Instruction => {}
        kind => refuse!(BadEdit, "cannot set the value of {}", kind.described()),
    }
    tx.set_value(node, value);
    Ok(())
}

fn set_content(tx: &mut Transaction<'_>, element: NodeId, value: &str) -> Result<()> {
    let doc = tx.doc();
    if let Some(text) = doc.first_child(element).filter(|_| !value.is_empty() && doc.simple_value(element).is_some()) {
        tx.set_value(text, value);
        return Ok(());
    }
    clear(tx, element);
    tx.append(element, |builder| builder.text(value))
}

pub(super) fn clear(tx: &mut Transaction<'_>, element: NodeId) {
    while let Some(child) = tx.doc().last_child(element) {
        tx.detach(child);
    }
}

pub(super) fn is_blank(doc: &Document, node: NodeId) -> bool {
    doc.kind(node) == Kind::Text && trim_space(doc.value(node)).is_empty()
}
