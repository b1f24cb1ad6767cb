//! Reads a message that is not kept. All of it is checked, but only the nodes that someone reads are built.

use super::append::Appender;
use super::names::NameId;
use super::node::Node;
use super::text::RecentValues;
use super::{Document, Kind, NodeId};
use crate::error::Result;
use crate::limits::Limits;
use crate::xml::{self, QName, Sink, Spellings};

/// A message that leaves more behind does not pass its document on to the next.
const REUSED_NODES_MAX: usize = 1 << 16;
const REUSED_BYTES_MAX: usize = 1 << 20;
const REUSED_NAMES_MAX: usize = 4096;

/// How much of a node is read. The ancestors of a node that is built are built too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Interest {
    None,
    /// That it is there, and its name.
    Presence,
    /// Everything in it.
    Whole,
}

/// Keeps its document from one message to the next, since most have the same names.
pub(crate) struct PartialReader {
    doc: Document,
    spellings: Spellings<Wanted>,
    nameless: Option<Nameless>,
    unbuilt: Vec<NameId>,
}

type Wanted = (NameId, Interest);

/// What is read of the nodes that have no name.
#[derive(Clone, Copy)]
struct Nameless {
    has_whole_document: bool,
    has_text: bool,
    has_comments: bool,
}

impl Default for PartialReader {
    fn default() -> Self {
        Self { doc: Document::empty(), spellings: Spellings::default(), nameless: None, unbuilt: Vec::new() }
    }
}

impl PartialReader {
    /// To be called before `interest_in` gives other answers about elements or attributes than it has.
    pub fn forget_names(&mut self) {
        self.spellings.clear();
    }

    /// Likewise for the document node, text and comments.
    pub fn forget_nameless(&mut self) {
        self.nameless = None;
    }

    /// `interest_in` is asked about kinds of node and their names, which are empty for the kinds that have none.
    pub fn read(
        &mut self,
        text: &str,
        limits: &Limits,
        interest_in: &dyn Fn(Kind, QName<'_>) -> Interest,
    ) -> Result<&Document> {
        self.doc.clear();
        self.unbuilt.clear();
        let nameless = *self.nameless.get_or_insert_with(|| {
            let [root, text, comment] =
                [Kind::Root, Kind::Text, Kind::Comment].map(|kind| interest_in(kind, QName::unqualified("")));
            Nameless {
                has_whole_document: root == Interest::Whole,
                has_text: text != Interest::None,
                has_comments: comment != Interest::None,
            }
        });
        let mut sink = Selective {
            appender: Appender::new(&mut self.doc, RecentValues::default()),
            interest_in,
            nameless,
            unbuilt: &mut self.unbuilt,
            whole_depth: usize::from(nameless.has_whole_document),
        };
        xml::read_document(text, limits, &mut sink, &mut self.spellings)?;
        sink.appender.finish();
        Ok(&self.doc)
    }

    /// Gives back what a large message needed.
    pub fn trim(&mut self) {
        let Document { nodes, text, names, .. } = &self.doc;
        let has_many_bytes = text.capacity() + names.bytes > REUSED_BYTES_MAX;
        if nodes.len() > REUSED_NODES_MAX || has_many_bytes || names.id_bound() > REUSED_NAMES_MAX {
            *self = Self::default();
        }
    }
}

impl Document {
    /// For a document that has not been edited. Its names stay, without uses.
    fn clear(&mut self) {
        self.nodes.drain(1..).for_each(|node| self.names.count_node(node.kind(), node.name(), -1));
        *self.node_mut(NodeId::ROOT) = Node::new(Kind::Root, NameId::NONE, 0);
        self.text.clear();
        self.id_attributes.clear();
        self.depth_bound = 0;
        (self.order, self.siblings, self.values) = Default::default();
    }
}

struct Selective<'a> {
    appender: Appender<'a>,
    interest_in: &'a dyn Fn(Kind, QName<'_>) -> Interest,
    nameless: Nameless,
    /// The innermost open elements, which nothing has needed so far.
    unbuilt: &'a mut Vec<NameId>,
    /// How many open nodes are wanted whole, or are inside one that is.
    whole_depth: usize,
}

impl Selective<'_> {
    /// Says whether a node is to be built here, and if so builds its ancestors.
    #[inline(always)]
    fn admits(&mut self, is_wanted: bool) -> bool {
        if is_wanted && !self.unbuilt.is_empty() {
            self.build_ancestors();
        }
        is_wanted || self.whole_depth > 0
    }

    #[inline(never)]
    fn build_ancestors(&mut self) {
        self.unbuilt.drain(..).for_each(|name| self.appender.start(name));
    }

    fn wanted(&mut self, kind: Kind, name: QName<'_>) -> Wanted {
        (self.appender.doc.names.id_of(name), (self.interest_in)(kind, name))
    }
}

impl Sink for Selective<'_> {
    type Name = Wanted;

    fn element_name(&mut self, name: QName<'_>) -> Wanted {
        self.wanted(Kind::Element, name)
    }

    fn attribute_name(&mut self, name: QName<'_>) -> Wanted {
        self.wanted(Kind::Attribute, name)
    }

    #[inline(always)]
    fn start_named(&mut self, (name, interest): Wanted) {
        if self.admits(interest != Interest::None) {
            self.appender.start(name);
            self.whole_depth += usize::from(self.whole_depth > 0 || interest == Interest::Whole);
        } else {
            self.unbuilt.push(name);
        }
    }

    #[inline(always)]
    fn ignores_leaf(&self, (_, interest): Wanted) -> bool {
        interest == Interest::None && self.whole_depth == 0 && !self.nameless.has_text
    }

    /// Only the XML of a node shows its declarations.
    fn namespace(&mut self, prefix: &str, uri: &str) {
        if self.whole_depth > 0 {
            self.appender.unqualified_leaf(Kind::Namespace, prefix, uri);
        }
    }

    #[inline(always)]
    fn attribute_named(&mut self, (name, interest): Wanted, value: &str) {
        if self.admits(interest != Interest::None) {
            self.appender.leaf(Kind::Attribute, name, value);
        }
    }

    #[inline(always)]
    fn end(&mut self) {
        if self.unbuilt.pop().is_none() {
            self.appender.end();
            self.whole_depth = self.whole_depth.saturating_sub(1);
        }
    }

    #[inline(always)]
    fn text(&mut self, text: &str) {
        if self.admits(self.nameless.has_text) {
            self.appender.leaf(Kind::Text, NameId::NONE, text);
        }
    }

    fn comment(&mut self, text: &str) {
        if self.admits(self.nameless.has_comments) {
            self.appender.leaf(Kind::Comment, NameId::NONE, text);
        }
    }

    fn instruction(&mut self, target: &str, data: &str) {
        if self.admits((self.interest_in)(Kind::Instruction, QName::unqualified(target)) != Interest::None) {
            self.appender.unqualified_leaf(Kind::Instruction, target, data);
        }
    }

    fn id_attribute(&mut self, element: &str, attribute: &str) {
        self.appender.doc.id_attributes.push((element.into(), attribute.into()));
    }
}
