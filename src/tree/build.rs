//! Builds the new nodes of an edit.

use smallvec::SmallVec;

use super::names::NameId;
use super::{Document, Kind, NodeId};
use crate::xml::{QName, Sink};

/// Appends under `open`; nodes made while nothing is open stay without a parent.
pub(crate) struct Builder<'a> {
    doc: &'a mut Document,
    open: Option<NodeId>,
    /// The text node that further text extends. Its value ends the document's text.
    growing: Option<NodeId>,
    created: &'a mut Created,
    depth: usize,
    pub(super) height: usize,
}

pub(super) type Created = SmallVec<[NodeId; 16]>;

impl<'a> Builder<'a> {
    pub(super) fn new(doc: &'a mut Document, created: &'a mut Created) -> Self {
        Self { doc, open: None, growing: None, created, depth: 0, height: 0 }
    }

    pub fn start(&mut self, name: QName<'_>) {
        let name = self.element_name(name);
        self.start_named(name);
    }

    pub fn attribute(&mut self, name: QName<'_>, value: &str) {
        self.leaf(Kind::Attribute, Some(name), value);
    }

    #[inline]
    fn add(&mut self, kind: Kind, name: NameId, payload: u32) -> NodeId {
        let node = self.doc.allocate(kind, name, payload);
        if let Some(parent) = self.open {
            self.doc.link(node, parent, None);
        }
        self.created.push(node);
        self.growing = None;
        node
    }

    #[inline]
    fn leaf(&mut self, kind: Kind, name: Option<QName<'_>>, value: &str) -> NodeId {
        let name = name.map_or(NameId::NONE, |name| self.doc.names.id_of(name));
        let payload = self.doc.text.push(value);
        self.add(kind, name, payload)
    }

    /// Copies a subtree of another document as it is.
    pub fn copy(&mut self, source: &Document, top: NodeId) {
        for visit in source.walk(top) {
            match visit {
                super::Visit::Enter(node) => self.copy_node(source, node),
                super::Visit::Leave(node) if source.kind(node) == Kind::Element => self.end(),
                super::Visit::Leave(_) => {}
            }
        }
    }

    /// Copies one node. An element is left open.
    pub fn copy_node(&mut self, source: &Document, node: NodeId) {
        match source.kind(node) {
            Kind::Element => self.start(source.name(node)),
            kind @ (Kind::Text | Kind::Comment) => drop(self.leaf(kind, None, source.value(node))),
            kind => drop(self.leaf(kind, Some(source.name(node)), source.value(node))),
        }
    }
}

impl Sink for Builder<'_> {
    type Name = NameId;

    fn element_name(&mut self, name: QName<'_>) -> NameId {
        self.doc.names.id_of(name)
    }

    #[inline]
    fn start_named(&mut self, name: NameId) {
        self.open = Some(self.add(Kind::Element, name, 0));
        self.depth += 1;
        self.height = self.height.max(self.depth);
    }

    fn namespace(&mut self, prefix: &str, uri: &str) {
        self.leaf(Kind::Namespace, Some(QName::unqualified(prefix)), uri);
    }

    #[inline]
    fn attribute_named(&mut self, name: NameId, value: &str) {
        let payload = self.doc.text.push(value);
        self.add(Kind::Attribute, name, payload);
    }

    #[inline]
    fn end(&mut self) {
        self.open = self.open.and_then(|element| self.doc.parent(element));
        self.growing = None;
        self.depth -= 1;
    }

    /// Edits also pass empty text, and text in pieces.
    #[inline]
    fn text(&mut self, piece: &str) {
        match self.growing {
            _ if piece.is_empty() => {}
            Some(node) => self.doc.text.extend_last(self.doc.node(node).payload, piece),
            None => self.growing = Some(self.leaf(Kind::Text, None, piece)),
        }
    }

    fn comment(&mut self, text: &str) {
        self.leaf(Kind::Comment, None, text);
    }

    fn instruction(&mut self, target: &str, data: &str) {
        self.leaf(Kind::Instruction, Some(QName::unqualified(target)), data);
    }

    fn id_attribute(&mut self, element: &str, attribute: &str) {
        self.doc.id_attributes.push((element.into(), attribute.into()));
    }
}
