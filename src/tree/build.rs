//! Builds nodes from what the XML reader finds.

use super::names::{NameId, RecentSymbols};
use super::{Document, Kind, NodeId};
use crate::error::Result;
use crate::limits::Limits;
use crate::xml::{self, QName, Sink};

impl Document {
    pub fn parse(text: &str, limits: &Limits) -> Result<Self> {
        let mut doc = Self::empty();
        // Growing would copy the arena, and for a moment hold it twice. Room that is never written costs no memory.
        let marks = |mark| memchr::memchr_iter(mark, text.as_bytes()).count();
        doc.nodes.reserve((2 * marks(b'<') + marks(b'=')).min(text.len() / 4));
        doc.text.reserve(text.len());
        let mut builder = Builder::new(&mut doc, Some(NodeId::ROOT), None);
        builder.recent = Some(Box::default());
        xml::read_document(text, limits, &mut builder)?;
        doc.depth_bound = builder.height;
        Ok(doc)
    }

    /// Gives back spare room, for a document that is going to stay.
    pub fn shrink_to_fit(&mut self) {
        self.names.shrink_to_fit();
        // A large block's spare pages were never touched, and leave room for edits.
        if self.text.capacity() < 4 << 20 {
            self.nodes.shrink_to_fit();
            self.text.shrink_to_fit();
        }
    }
}

/// Appends under `open`; nodes made while nothing is open stay without a parent.
pub(crate) struct Builder<'a> {
    doc: &'a mut Document,
    open: Option<NodeId>,
    /// The text node that further pieces extend. Its value ends the document's text.
    growing: Option<NodeId>,
    created: Option<&'a mut dyn FnMut(NodeId)>,
    /// Not worth setting up for the few nodes of an edit.
    recent: Option<Box<RecentSymbols>>,
    depth: usize,
    pub(super) height: usize,
}

impl<'a> Builder<'a> {
    pub(super) fn new(doc: &'a mut Document, open: Option<NodeId>, created: Option<&'a mut dyn FnMut(NodeId)>) -> Self {
        Self { doc, open, growing: None, created, recent: None, depth: 0, height: 0 }
    }

    #[inline]
    fn acquire(&mut self, name: QName<'_>) -> NameId {
        match &mut self.recent {
            Some(recent) => self.doc.names.acquire_recent(name, recent),
            None => self.doc.names.acquire(name),
        }
    }

    #[inline(always)]
    fn add(&mut self, kind: Kind, name: NameId, payload: [u32; 2]) -> NodeId {
        let node = self.doc.allocate(kind, name, payload);
        if let Some(parent) = self.open {
            self.doc.link(node, parent, None);
        }
        if let Some(created) = &mut self.created {
            created(node);
        }
        self.growing = None;
        node
    }

    #[inline]
    fn leaf(&mut self, kind: Kind, name: Option<QName<'_>>, value: &str) -> NodeId {
        let name = name.map_or(NameId::NONE, |name| self.acquire(name));
        let payload = self.doc.push_text(value);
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
    #[inline]
    fn start(&mut self, name: QName<'_>) {
        let name = self.acquire(name);
        self.open = Some(self.add(Kind::Element, name, [0; 2]));
        self.depth += 1;
        self.height = self.height.max(self.depth);
    }

    fn namespace(&mut self, prefix: &str, uri: &str) {
        self.leaf(Kind::Namespace, Some(QName::unqualified(prefix)), uri);
    }

    #[inline]
    fn attribute(&mut self, name: QName<'_>, value: &str) {
        self.leaf(Kind::Attribute, Some(name), value);
    }

    #[inline]
    fn end(&mut self) {
        self.open = self.open.and_then(|element| self.doc.parent(element));
        self.growing = None;
        self.depth -= 1;
    }

    #[inline]
    fn text(&mut self, piece: &str) {
        match self.growing {
            _ if piece.is_empty() => {}
            Some(node) => self.doc.node_mut(node).payload[1] += self.doc.push_text(piece)[1],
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
