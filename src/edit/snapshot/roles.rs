//! Elements of one name at one depth most likely play the same role, wherever they are.

use std::cell::OnceCell;

use crate::collections::{Map, Set};
use crate::edit::identity::Versions;
use crate::tree::{Document, Kind, NodeId};

/// The hashes of a local name and its namespace, and a depth.
type Role = ((u64, u64), usize);

/// Each part takes a pass, when it is first needed.
pub(super) struct Roles<'a> {
    versions: Versions<'a>,
    listed: OnceCell<Set<Role>>,
    new_by_role: OnceCell<Map<Role, Vec<NodeId>>>,
}

impl<'a> Roles<'a> {
    pub fn new(versions: Versions<'a>) -> Self {
        Self { versions, listed: OnceCell::new(), new_by_role: OnceCell::new() }
    }

    /// Whether two such elements follow each other somewhere, in either version.
    pub fn is_listed(&self, doc: &Document, element: NodeId) -> bool {
        let listed = self.listed.get_or_init(|| {
            let mut listed = Set::default();
            note_lists(self.versions.old, &mut listed, |_| true);
            // What is in a twin has been seen in the old version.
            note_lists(self.versions.new, &mut listed, |new| self.versions.new.twin(new).is_none());
            listed
        });
        listed.contains(&role_of(doc, element))
    }

    /// In document order, the elements of the new version that play the same role as this one of it.
    pub fn all_like(&self, element: NodeId) -> &[NodeId] {
        let doc = self.versions.new;
        let by_role = self.new_by_role.get_or_init(|| {
            let mut by_role = Map::<_, Vec<_>>::default();
            for node in doc.descendants(NodeId::ROOT).filter(|&node| doc.kind(node) == Kind::Element) {
                by_role.entry(role_of(doc, node)).or_default().push(node);
            }
            by_role
        });
        &by_role[&role_of(doc, element)]
    }
}

fn role_of(doc: &Document, element: NodeId) -> Role {
    (doc.name_hashes(element), doc.depth(element))
}

fn note_lists(doc: &Document, listed: &mut Set<Role>, goes_into: impl Fn(NodeId) -> bool) {
    let (mut parents, mut last_noted) = (vec![(NodeId::ROOT, 0)], None);
    while let Some((parent, depth)) = parents.pop() {
        let mut before = None;
        for child in doc.children(parent).filter(|&child| doc.kind(child) == Kind::Element) {
            let role = (doc.name_hashes(child), depth + 1);
            if before.replace(role) == Some(role) && last_noted.replace(role) != Some(role) {
                listed.insert(role);
            }
            if doc.simple_value(child).is_none() && goes_into(child) {
                parents.push((child, depth + 1));
            }
        }
    }
}
