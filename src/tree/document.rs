//! The arena: allocation, links and the plain facts of each node.

use std::cell::RefCell;

use super::keyed::Keyed;
use super::names::{NameId, Names, Symbol};
use super::node::{GENERATION_MAX, Node};
use super::order::Order;
use super::siblings::Siblings;
use super::values::Values;
use super::{Kind, NodeId};
use crate::record::IdAttribute;
use crate::xml::{QName, XML_URI};

#[derive(Debug)]
pub(crate) struct Document {
    pub(super) nodes: Vec<Node>,
    /// The order of reuse decides node ids, so undoing and storing both keep it.
    pub(super) vacant: Vec<NodeId>,
    pub(super) live_nodes: usize,
    pub(super) names: Names,
    /// Every value, end to end. A changed value is appended, and the old one is dead until compaction.
    pub(super) text: String,
    pub(super) dead_text_bytes: usize,
    pub(super) id_attributes: Vec<IdAttribute>,
    /// No element is deeper than this.
    pub(super) depth_bound: usize,
    /// No node has come, gone or moved since the document was built, so slots are in document order.
    pub(super) in_slot_order: bool,
    pub(super) order: RefCell<Option<Box<Order>>>,
    pub(super) siblings: RefCell<Option<Box<Siblings>>>,
    pub(super) values: RefCell<Option<Box<Values>>>,
    pub(super) keyed: RefCell<Option<Box<Keyed>>>,
}

impl Document {
    pub fn empty() -> Self {
        Self {
            nodes: vec![Node::new(Kind::Root, 0, NameId::NONE, [0; 2])],
            vacant: Vec::new(),
            live_nodes: 1,
            names: Names::new(),
            text: String::new(),
            dead_text_bytes: 0,
            id_attributes: Vec::new(),
            depth_bound: 0,
            in_slot_order: true,
            order: RefCell::default(),
            siblings: RefCell::default(),
            values: RefCell::default(),
            keyed: RefCell::default(),
        }
    }

    pub fn node_count(&self) -> usize {
        self.live_nodes
    }

    /// Whether walking the whole document beats keeping an index of it.
    pub fn is_small(&self) -> bool {
        self.live_nodes <= 256
    }

    /// Every [`NodeId::index`] is below this.
    pub fn slot_count(&self) -> usize {
        self.nodes.len()
    }

    /// Every node of this kind and local name, attached or not, from one pass over the arena.
    pub(super) fn slots_named(&self, (kind, local): (Kind, Symbol)) -> Vec<NodeId> {
        let only = self.names.only_with(local);
        let is_named =
            |node: &Node| only.map_or_else(|| self.names.parts(node.name).local == local, |only| node.name == only);
        let named = self.nodes.iter().enumerate().filter(|(_, node)| is_named(node) && node.kind() == kind);
        named.map(|(index, _)| NodeId::from_index(index)).collect()
    }

    /// Of all values together.
    pub fn text_bytes(&self) -> usize {
        self.text.len() - self.dead_text_bytes
    }

    /// No XML text of this document is shorter than this.
    pub fn bytes_at_least(&self) -> usize {
        self.text_bytes() + self.names.bytes + self.live_nodes
    }

    #[inline]
    pub(super) fn node(&self, node: NodeId) -> &Node {
        &self.nodes[node.index()]
    }

    #[inline]
    pub(super) fn node_mut(&mut self, node: NodeId) -> &mut Node {
        &mut self.nodes[node.index()]
    }

    #[inline]
    pub fn kind(&self, node: NodeId) -> Kind {
        self.node(node).kind()
    }

    #[inline]
    pub(super) fn local_symbol(&self, node: NodeId) -> Symbol {
        self.names.parts(self.node(node).name).local
    }

