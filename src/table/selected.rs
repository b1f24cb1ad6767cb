//! Which nodes each member of a table selects, and which members select each node.

use super::constant::Slot;
use crate::collections::{Few, Map, set_member};
use crate::tree::NodeId;

#[derive(Debug, Default)]
pub(super) struct Selected {
    nodes: Map<Slot, Few<NodeId>>,
    members: Map<NodeId, Few<Slot>>,
    /// Where several rows lead to one node: how many beyond the first.
    further_rows: Map<(Slot, NodeId), u32>,
}

impl Selected {
    /// A row that leads to the node has come, or gone. Says whether it was the only one.
    pub fn count(&mut self, slot: Slot, node: NodeId, has_come: bool) -> bool {
        if has_come && self.nodes(slot).contains(node) {
            *self.further_rows.entry((slot, node)).or_default() += 1;
            return false;
        }
        if !has_come && let Some(further) = self.further_rows.remove(&(slot, node)) {
            self.further_rows.extend((further > 1).then_some(((slot, node), further - 1)));
            return false;
        }
        set_member(&mut self.nodes, slot, node, has_come);
        set_member(&mut self.members, node, slot, has_come);
        true
    }

    pub fn forget(&mut self, slot: Slot) {
        for node in self.nodes.remove(&slot).unwrap_or_default().iter() {
            self.further_rows.remove(&(slot, node));
            set_member(&mut self.members, node, slot, false);
        }
    }

    pub fn nodes(&self, slot: Slot) -> &Few<NodeId> {
        self.nodes.get(&slot).unwrap_or(&Few::None)
    }

    pub fn members(&self, node: NodeId) -> impl Iterator<Item = Slot> {
        self.members.get(&node).into_iter().flat_map(Few::iter)
    }
}
