//! Fills an empty document, in document order. That needs few of the steps by which an edit links a node.

use super::lists::ListFinder;
use super::names::NameId;
use super::node::Node;
use super::sources::Run;
use super::text::RecentValues;
use super::{Document, Kind, NodeId, Visit};
use crate::xml::QName;

pub(super) struct Appender<'a> {
    pub doc: &'a mut Document,
    /// The innermost open element, and the last node in its list.
    open: NodeId,
    last: Option<NodeId>,
    depth: usize,
    recent: RecentValues,
    pub lists: Option<ListFinder>,
}

impl<'a> Appender<'a> {
    pub fn new(doc: &'a mut Document, recent: RecentValues) -> Self {
        Self { doc, open: NodeId::ROOT, last: None, depth: 0, recent, lists: None }
    }

    /// The number of open elements.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The node that was added or ended last.
    #[inline]
    pub fn last(&self) -> NodeId {
        self.last.unwrap_or(self.open)
    }

    #[inline(always)]
    fn add(&mut self, kind: Kind, name: NameId, payload: u32) -> NodeId {
        let id = NodeId::from_index(self.doc.nodes.len());
        match self.last {
            Some(last) => self.doc.node_mut(last).next = Some(id),
            None => self.doc.node_mut(self.open).payload = NodeId::raw(Some(id)),
        }
        let mut node = Node::new(kind, name, payload);
        (node.parent, node.previous) = (Some(self.open), self.last.replace(id));
        self.doc.nodes.push(node);
        if kind.is_in_tag() {
            self.doc.nodes[self.open.index() + 1].previous = Some(id);
        }
        id
    }

    #[inline(always)]
    pub fn start(&mut self, name: NameId) {
        self.doc.names.count_node(Kind::Element, name, 1);
        self.open_element(name);
    }

    #[inline(always)]
    fn open_element(&mut self, name: NameId) {
        (self.open, self.last) = (self.add(Kind::Element, name, 0), None);
        self.depth += 1;
        self.doc.depth_bound = self.doc.depth_bound.max(self.depth);
        if let Some(lists) = &mut self.lists {
            lists.start(&self.doc.names, self.open, name, self.depth);
        }
    }

    #[inline(always)]
    pub fn end(&mut self) {
        self.close_list();
        self.leave_element();
    }

    #[inline(always)]
    fn leave_element(&mut self) {
        if let Some(lists) = &mut self.lists {
            lists.end(self.doc.node(self.open).name());
        }
        (self.open, self.last) = (self.doc.parent(self.open).unwrap_or(NodeId::ROOT), Some(self.open));
        self.depth -= 1;
    }

    #[inline(always)]
    fn close_list(&mut self) {
        if let Some(first) = self.doc.first_child(self.open) {
            self.doc.node_mut(first).previous = self.last;
        }
    }

    #[inline(always)]
    pub fn leaf(&mut self, kind: Kind, name: NameId, value: &str) {
        self.doc.names.count_node(kind, name, 1);
        let offset = self.doc.text.push_shared(value, &mut self.recent);
        self.add(kind, name, offset);
    }

    /// A declaration or an instruction.
    pub fn unqualified_leaf(&mut self, kind: Kind, name: &str, value: &str) {
        let name = self.doc.names.id_of(QName::unqualified(name));
        self.leaf(kind, name, value);
    }

    /// Of the element that has just ended.
    #[inline]
    pub fn last_run(&self) -> Run {
        let roles = self.lists.as_ref().map(|lists| lists.found_inside(self.last())).unwrap_or_default();
        Run { nodes: (self.doc.nodes.len() - self.last().index()) as u32, roles }
    }

    /// As [`Self::copy`], for an element whose nodes follow each other in their slots.
    pub fn copy_run(&mut self, source: &Document, top: NodeId, run: Run) {
        let (original, inside) = (source.node(top), &source.nodes[top.index() + 1..top.index() + run.nodes as usize]);
        self.open_element(original.name());
        let distance = self.open.slot().wrapping_sub(top.slot());
        self.doc.node_mut(self.open).payload = original.shifted(distance).payload;
        self.doc.nodes.extend(inside.iter().map(|node| node.shifted(distance)));
        self.doc.depth_bound = self.doc.depth_bound.max(source.depth_bound);
        if let Some(lists) = &mut self.lists {
            lists.assume_inside(self.open, run.roles);
        }
        self.leave_element();
    }

    /// The document must have started with copies of the names and the text of `source`.
    pub fn copy(&mut self, source: &Document, top: NodeId) {
        let mut next = Some(Visit::Enter(top));
        while let Some(visit) = next {
            let node = source.node(visit.node());
            next = match (visit, node.kind()) {
                (Visit::Enter(element), Kind::Element) => {
                    self.open_element(node.name());
                    Some(source.visit_into(element))
                }
                (Visit::Enter(leaf), kind) => {
                    self.add(kind, node.name(), node.payload);
                    source.visit_after(leaf, top)
                }
                (Visit::Leave(element), _) => {
                    self.end();
                    source.visit_after(element, top)
                }
            };
        }
    }

    pub fn finish(mut self) {
        self.close_list();
        self.doc.live_nodes = self.doc.nodes.len();
    }
}
