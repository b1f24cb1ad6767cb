//! An element that has no sibling of its name in either version is the same one, unless it is clearly a record that has
//! been replaced, such as the single item of a feed.

use super::clues::{Clues, Naming, is_about, names_the_message};
use super::details::{Detail, ELEMENTS_MAX, details};
use super::pairs::Versions;
use crate::collections::Map;
use crate::tree::{Document, Kind, NodeId};

pub(crate) fn is_same_lone_element(versions: Versions<'_>, old: NodeId, new: NodeId) -> bool {
    let is_root = versions.new.parent(new) == Some(NodeId::ROOT);
    let name = versions.new.name(new).local;
    let is_item = ["item", "entry"].iter().any(|word| name.eq_ignore_ascii_case(word));
    if is_root || !(is_item || has_a_name_of_a_key(versions.new, new)) {
        return true;
    }
    let (olds, news) = (details(versions.old, old), details(versions.new, new));
    let before: Map<_, _> = olds.iter().map(|detail| (detail.path, detail.hash)).collect();
    let in_both = news.iter().filter(|detail| !detail.is_listed && before.contains_key(&detail.path));
    let (kept, changed): (Vec<&Detail<'_>>, Vec<_>) = in_both.partition(|detail| before[&detail.path] == detail.hash);

    let holds_a_list = olds.iter().chain(&news).any(|detail| detail.is_listed && detail.depth > 1);
    let has_inner_key = |details: &[&Detail<'_>]| details.iter().any(|detail| detail.depth > 1 && is_key(detail));
    let holds_the_same_record = has_inner_key(&kept) && !has_inner_key(&changed);
    let is_envelope = !is_item && (holds_a_list || holds_the_same_record);
    let is_own_key = |detail: &&&Detail<'_>| detail.depth <= 1 && is_key(detail);
    let has_another_title = is_item && changed.iter().any(|detail| detail.name.eq_ignore_ascii_case("title"));
    let has_another_key = changed.iter().any(|detail| is_own_key(&detail));
    // Other ids are those of what it refers to, such as its channel.
    let ids = || news.iter().filter(|detail| is_own_key(&detail) && is_id(detail) && !detail.is_listed);
    let own_id = ids()
        .find(|id| is_about(id.name, name))
        .or_else(|| ids().next().filter(|_| !(has_another_title && has_another_key)));
    if is_envelope || own_id.is_some_and(|id| before.get(&id.path) == Some(&id.hash)) {
        return true;
    }
    // A link that stays, such as that of a source, says less than one that changes.
    if has_another_key {
        let has_another_id =
            changed.iter().filter(is_own_key).any(|key| key.depth == 0 && key.node != new && is_id(key));
        let has_changed_much = changed.len() > 1 && 2 * changed.len() >= kept.len();
        return !has_another_id && !has_changed_much;
    }
    let has_changed_mostly = changed.len() > kept.len().max(1);
    kept.iter().any(|detail| is_own_key(&detail)) || !(has_another_title && has_changed_mostly)
}

fn is_key(detail: &Detail<'_>) -> bool {
    Clues::of(detail).is_surely_a_key() && !names_the_message(detail.name)
}

fn is_id(key: &Detail<'_>) -> bool {
    Naming::of(key.name) == Naming::Id
}

/// Spares most lone elements the comparison of their details.
fn has_a_name_of_a_key(doc: &Document, element: NodeId) -> bool {
    let children = doc.children(element).filter(|&child| doc.kind(child) == Kind::Element).take(ELEMENTS_MAX);
    doc.attributes(element).chain(children).any(|node| Naming::of(doc.local_name(node)) != Naming::Other)
}
