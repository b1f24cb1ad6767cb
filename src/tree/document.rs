//! The arena: allocation, links and the plain facts of each node.

use std::cell::RefCell;

use super::keyed::Keyed;
use super::names::{NameId, Names, Symbol};
use super::node::{GENERATION_MAX, Node};
use super::order::Order;
use super::siblings::Siblings;
use super::sources::Sources;
use super::text::{RecentValues, Text};
use super::values::Values;
use super::{Kind, NodeId};
use crate::record::IdAttribute;
use crate::xml::{QName, XML_URI};

/// For each node.
pub(super) const MARKUP_BYTES_TYPICAL: usize = 8;

#[derive(Debug)]
pub(crate) struct Document {
    pub(super) nodes: Vec<Node>,
    /// By slot, how often it has been freed. As long as it has had to be.
    pub(super) generations: Vec<u32>,
    /// The order of reuse decides node ids, so undoing and storing both keep it.
    pub(super) vacant: Vec<NodeId>,
    pub(super) live_nodes: usize,
    pub(super) names: Names,
    pub(super) text: Text,
    pub(super) id_attributes: Vec<IdAttribute>,
    /// No element is deeper than this.
    pub(super) depth_bound: usize,
    /// No node has come, gone or moved since the document was built, so slots are in document order.
    pub(super) in_slot_order: bool,
    pub(super) sources: Option<Box<Sources>>,
    pub(super) order: RefCell<Option<Box<Order>>>,
    pub(super) siblings: RefCell<Option<Box<Siblings>>>,
    /// By slot, a node's chunk in the sibling index of its parent. As long as it has had to be.
    pub(super) chunks: RefCell<Vec<u32>>,
    pub(super) values: RefCell<Option<Box<Values>>>,
    pub(super) keyed: RefCell<Option<Box<Keyed>>>,
}

impl Document {
    pub fn empty() -> Self {
        Self {
            nodes: vec![Node::new(Kind::Root, NameId::NONE, 0)],
            generations: Vec::new(),
            vacant: Vec::new(),
            live_nodes: 1,
            names: Names::new(),
            text: Text::default(),
            id_attributes: Vec::new(),
            depth_bound: 0,
            in_slot_order: true,
            sources: None,
            order: RefCell::default(),
            siblings: RefCell::default(),
            chunks: RefCell::default(),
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
        match self.names.only_with(local) {
            Some(name) => self.slots_where(|node| node.is(kind, name)),
            None => self.slots_where(|node| node.kind() == kind && self.names.parts(node.name()).local == local),
        }
    }

    fn slots_where(&self, test: impl Fn(&Node) -> bool) -> Vec<NodeId> {
        let passing = self.nodes.iter().enumerate().filter(|(_, node)| test(node));
        passing.map(|(index, _)| NodeId::from_index(index)).collect()
    }

    /// Of all values together.
    pub fn text_bytes(&self) -> usize {
        self.text.value_bytes
    }

    /// No XML text of this document is shorter than this.
    pub fn bytes_at_least(&self) -> usize {
        self.text_bytes() + self.names.bytes + self.live_nodes
    }

    /// About the length of its XML. Quotas count this.
    pub fn size(&self) -> usize {
        self.text_bytes() + self.names.bytes + MARKUP_BYTES_TYPICAL * self.live_nodes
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
        self.names.parts(self.node(node).name()).local
    }

    pub fn name(&self, node: NodeId) -> QName<'_> {
        let (names, parts) = (&self.names, self.names.parts(self.node(node).name()));
        QName { prefix: names.text(parts.prefix), local: names.text(parts.local), uri: names.text(parts.uri) }
    }

    #[inline]
    pub fn local_name(&self, node: NodeId) -> &str {
        self.names.text(self.local_symbol(node))
    }

    /// The value of a node that cannot have children; empty for one that can.
    #[inline]
    pub fn value(&self, node: NodeId) -> &str {
        let node = self.node(node);
        if node.kind().has_value() { self.text.get(node.payload) } else { "" }
    }

