//! Documents and new subtrees, to and from their stored form.

use super::names::NameId;
use super::node::{GENERATION_MAX, Node};
use super::text::{RecentValues, Text};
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
            vacant: self.vacant.iter().map(|&node| (node.slot(), self.generation(node))).collect(),
            nodes,
            id_attributes: self.id_attributes.clone(),
        }
    }

    /// `nodes` are in document order, and `open` are the ancestors of the first.
    pub(super) fn store_nodes(&self, nodes: impl Iterator<Item = NodeId>, mut open: Vec<NodeId>, out: &mut Nodes) {
        let (mut numbers, mut previous) = (Map::default(), NodeId::ROOT);
        for node in nodes {
            while open.pop_if(|&mut last| Some(last) != self.parent(node)).is_some() {}
            let name = *numbers.entry(self.node(node).name()).or_insert_with(|| {
                out.names.push(stored_name(self.name(node)));
                out.names.len() as u32 - 1
            });
            out.text.push_str(self.value(node));
            out.list.push(record::Node {
                slot_step: node.index() as i32 - previous.index() as i32,
                generation: self.generation(node),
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
        doc.nodes.resize(tree.slots as usize, Node::vacant());
        if tree.nodes.list.len() + 1 < doc.nodes.len() {
            doc.generations = [0].into_iter().chain((1..tree.slots).map(|_| GENERATION_MAX + 1)).collect();
        }
        for (slot, generation) in tree.vacant {
            doc.generations[slot as usize] = generation;
            doc.vacant.push(NodeId::from_slot(slot));
        }
        doc.in_slot_order = tree.nodes.list.iter().all(|stored| stored.slot_step > 0);
        doc.depth_bound = tree.nodes.list.iter().map(|stored| stored.depth as usize).max().unwrap_or(0);
        doc.text = Text::with_capacity(tree.nodes.text.len() + tree.nodes.list.len());
        doc.restore_nodes(&tree.nodes, vec![NodeId::ROOT], |_, _| {});
        doc.id_attributes = tree.id_attributes;
        doc.shrink_to_fit();
        doc
    }

    /// Puts each node into the slot that it had, once `claim` has made that free. `open` are the ancestors of the
    /// first.
    pub(super) fn restore_nodes(
        &mut self,
        nodes: &Nodes,
        mut open: Vec<NodeId>,
        mut claim: impl FnMut(&mut Self, NodeId),
    ) {
        let (mut slot, mut values) = (0, &nodes.text[..]);
        let (mut names, mut recent) = (vec![None; nodes.names.len()], RecentValues::for_bytes(nodes.text.len()));
        for &record::Node { slot_step, generation, depth, kind, name, value_bytes } in &nodes.list {
            slot += slot_step;
            let (node, kind) = (NodeId::from_slot(slot as u32), Kind::from_number(kind));
            let value;
            (value, values) = values.split_at(value_bytes as usize);
            let name = match kind {
                Kind::Text | Kind::Comment => NameId::NONE,
                _ => *names[name as usize]
                    .get_or_insert_with(|| self.names.id_of(name_from_stored(&nodes.names[name as usize]))),
            };
            claim(self, node);
            let payload = if kind.has_children() { 0 } else { self.text.push_shared(value, &mut recent) };
            *self.node_mut(node) = Node::new(kind, name, payload);
            self.set_generation(node, generation);
            self.names.count_node(kind, name, 1);
            self.live_nodes += 1;
            open.truncate(depth as usize);
            if let Some(&parent) = open.last() {
                self.link(node, parent, None);
            }
            open.push(node);
        }
    }
}
