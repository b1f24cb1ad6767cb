//! Which elements come in lists. Elements of one name at one depth most likely play the same role, wherever they are.

use std::borrow::Cow;

use super::names::{NameId, Names};
use super::{Document, Kind, NodeId, Visit};
use crate::collections::{Set, bits_of};

/// The hashes of a local name and its namespace, and a depth.
pub(crate) type Role = ((u64, u64), usize);

/// So many roles get a number. The next number stands for all the others.
const NUMBERED_MAX: usize = 31;

/// A bit for each number of a role.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RoleBits(u32);

impl RoleBits {
    pub fn are_all_numbered(self) -> bool {
        self.0 >> NUMBERED_MAX == 0
    }
}

/// Follows the starts and ends of elements.
#[derive(Default)]
pub(super) struct ListFinder {
    /// Unless another has started since.
    ended: Option<NameId>,
    /// With the number of its role.
    last_found: Option<(NameId, usize, usize)>,
    numbered: Vec<Role>,
    /// By number, the slot of the last element that has followed another in that role, or 0.
    latest: [u32; NUMBERED_MAX + 1],
    unnumbered: Set<Role>,
}

impl ListFinder {
    /// The roles keep their numbers, so that the bits of an earlier version still hold.
    pub fn numbering(numbered: Vec<Role>) -> Self {
        Self { numbered, ..Self::default() }
    }

    #[inline(always)]
    pub fn start(&mut self, names: &Names, element: NodeId, name: NameId, depth: usize) {
        if self.ended.take().is_some_and(|before| names.mean_the_same(before, name)) {
            let known = self.last_found.filter(|last| (last.0, last.1) == (name, depth));
            let number = known.map_or_else(|| self.number_of((names.hashes(name), depth)), |(.., number)| number);
            (self.last_found, self.latest[number]) = (Some((name, depth, number)), element.slot());
        }
    }

    #[inline(always)]
    pub fn end(&mut self, name: NameId) {
        self.ended = Some(name);
    }

    #[inline(never)]
    fn number_of(&mut self, role: Role) -> usize {
        let number = self.numbered.iter().position(|&other| other == role).unwrap_or(self.numbered.len());
        if number == NUMBERED_MAX {
            self.unnumbered.insert(role);
        } else if number == self.numbered.len() {
            self.numbered.push(role);
        }
        number
    }

    /// Those found inside an element that has just ended, in a document whose slots are in document order.
    #[inline]
    pub fn found_inside(&self, element: NodeId) -> RoleBits {
        let latest = self.latest[..=self.numbered.len()].iter().rev();
        RoleBits(latest.fold(0, |bits, &slot| bits << 1 | u32::from(slot > element.slot())))
    }

    /// For an element whose inside has not been followed. The roles are all numbered.
    #[inline]
    pub fn assume_inside(&mut self, element: NodeId, roles: RoleBits) {
        bits_of(roles.0.into()).for_each(|number| self.latest[number as usize] = element.slot() + 1);
    }

    /// The roles that were found, and those that have numbers.
    pub fn finish(mut self) -> (Set<Role>, Vec<Role>) {
        let found = self.numbered.iter().zip(self.latest).filter(|&(_, latest)| latest > 0);
        self.unnumbered.extend(found.map(|(&role, _)| role));
        (self.unnumbered, self.numbered)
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
                finder.start(&self.names, visit.node(), name, depth);
            } else {
                depth -= 1;
                finder.end(name);
            }
        }
        Cow::Owned(finder.finish().0)
    }
}