    #[inline]
    pub(super) fn generation(&self, node: NodeId) -> u32 {
        self.generations.get(node.index()).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn set_generation(&mut self, node: NodeId, generation: u32) {
        match self.generations.get_mut(node.index()) {
            Some(stored) => *stored = generation,
            None if generation == 0 => {}
            None => {
                extend_column(&mut self.generations, self.nodes.len());
                self.generations[node.index()] = generation;
            }
        }
    }

    /// The slot and its generation: the node's for life, and never another's.
    pub fn public_id(&self, node: NodeId) -> u64 {
        u64::from(self.generation(node)) << 32 | node.index() as u64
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

    /// A node without links.
    #[inline]
    pub(super) fn allocate(&mut self, kind: Kind, name: NameId, payload: u32) -> NodeId {
        self.live_nodes += 1;
        self.names.count_node(kind, name, 1);
        if let Some(node) = self.vacant.pop() {
            *self.node_mut(node) = Node::new(kind, name, payload);
            return node;
        }
        self.nodes.push(Node::new(kind, name, payload));
        NodeId::from_index(self.nodes.len() - 1)
    }

    /// Frees a node whose id may have been seen, so that the slot's next node gets another.
    #[inline]
    pub(super) fn retire(&mut self, node: NodeId) {
        if self.kind(node).has_value() {
            self.text.release(self.node(node).payload);
        }
        let generation = self.generation(node) + 1;
        self.set_generation(node, generation);
        self.vacate(node);
        if generation <= GENERATION_MAX {
            self.vacant.push(node);
        }
    }

    /// Takes back the latest [`Self::allocate`].
    pub(super) fn unallocate(&mut self, node: NodeId) {
        self.vacate(node);
        if self.generation(node) == 0 { self.nodes.truncate(self.nodes.len() - 1) } else { self.vacant.push(node) }
    }

    #[inline]
    fn vacate(&mut self, node: NodeId) {
        let (kind, name) = (self.kind(node), self.node(node).name());
        if kind == Kind::Element {
            self.forget_children_index(node);
            self.forget_keys(node);
        }
        *self.node_mut(node) = Node::vacant();
        self.live_nodes -= 1;
        self.names.tally(kind, name, -1);
        self.names.release(name);
    }

    /// Puts `node` among the children or attributes of `parent`: before `before`, or else last.
    #[inline]
    pub(super) fn link(&mut self, node: NodeId, parent: NodeId, before: Option<NodeId>) {
        let (first, ahead_of_first) = self.start_of_part(parent, node);
        let previous = match before.or(first) {
            Some(follower) => self.node_mut(follower).previous.replace(node),
            None => Some(node),
        };
        let next = self.replace_next(parent, if before == first { ahead_of_first } else { previous }, Some(node));
        let linked = self.node_mut(node);
        (linked.parent, linked.previous, linked.next) = (Some(parent), previous, next);
    }

    pub(super) fn unlink(&mut self, node: NodeId) {
        let parent = self.parent(node).expect("only a linked node is unlinked");
        let ((first, ahead_of_first), follower) = (self.start_of_part(parent, node), self.next_sibling(node));
        let unlinked = self.node_mut(node);
        let (_, previous, next) = (unlinked.parent.take(), unlinked.previous.take(), unlinked.next.take());
        let is_first = first == Some(node);
        self.replace_next(parent, if is_first { ahead_of_first } else { previous }, next);
        if let Some(follower) = follower.or(first.filter(|_| !is_first)) {
            self.node_mut(follower).previous = previous;
        }
    }

    /// Of the part of the parent's list that `node` belongs in: its first node, and the one before that.
    #[inline]
    fn start_of_part(&self, parent: NodeId, node: NodeId) -> (Option<NodeId>, Option<NodeId>) {
        if self.kind(node).is_in_tag() {
            (self.first_in_tag(parent), None)
        } else {
            (self.first_child(parent), self.last_in_tag(parent))
        }
    }

    /// Has `next` come after `node` in the parent's list, or first if there is no node. Returns the one that did.
    #[inline]
    fn replace_next(&mut self, parent: NodeId, node: Option<NodeId>, next: Option<NodeId>) -> Option<NodeId> {
        match node {
            Some(node) => std::mem::replace(&mut self.node_mut(node).next, next),
            None => NodeId::from_raw(std::mem::replace(&mut self.node_mut(parent).payload, NodeId::raw(next))),
        }
    }

    /// Drops dead text once there is enough of it to pay for a pass over the arena.
    pub(super) fn compact_text_if_due(&mut self) {
        if self.text.stored_bytes() > self.text_bytes() + self.text_bytes() / 2 + self.nodes.len() * 5 + 256 {
            self.compact_text();
        }
    }

    pub(super) fn compact_text(&mut self) {
        let bytes = self.text_bytes() + self.live_nodes;
        let (mut text, mut recent) = (Text::with_capacity(bytes), RecentValues::for_bytes(bytes));
        for node in self.nodes.iter_mut().filter(|node| node.kind().has_value()) {
            node.payload = text.push_shared(self.text.get(node.payload), &mut recent);
        }
        self.text = text;
    }
}

/// Gives a list by slot an entry for each. It grows by an eighth, since most documents grow little.
pub(super) fn extend_column(column: &mut Vec<u32>, slots: usize) {
    if column.capacity() < slots {
        column.reserve_exact(slots + slots / 8 - column.len());
    }
    column.resize(slots, 0);
}
