//! Adds, removes and orders elements so that a document keeps its indentation, however many messages it takes.

use crate::collections::Set;
use crate::edit::splice::{self, is_blank};
use crate::error::Result;
use crate::tree::{Document, Kind, Kinds, NodeId, NodeTest, Place, Transaction, Word};
use crate::xml::Sink;

fn indentation_of(doc: &Document, node: NodeId) -> Option<NodeId> {
    doc.previous_sibling(node).filter(|&before| is_blank(doc, before) && doc.value(before).contains('\n'))
}

/// The child at `index` among those of this local name. A wide parent finds it through its index.
pub(super) fn nth_named(doc: &Document, parent: NodeId, local: &Word, index: usize, from_last: bool) -> Option<NodeId> {
    let test = NodeTest { kinds: Kinds::of(Kind::Element), local: Some(local.clone()), uri: None };
    doc.nth_child(parent, doc.matcher(&test)?, index, from_last).0
}

/// After the last child of its name, or else after all children.
pub(super) fn add(tx: &mut Transaction<'_>, parent: NodeId, element: NodeId) -> Result<()> {
    let doc = tx.doc();
    let last = doc
        .last_child(parent)
        .and_then(|last| if is_blank(doc, last) { doc.previous_sibling(last) } else { Some(last) });
    let neighbour = nth_named(doc, parent, &Word::new(doc.name(element).local), 0, true).or(last);
    let place = neighbour.and_then(|neighbour| Place::after(doc, neighbour)).unwrap_or(Place::last_in(parent));
    let indentation = neighbour.and_then(|neighbour| indentation_of(doc, neighbour)).map(|it| doc.value(it).to_owned());
    let mut nodes = tx.make(parent, |builder| builder.text(&indentation.unwrap_or_default()))?;
    nodes.push(element);
    splice::put(tx, place, &nodes)
}

pub(super) fn remove(tx: &mut Transaction<'_>, node: NodeId) -> Result<()> {
    if let Some(indentation) = indentation_of(tx.doc(), node) {
        tx.detach(indentation);
    }
    splice::delete(tx, node)
}

/// Leaves the parent with these children in this order, and otherwise with white space at most.
pub(super) fn keep_only(tx: &mut Transaction<'_>, parent: NodeId, kept: &[NodeId]) -> Result<()> {
    let is_kept: Set<_> = kept.iter().copied().collect();
    let doc = tx.doc();
    let unwanted = doc.children(parent).filter(|child| !is_kept.contains(child) && !is_blank(doc, *child));
    // Texts go first, since a removal merges those that then meet.
    let (texts, others): (Vec<_>, Vec<_>) = unwanted.partition(|&child| doc.kind(child) == Kind::Text);
    texts.into_iter().for_each(|text| _ = tx.detach(text));
    others.into_iter().try_for_each(|node| remove(tx, node))?;
    if tx.doc().children(parent).filter(|child| is_kept.contains(child)).ne(kept.iter().copied()) {
        splice::clear(tx, parent);
        kept.iter().for_each(|&child| tx.attach(child, Place::last_in(parent)));
    }
    Ok(())
}
