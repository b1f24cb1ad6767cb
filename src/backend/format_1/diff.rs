//! Format 1's way from a stored document to a new snapshot of it. The order of its steps decides the new nodes' ids.

use super::pairing::{Side, pair_children};
use crate::collections::Map;
use crate::edit::Identify;
use crate::error::Result;
use crate::tree::{Document, Kind, NodeId, Place, Transaction};

pub(super) fn apply_snapshot(tx: &mut Transaction<'_>, new: &Document, _: &Identify) -> Result<()> {
    let (old_hashes, new_hashes) = (Side::hash_subtrees(tx.doc()), Side::hash_subtrees(new));
    tx.set_id_attributes(new.id_attributes());
    let mut pending = vec![(NodeId::ROOT, NodeId::ROOT)];
    while let Some((node, model)) = pending.pop() {
        if old_hashes[node.index()] == new_hashes[model.index()] && is_same_subtree(tx.doc(), node, new, model) {
            continue;
        }
        tx.rename(node, new.name(model));
        if !new.kind(model).has_children() {
            tx.set_value(node, new.value(model));
            continue;
        }
        apply_tag(tx, node, new, model)?;
        let (olds, models): (Vec<_>, Vec<_>) = (tx.doc().children(node).collect(), new.children(model).collect());
        let old_side = Side { doc: tx.doc(), hashes: &old_hashes, nodes: &olds };
        let partners = pair_children(old_side, Side { doc: new, hashes: &new_hashes, nodes: &models });
        let mut stays = vec![false; olds.len()];
        partners.iter().flatten().for_each(|partner| stays[partner.index] = !partner.moves);
        for (&old, _) in olds.iter().zip(stays).filter(|(_, stays)| !stays) {
            tx.detach(old);
        }
        let mut place = Place::first_in(tx.doc(), node);
        for (&model, partner) in models.iter().zip(partners) {
            let Some(partner) = partner else {
                let copy = tx.make(node, |builder| builder.copy(new, model))?[0];
                tx.attach(copy, place);
                continue;
            };
            let old = olds[partner.index];
            if partner.moves {
                tx.attach(old, place)
            } else {
                place.before = tx.doc().next_sibling(old)
            }
            pending.push((old, model));
        }
    }
    Ok(())
}

/// Attributes and declarations. Their order has no meaning, so it is left as it is.
fn apply_tag(tx: &mut Transaction<'_>, element: NodeId, new: &Document, model: NodeId) -> Result<()> {
    fn key(doc: &Document, node: NodeId) -> (Kind, &str, &str) {
        (doc.kind(node), doc.name(node).local, doc.name(node).uri)
    }
    let doc = tx.doc();
    let mut unpaired: Map<_, _> = doc.tag_nodes(element).map(|node| (key(doc, node), node)).collect();
    let pairs: Vec<_> = new.tag_nodes(model).map(|model| (unpaired.remove(&key(new, model)), model)).collect();
    for node in doc.tag_nodes(element).filter(|&node| unpaired.contains_key(&key(doc, node))).collect::<Vec<_>>() {
        tx.detach(node);
    }
    for (node, model) in pairs {
        let Some(node) = node else {
            tx.append(element, |builder| builder.copy_node(new, model))?;
            continue;
        };
        tx.rename(node, new.name(model));
        tx.set_value(node, new.value(model));
    }
    Ok(())
}

/// Hashes only suggest; this decides.
fn is_same_subtree(old: &Document, old_top: NodeId, new: &Document, new_top: NodeId) -> bool {
    fn facts(doc: &Document, top: NodeId) -> impl Iterator<Item = impl PartialEq> {
        doc.subtree(top).map(move |node| {
            let links = (doc.first_child(node).is_some(), node != top && doc.next_sibling(node).is_some());
            (doc.kind(node), doc.name(node), doc.value(node), links)
        })
    }
    facts(old, old_top).eq(facts(new, new_top))
}
