//! Changes the stored document into the new one, once their elements are paired.

use std::cmp::Reverse;

use super::alignment::{Side, align};
use super::children::ChildLists;
use super::likeness::{Likeness, is_same_subtree};
use super::matching::Matched;
use crate::collections::Map;
use crate::edit::identity::Versions;
use crate::error::Result;
use crate::tree::{Document, Kind, NodeId, Place, Transaction};

struct Snapshot<'a> {
    new: &'a Document,
    child_lists: &'a ChildLists,
    matched: &'a Matched,
    /// Stored elements that are in their new places, each with the new element that it has still to become.
    pending: Vec<(NodeId, NodeId)>,
}

pub(super) fn apply(
    tx: &mut Transaction<'_>,
    new: &Document,
    child_lists: &ChildLists,
    matched: &Matched,
) -> Result<()> {
    tx.set_id_attributes(new.id_attributes());
    take_out_moved(tx, new, matched)?;
    if !matched.pairs.far.is_empty() {
        child_lists.forget();
    }
    let mut snapshot = Snapshot { new, child_lists, matched, pending: vec![(NodeId::ROOT, NodeId::ROOT)] };
    while let Some((element, model)) = snapshot.pending.pop() {
        snapshot.apply_element(tx, element, model)?;
    }
    Ok(())
}

/// The deepest go first, so that nothing is taken out of a subtree that is out already.
fn take_out_moved(tx: &mut Transaction<'_>, new: &Document, Matched { pairs, .. }: &Matched) -> Result<()> {
    let doc = tx.doc();
    let has_moved = |&&(old, model): &&_| doc.parent(old).and_then(|parent| pairs.new_of(parent)) != new.parent(model);
    let mut moved: Vec<_> = pairs.far.iter().filter(has_moved).map(|&(old, _)| old).collect();
    moved.sort_by_cached_key(|&old| Reverse(doc.depth(old)));
    if !moved.is_empty() {
        tx.deepen_to(new.height(NodeId::ROOT))?;
    }
    for old in moved {
        tx.detach(old);
    }
    Ok(())
}

impl Snapshot<'_> {
    fn apply_element(&mut self, tx: &mut Transaction<'_>, element: NodeId, model: NodeId) -> Result<()> {
        let new = self.new;
        let likeness = self.matched.likeness[model.index()];
        let means_the_same = likeness != Likeness::Different;
        match likeness {
            Likeness::Identical => return Ok(()),
            Likeness::Alike if is_same_subtree(tx.doc(), element, new, model) => return Ok(()),
            Likeness::Alike | Likeness::Respelled => tx.note_respelled(element),
            Likeness::Different => {}
        }
        tx.rename(element, new.name(model));
        apply_tag(tx, element, new, model)?;

        let [olds, models] = &*self.child_lists.of(Versions { old: tx.doc(), new }, element, model);
        let staying = align(Side { doc: tx.doc(), nodes: olds }, Side { doc: new, nodes: models }, &self.matched.pairs);
        let mut stays = vec![false; olds.len()];
        staying.iter().flatten().for_each(|&index| stays[index] = true);
        for (&old, _) in olds.iter().zip(stays).filter(|(_, stays)| !stays) {
            tx.detach(old);
        }
        let mut place = Place::first_in(tx.doc(), element);
        for (&model, index) in models.iter().zip(staying) {
            let Some(old) = index.map(|index| olds[index]) else {
                self.bring_in(tx, model, place)?;
                continue;
            };
            place.before = tx.doc().next_sibling(old);
            if new.kind(model) == Kind::Element {
                self.pending
                    .extend((self.matched.likeness[model.index()] != Likeness::Identical).then_some((old, model)));
            } else if tx.doc().value(old) != new.value(model) {
                tx.set_value(old, new.value(model));
                if means_the_same {
                    tx.note_respelled(old);
                }
            }
        }
        Ok(())
    }

    /// For a node that is new, or has moved here.
    fn bring_in(&mut self, tx: &mut Transaction<'_>, model: NodeId, place: Place) -> Result<()> {
        let node = match self.matched.pairs.old_of(model) {
            Some(old) => old,
            None if self.matched.receivers.contains(&model) => {
                tx.make(place.parent, |it| it.copy_node(self.new, model))?[0]
            }
            None => {
                let copy = tx.make(place.parent, |builder| builder.copy(self.new, model))?[0];
                tx.attach(copy, place);
                return Ok(());
            }
        };
        tx.attach(node, place);
        self.pending.push((node, model));
        Ok(())
    }
}

/// Attributes and declarations, in their new order.
fn apply_tag(tx: &mut Transaction<'_>, element: NodeId, new: &Document, model: NodeId) -> Result<()> {
    fn key(doc: &Document, node: NodeId) -> (Kind, &str, &str) {
        (doc.kind(node), doc.name(node).local, doc.name(node).uri)
    }
    let doc = tx.doc();
    let (olds, models): (Vec<_>, Vec<_>) = (doc.tag_nodes(element).collect(), new.tag_nodes(model).collect());
    let in_order = olds.iter().zip(&models).take_while(|&(&old, &model)| key(doc, old) == key(new, model)).count();
    let displaced: Map<_, _> = olds[in_order..].iter().map(|&old| (key(doc, old), old)).collect();
    let later_partners = models[in_order..].iter().map(|&model| displaced.get(&key(new, model)).copied());
    let partners: Vec<_> = olds[..in_order].iter().copied().map(Some).chain(later_partners).collect();
    for &old in &olds[in_order..] {
        tx.detach(old);
    }
    for (partner, model) in partners.into_iter().zip(models) {
        let Some(old) = partner else {
            tx.append(element, |builder| builder.copy_node(new, model))?;
            continue;
        };
        if tx.doc().parent(old).is_none() {
            tx.attach(old, Place::last_in(element));
        }
        if tx.doc().name(old) != new.name(model) && tx.doc().value(old) == new.value(model) {
            tx.note_respelled(old);
        }
        tx.rename(old, new.name(model));
        tx.set_value(old, new.value(model));
    }
    Ok(())
}
