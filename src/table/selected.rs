//! Which nodes each member selects, where several rows can lead to one node.

use super::constant::Slot;
use crate::collections::{Few, Map, set_member};
use crate::tree::NodeId;

#[derive(Debug, Default)]
pub(super) struct Holdings {
    /// The number of rows that lead there.
    counts: Map<(Slot, NodeId), u32>,
    nodes: Map<Slot, Few<NodeId>>,
    members: Map<NodeId, Few<Slot>>,
}

impl Holdings {
    /// A row that leads to the node has come, or gone. Says whether it was the only one.
    pub fn count(&mut self, slot: Slot, node: NodeId, has_come: bool) -> bool {
        let count = self.counts.entry((slot, node)).or_default();
        *count = count.strict_add_signed(if has_come { 1 } else { -1 });
        if *count != u32::from(has_come) {
            return false;
        }
        if !has_come {
            self.counts.remove(&(slot, node));
        }
        set_member(&mut self.nodes, slot, node, has_come);
        set_member(&mut self.members, node, slot, has_come);
        true
    }

    pub fn forget(&mut self, slot: Slot) {
        for node in self.nodes.remove(&slot).unwrap_or_default().iter() {
            self.counts.remove(&(slot, node));
            set_member(&mut self.members, node, slot, false);
        }
    }

    pub fn nodes(&self, slot: Slot) -> Option<&Few<NodeId>> {
        self.nodes.get(&slot)
    }

    pub fn members(&self, node: NodeId) -> impl Iterator<Item = Slot> {
        self.members.get(&node).into_iter().flat_map(Few::iter)
    }
}
