//! Which elements come in lists. Elements of one name at one depth most likely play the same role, wherever they are.

use std::borrow::Cow;

use super::names::{NameId, Names};
use super::{Document, Kind, NodeId, Visit};
use crate::collections::Set;

/// The hashes of a local name and its namespace, and a depth.
pub(crate) type Role = ((u64, u64), usize);

/// Follows the starts and ends of elements.
#[derive(Default)]
pub(super) struct ListFinder {
    /// Unless another has started since.
    ended: Option<NameId>,
    last_found: Option<(NameId, usize)>,
    pub found: Set<Role>,
}

impl ListFinder {
    #[inline(always)]
    pub fn start(&mut self, names: &Names, name: NameId, depth: usize) {
        if self.ended.take().is_some_and(|before| names.mean_the_same(before, name))
            && self.last_found.replace((name, depth)) != Some((name, depth))
        {
            self.found.insert((names.hashes(name), depth));
        }
    }

    #[inline(always)]
    pub fn end(&mut self, name: NameId) {
        self.ended = Some(name);
    }
}

impl Document {
    pub fn role(&self, element: NodeId) -> Role {
        (self.name_hashes(element), self.depth(element))
    }

    /// The roles in which two elements follow each other somewhere. It takes a pass, unless the document has sources
    /// and no element has come or gone since it was read.
    pub fn listed_roles(&self) -> Cow<'_, Set<Role>> {
        if let Some(listed) = self.sources.as_ref().and_then(|sources| sources.listed.as_ref()) {
            return Cow::Borrowed(listed);
        }
        let (mut finder, mut depth) = (ListFinder::default(), 0);
        for visit in self.walk(NodeId::ROOT).filter(|visit| self.kind(visit.node()) == Kind::Element) {
            let name = self.node(visit.node()).name();
            if let Visit::Enter(_) = visit {
                depth += 1;
                finder.start(&self.names, name, depth);
            } else {
                depth -= 1;
                finder.end(name);
            }
        }
        Cow::Owned(finder.found)
    }
}