    pub fn name(&self, node: NodeId) -> QName<'_> {
        let (names, parts) = (&self.names, self.names.parts(self.node(node).name));
        QName { prefix: names.text(parts.prefix), local: names.text(parts.local), uri: names.text(parts.uri) }
    }

    /// The value of a node that cannot have children; empty for one that can.
    #[inline]
    pub fn value(&self, node: NodeId) -> &str {
        let node = self.node(node);
        let [start, length] = node.payload.map(|field| field as usize);
        if node.kind().has_children() { "" } else { &self.text[start..start + length] }
    }

    /// The slot and its generation: the node's for life, and never another's.
    pub fn public_id(&self, node: NodeId) -> u64 {
        u64::from(self.node(node).generation()) << 32 | node.index() as u64
    }

    pub fn by_public_id(&self, id: u64) -> Option<NodeId> {
        let index = (id & u64::from(u32::MAX)) as usize;
        let node = (index < self.nodes.len()).then(|| NodeId::from_index(index))?;
        (self.public_id(node) == id && self.kind(node) != Kind::Namespace && self.is_attached(node)).then_some(node)
    }

    pub fn id_attributes(&self) -> &[IdAttribute] {
        &self.id_attributes
    }

    pub fn attribute(&self, element: NodeId, local: &str, uri: &str) -> Option<NodeId> {
        self.attributes(element).find(|&attribute| {
            let name = self.name(attribute);
            name.local == local && name.uri == uri
        })
    }

    /// The declarations on this element itself.
    pub fn declarations(&self, element: NodeId) -> impl Iterator<Item = NodeId> {
        self.tag_nodes(element).filter(|&node| self.kind(node) == Kind::Namespace)
    }

    pub fn declaration(&self, element: NodeId, prefix: &str) -> Option<NodeId> {
        self.declarations(element).find(|&node| self.name(node).local == prefix)
    }

    /// What `prefix` means at `element`. The empty prefix asks for the default namespace.
    pub fn resolve_prefix(&self, element: NodeId, prefix: &str) -> Option<&str> {
        if prefix == "xml" {
            return Some(XML_URI);
        }
        if self.kind(element) == Kind::Element && self.name(element).prefix == prefix {
            return Some(self.name(element).uri);
        }
        let declared = self.ancestors_or_self(element).find_map(|node| self.declaration(node, prefix));
        declared.map(|node| self.value(node)).or(prefix.is_empty().then_some(""))
    }

    #[inline]
    pub(super) fn push_text(&mut self, value: &str) -> [u32; 2] {
        let start = self.text.len() as u32;
        self.text.push_str(value);
        [start, value.len() as u32]
    }

    /// A node without links. It takes over the caller's use of `name`.
    #[inline]
    pub(super) fn allocate(&mut self, kind: Kind, name: NameId, payload: [u32; 2]) -> NodeId {
        self.live_nodes += 1;
        self.names.tally(kind, name, 1);
        if let Some(node) = self.vacant.pop() {
            *self.node_mut(node) = Node::new(kind, self.node(node).generation(), name, payload);
            return node;
        }
        self.nodes.push(Node::new(kind, 0, name, payload));
        NodeId::from_index(self.nodes.len() - 1)
    }

    /// Frees a node whose id may have been seen, so that the slot's next node gets another.
    pub(super) fn retire(&mut self, node: NodeId) {
        if !self.kind(node).has_children() {
            self.dead_text_bytes += self.node(node).payload[1] as usize;
        }
        let generation = self.node(node).generation() + 1;
        self.vacate(node, generation);
        if generation <= GENERATION_MAX {
            self.vacant.push(node);
        }
    }

    /// Takes back the latest [`Self::allocate`].
    pub(super) fn unallocate(&mut self, node: NodeId) {
        let generation = self.node(node).generation();
        self.vacate(node, generation);
        if generation == 0 { self.nodes.truncate(self.nodes.len() - 1) } else { self.vacant.push(node) }
    }

    fn vacate(&mut self, node: NodeId, generation: u32) {
        self.forget_children_index(node);
        self.forget_keys(node);
        let old = std::mem::replace(self.node_mut(node), Node::vacant(generation));
        self.live_nodes -= 1;
        self.names.tally(old.kind(), old.name, -1);
        self.names.release(old.name);
    }

    /// Puts `node` among the children or attributes of `parent`: before `before`, or else last.
    #[inline]
    pub(super) fn link(&mut self, node: NodeId, parent: NodeId, before: Option<NodeId>) {
        let list = usize::from(self.kind(node).is_in_tag());
        let first = NodeId::from_raw(self.node(parent).payload[list]);
        let previous = match before.or(first) {
            Some(follower) => self.node_mut(follower).previous.replace(node),
            None => Some(node),
        };
        match previous {
            Some(previous) if before != first => self.node_mut(previous).next = Some(node),
            _ => self.node_mut(parent).payload[list] = NodeId::raw(Some(node)),
        }
        let linked = self.node_mut(node);
        (linked.parent, linked.previous, linked.next) = (Some(parent), previous, before);
    }

    pub(super) fn unlink(&mut self, node: NodeId) {
        let list = usize::from(self.kind(node).is_in_tag());
        let unlinked = self.node_mut(node);
        let (Some(parent), Some(previous), next) =
            (unlinked.parent.take(), unlinked.previous.take(), unlinked.next.take())
        else {
            panic!("only a linked node is unlinked");
        };
        let first = NodeId::from_raw(self.node(parent).payload[list]).filter(|&first| first != node);
        match first {
            Some(_) => self.node_mut(previous).next = next,
            None => self.node_mut(parent).payload[list] = NodeId::raw(next),
        }
        if let Some(follower) = next.or(first) {
            self.node_mut(follower).previous = Some(previous);
        }
    }

    /// Drops dead text once there is enough of it to pay for a pass over the arena.
    pub(super) fn compact_text(&mut self) {
        let live_bytes = self.text_bytes();
        if self.dead_text_bytes <= live_bytes / 2 + self.nodes.len() * 4 + 256 {
            return;
        }
        let old = std::mem::replace(&mut self.text, String::with_capacity(live_bytes));
        for node in self.nodes.iter_mut().filter(|node| !node.kind().has_children()) {
            let [start, length] = node.payload.map(|field| field as usize);
            node.payload[0] = self.text.len() as u32;
            self.text.push_str(&old[start..start + length]);
        }
        self.dead_text_bytes = 0;
    }
}
