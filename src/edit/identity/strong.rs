//! Ids that go by a name which means nothing else.

use crate::tree::{Document, Kind, NodeId};
use crate::xml::trim_space;

/// The surest first.
const NAMES: [&str; 6] = ["id", "guid", "uuid", "uid", "identifier", "key"];
/// So that the id of a long list costs no more than that of a short one.
const CHILDREN_MAX: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StrongId<'a> {
    /// The place of its name among [`NAMES`].
    pub kind: usize,
    /// Trimmed, and not empty.
    pub value: &'a str,
}

/// From an attribute, or else from a child. A name that several children have is that of a list, and no id.
pub(crate) fn strong_id(doc: &Document, element: NodeId) -> Option<StrongId<'_>> {
    let id_in = |node: NodeId| {
        let local = doc.local_name(node);
        let kind = NAMES.iter().position(|name| local.eq_ignore_ascii_case(name))?;
        Some((node, StrongId { kind, value: trim_space(doc.simple_value(node)?) }))
    };
    // `xml:id` or a vendor's `x:id` counts only where there is no plain one.
    let rank = |&(node, id): &(NodeId, StrongId<'_>)| {
        let uri = doc.name(node).uri;
        let is_foreign = !uri.is_empty() && uri != doc.name(element).uri;
        (is_foreign, id.kind, uri)
    };
    let has_value = |(_, id): &(NodeId, StrongId<'_>)| !id.value.is_empty();
    if let Some((_, id)) = doc.attributes(element).filter_map(id_in).filter(has_value).min_by_key(rank) {
        return Some(id);
    }
    let in_children =
        || doc.children(element).take(CHILDREN_MAX).filter(|&child| doc.kind(child) == Kind::Element).filter_map(id_in);
    let best = in_children().filter(has_value).min_by_key(rank)?;
    let is_listed = in_children().filter(|other| rank(other) == rank(&best)).nth(1).is_some();
    (!is_listed).then_some(best.1)
}
