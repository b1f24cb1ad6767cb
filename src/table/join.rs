//! The inner side of a semi-join: its rows by key with their counts, and the outer nodes that have asked for each key.

use smallvec::SmallVec;

use super::constant::Key;
use super::row::Row;
use crate::collections::{Few, Map, set_member};
use crate::tree::NodeId;

#[derive(Debug, Default)]
pub(super) struct Join {
    rows: Map<Key, Map<Row, u32>>,
    /// The keys that have gained a row which they did not have, or lost the last of one.
    changed: Vec<Key>,
    askers: Map<Key, Few<NodeId>>,
    asked: Map<NodeId, SmallVec<[Key; 1]>>,
}

impl Join {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.asked.is_empty()
    }

    /// So many more nodes have the row, or fewer.
    pub fn count(&mut self, key: Key, row: &Row, change: i32) {
        let rows = self.rows.entry(key).or_default();
        let before = rows.get(row).copied().unwrap_or(0);
        match before.strict_add_signed(change) {
            0 => drop(rows.remove(row)),
            count => drop(rows.insert(row.clone(), count)),
        }
        if before == 0 || !rows.contains_key(row) {
            self.changed.push(key);
        }
        if rows.is_empty() {
            self.rows.remove(&key);
        }
    }

    /// Adds the outer nodes whose rows must be computed again.
    pub fn wake(&mut self, out: &mut Vec<NodeId>) {
        let mut changed = std::mem::take(&mut self.changed);
        changed.sort_unstable();
        changed.dedup();
        changed.iter().filter_map(|key| self.askers.get(key)).for_each(|askers| askers.append_to(out));
    }

    pub fn ask(&mut self, node: NodeId, key: Key) -> impl Iterator<Item = &Row> {
        set_member(&mut self.askers, key, node, true);
        self.asked.entry(node).or_default().push(key);
        self.rows.get(&key).into_iter().flat_map(Map::keys)
    }

    pub fn forget_asker(&mut self, node: NodeId) {
        for key in self.asked.remove(&node).unwrap_or_default() {
            set_member(&mut self.askers, key, node, false);
        }
    }
}
