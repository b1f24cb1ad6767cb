//! The children of a wide parent by a key that is computed from what each holds.
//!
//! An edit only notes which children it is inside. Their keys are computed again when someone next asks.

use smallvec::SmallVec;

use super::{Document, Kind, NodeId, WIDE};
use crate::collections::{Few, Map, Set, set_member};
use crate::error::Result;

/// Of one parent. The index that was built first makes room.
const INDEXES_MAX: usize = 8;

/// By parent.
#[derive(Debug, Default)]
pub(super) struct Keyed(Map<NodeId, Vec<ChildIndex>>);

#[derive(Debug)]
struct ChildIndex {
    definition: u64,
    by_key: Map<u64, Few<NodeId>>,
    keys: Map<NodeId, u64>,
    /// Some may be children no more.
    stale: Set<NodeId>,
}

impl Document {
    /// In no order, the child elements for which `key_of` gives `key`. It must read nothing outside the child, and
    /// `definition` is a hash of what it computes.
    pub fn children_with_key(
        &self,
        parent: NodeId,
        (definition, key): (u64, u64),
        mut key_of: impl FnMut(NodeId) -> Result<Option<u64>>,
    ) -> Result<SmallVec<[NodeId; 2]>> {
        if self.width_up_to_wide(parent) <= WIDE {
            return self.scan_children_for_key(parent, key, key_of);
        }
        let mut keyed = self.keyed.borrow_mut();
        let indexes = keyed.get_or_insert_default().0.entry(parent).or_default();
        let place = indexes.iter().position(|index| index.definition == definition).unwrap_or_else(|| {
            indexes.drain(..(indexes.len() + 1).saturating_sub(INDEXES_MAX));
            let (by_key, keys) = Default::default();
            indexes.push(ChildIndex { definition, by_key, keys, stale: self.children(parent).collect() });
            indexes.len() - 1
        });
        let index = &mut indexes[place];
        for &node in &index.stale {
            if let Some(old) = index.keys.remove(&node) {
                set_member(&mut index.by_key, old, node, false);
            }
            let is_child = node.index() < self.slot_count() && self.parent(node) == Some(parent);
            if is_child
                && self.kind(node) == Kind::Element
                && let Some(new) = key_of(node)?
            {
                index.keys.insert(node, new);
                set_member(&mut index.by_key, new, node, true);
            }
        }
        index.stale = Set::default();
        Ok(index.by_key.get(&key).into_iter().flat_map(Few::iter).take(2).collect())
    }

    /// As [`Self::children_with_key`], for any `key_of`. Both stop at the second child that they find.
    pub fn scan_children_for_key(
        &self,
        parent: NodeId,
        key: u64,
        mut key_of: impl FnMut(NodeId) -> Result<Option<u64>>,
    ) -> Result<SmallVec<[NodeId; 2]>> {
        let elements = self.children(parent).filter(|&child| self.kind(child) == Kind::Element);
        let found =
            elements.filter_map(|child| key_of(child).map(|own| (own == Some(key)).then_some(child)).transpose());
        found.take(2).collect()
    }

    #[inline]
    pub(super) fn note_for_keys(&self, changed: NodeId) {
        let mut keyed = self.keyed.borrow_mut();
        let Some(keyed) = keyed.as_mut() else { return };
        for (node, parent) in self.ancestors_or_self(changed).zip(self.ancestors(changed)) {
            keyed.0.get_mut(&parent).into_iter().flatten().for_each(|index| _ = index.stale.insert(node));
        }
    }

    #[inline]
    pub(super) fn forget_keys(&mut self, parent: NodeId) {
        if let Some(keyed) = self.keyed.get_mut() {
            keyed.0.remove(&parent);
        }
    }
}
