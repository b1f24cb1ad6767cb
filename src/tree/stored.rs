//! Documents and new subtrees, to and from their stored form.

use super::names::NameId;
use super::node::{GENERATION_MAX, Node};
use super::{Document, Kind, NodeId};
use crate::collections::Map;
use crate::record::{self, Nodes, Tree};
use crate::xml::QName;

pub(super) fn stored_name(QName { prefix, local, uri }: QName<'_>) -> record::Name {
    [prefix, local, uri].map(Into::into)
}

pub(super) fn name_from_stored([prefix, local, uri]: &record::Name) -> QName<'_> {
    QName { prefix, local, uri }
}

impl Document {
    pub fn to_stored(&self) -> Tree {
        let (list, text) = (Vec::with_capacity(self.live_nodes), String::with_capacity(self.text_bytes()));
        let mut nodes = Nodes { list, text, names: Vec::new() };
        self.store_nodes(self.subtree(NodeId::ROOT).skip(1), vec![NodeId::ROOT], &mut nodes);
        Tree {
            slots: self.nodes.len() as u32,
            vacant: self.vacant.iter().map(|&node| (node.slot(), self.node(node).generation())).collect(),
            nodes,
            id_attributes: self.id_attributes.clone(),
        }
    }

    /// `nodes` are in document order, and `open` are the ancestors of the first.
    pub(super) fn store_nodes(&self, nodes: impl Iterator<Item = NodeId>, mut open: Vec<NodeId>, out: &mut Nodes) {
        let (mut numbers, mut previous) = (Map::default(), NodeId::ROOT);
        for node in nodes {
            while open.pop_if(|&mut last| Some(last) != self.parent(node)).is_some() {}
            let name = *numbers.entry(self.node(node).name).or_insert_with(|| {
                out.names.push(stored_name(self.name(node)));
                out.names.len() as u32 - 1
            });
            out.text.push_str(self.value(node));
            out.list.push(record::Node {
                slot_step: node.index() as i32 - previous.index() as i32,
                generation: self.node(node).generation(),
                depth: open.len() as u32,
                kind: self.kind(node) as u8,
                name,
                value_bytes: self.value(node).len() as u32,
            });
            open.push(node);
            previous = node;
        }
    }

    /// The tree must be one that [`Self::to_stored`] made; the records' checksums see to that.
    pub fn from_stored(tree: Tree) -> Self {
        let mut doc = Self::empty();
        doc.nodes.reserve_exact(tree.slots as usize - 1);
        doc.nodes.resize(tree.slots as usize, Node::vacant(GENERATION_MAX + 1));
        for (slot, generation) in tree.vacant {
            doc.nodes[slot as usize] = Node::vacant(generation);
            doc.vacant.push(NodeId::from_slot(slot));
        }
        doc.in_slot_order = tree.nodes.list.iter().all(|stored| stored.slot_step > 0);
        doc.depth_bound = tree.nodes.list.iter().map(|stored| stored.depth as usize).max().unwrap_or(0);
        doc.restore_nodes(&tree.nodes, vec![NodeId::ROOT], |_, _| {});
        (doc.text, doc.id_attributes) = (tree.nodes.text, tree.id_attributes);
        doc.names.shrink_to_fit();
        doc
    }

    /// Puts each node into the slot that it had, once `claim` has made that free. `open` are the ancestors of the
    /// first. The caller then appends the nodes' text.
    pub(super) fn restore_nodes(
        &mut self,
        nodes: &Nodes,
        mut open: Vec<NodeId>,
        mut claim: impl FnMut(&mut Self, NodeId),
    ) {
        let (mut slot, mut offset) = (0, self.text.len() as u32);
        for &record::Node { slot_step, generation, depth, kind, name, value_bytes } in &nodes.list {
            slot += slot_step;
            let (node, kind) = (NodeId::from_slot(slot as u32), Kind::ALL[kind as usize]);
            let name = match kind {
                Kind::Text | Kind::Comment => NameId::NONE,
                _ => self.names.acquire(name_from_stored(&nodes.names[name as usize])),
            };
            claim(self, node);
            let payload = if kind.has_children() { [0; 2] } else { [offset, value_bytes] };
            *self.node_mut(node) = Node::new(kind, generation, name, payload);
            self.names.tally(kind, name, 1);
            self.live_nodes += 1;
            offset += value_bytes;
            open.truncate(depth as usize);
            if let Some(&parent) = open.last() {
                self.link(node, parent, None);
            }
            open.push(node);
        }
    }
}
