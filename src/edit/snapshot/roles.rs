//! What the two versions show of the roles that elements play. Each part is found when it is first needed.

use std::borrow::Cow;
use std::cell::OnceCell;

use crate::collections::{Map, Set};
use crate::edit::identity::Versions;
use crate::tree::{Document, Kind, NodeId, Role};

pub(super) struct Roles<'a> {
    versions: Versions<'a>,
    listed: [OnceCell<Cow<'a, Set<Role>>>; 2],
    new_by_role: OnceCell<Map<Role, Vec<NodeId>>>,
}

impl<'a> Roles<'a> {
    pub fn new(versions: Versions<'a>) -> Self {
        Self { versions, listed: Default::default(), new_by_role: OnceCell::new() }
    }

    /// Whether such elements come in lists somewhere in one version. Side 0 is the old one.
    pub fn is_listed_in(&self, side: usize, role: Role) -> bool {
        self.listed[side].get_or_init(|| self.versions.side(side).listed_roles()).contains(&role)
    }

    /// The same for either version.
    pub fn is_listed(&self, new: NodeId) -> bool {
        let role = self.versions.new.role(new);
        self.is_listed_in(1, role) || self.is_listed_in(0, role)
    }

    /// In document order, the elements of the new version that play the same role as this one of it.
    pub fn all_like(&self, element: NodeId) -> &[NodeId] {
        &self.new_by_role.get_or_init(|| by_role(self.versions.new))[&self.versions.new.role(element)]
    }
}

fn by_role(doc: &Document) -> Map<Role, Vec<NodeId>> {
    let (mut by_role, mut open) = (Map::<_, Vec<_>>::default(), vec![NodeId::ROOT]);
    for element in doc.subtree(NodeId::ROOT).filter(|&node| doc.kind(node) == Kind::Element) {
        while open.pop_if(|&mut last| Some(last) != doc.parent(element)).is_some() {}
        by_role.entry((doc.name_hashes(element), open.len())).or_default().push(element);
        open.push(element);
    }
    by_role
}
