//! A document as it is stored: with its node ids, and with what decides the ids of its next nodes.

use serde::{Deserialize, Serialize};

use super::document::IdAttribute;
use super::names::NameId;
use super::node::{GENERATION_MAX, Node};
use super::{Document, Kind, NodeId};
use crate::collections::Map;
use crate::xml::QName;

/// Part of the stored format: a change here needs a new format version.
#[derive(Serialize, Deserialize)]
pub(crate) struct Image {
    slots: u32,
    /// Slot and generation, in the order of reuse. A slot that is neither here nor among the nodes is used up.
    vacant: Vec<(u32, u32)>,
    /// Prefix, local name and namespace.
    names: Vec<[String; 3]>,
    /// In document order, without the document node.
    nodes: Vec<NodeImage>,
    /// The nodes' values, end to end.
    text: String,
    id_attributes: Vec<IdAttribute>,
}

#[derive(Serialize, Deserialize)]
struct NodeImage {
    /// From the slot of the node before. These are mostly small, and so are stored in few bytes.
    slot_step: i32,
    generation: u32,
    depth: u32,
    kind: u8,
    name: u32,
    value_bytes: u32,
}

impl Document {
    pub fn to_image(&self) -> Image {
        let mut image = Image {
            slots: self.nodes.len() as u32,
            vacant: self.vacant.iter().map(|&node| (node.index() as u32, self.node(node).generation())).collect(),
            names: Vec::new(),
            nodes: Vec::with_capacity(self.live_nodes),
            text: String::with_capacity(self.text_bytes()),
            id_attributes: self.id_attributes.clone(),
        };
        let (mut numbers, mut open, mut previous) = (Map::default(), vec![NodeId::ROOT], NodeId::ROOT);
        for node in self.subtree(NodeId::ROOT).skip(1) {
            while open.pop_if(|&mut last| Some(last) != self.parent(node)).is_some() {}
            let name = *numbers.entry(self.node(node).name).or_insert_with(|| {
                let QName { prefix, local, uri } = self.name(node);
                image.names.push([prefix, local, uri].map(Into::into));
                image.names.len() as u32 - 1
            });
            image.text.push_str(self.value(node));
            image.nodes.push(NodeImage {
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
        image
    }

    /// The image must be one that [`Self::to_image`] made; the store's checksums see to that.
    pub fn from_image(image: Image) -> Self {
        let mut doc = Self::empty();
        let vacancy = |generation| Node::new(Kind::Vacant, generation, NameId::NONE, [0; 2]);
        doc.nodes.reserve_exact(image.slots as usize - 1);
        doc.nodes.resize(image.slots as usize, vacancy(GENERATION_MAX + 1));
        for (slot, generation) in image.vacant {
            doc.nodes[slot as usize] = vacancy(generation);
            doc.vacant.push(NodeId::from_index(slot as usize));
        }
        doc.live_nodes += image.nodes.len();
        doc.in_slot_order = image.nodes.iter().all(|stored| stored.slot_step > 0);
        let (mut open, mut slot, mut offset) = (vec![NodeId::ROOT], 0, 0);
        for NodeImage { slot_step, generation, depth, kind, name, value_bytes } in image.nodes {
            slot += slot_step;
            let (node, kind, [prefix, local, uri]) =
                (NodeId::from_index(slot as usize), Kind::ALL[kind as usize], &image.names[name as usize]);
            let name = if matches!(kind, Kind::Text | Kind::Comment) {
                NameId::NONE
            } else {
                doc.names.acquire(QName { prefix, local, uri })
            };
            doc.names.tally(kind, name, 1);
            *doc.node_mut(node) =
                Node::new(kind, generation, name, if kind.has_children() { [0; 2] } else { [offset, value_bytes] });
            offset += value_bytes;
            open.truncate(depth as usize);
            doc.link(node, open[open.len() - 1], None);
            doc.depth_bound = doc.depth_bound.max(depth as usize);
            open.push(node);
        }
        (doc.text, doc.id_attributes) = (image.text, image.id_attributes);
        doc.names.shrink_to_fit();
        doc
    }
}
