//! A small document at rest. Its tables of names would take several times its own size, so it does without them, and
//! with narrow links, until it is next read.

use std::cell::OnceCell;
use std::ops::Deref;

use smallvec::SmallVec;

use super::names::{NameId, Parts, Symbol};
use super::node::Node;
use super::text::Text;
use super::{Document, Kind, NodeId};
use crate::record::IdAttribute;

/// A link takes one byte.
const SLOTS_MAX: usize = u8::MAX as usize;
/// Unpacking copies the values and the names.
const BYTES_MAX: usize = 8 << 10;

/// A stored document in either form.
pub(crate) enum Held {
    Open(Box<Document>),
    Packed(Packed),
}

pub(crate) struct Packed {
    nodes: Box<[PackedNode]>,
    /// The document's text, and then each symbol with a NUL after it.
    text: Box<str>,
    /// Prefix, local name and namespace, by their places among the symbols.
    names: Box<[[u16; 3]]>,
    rare: Option<Box<Rare>>,
    symbols_start: u16,
    value_bytes: u16,
    depth_bound: u32,
    in_slot_order: bool,
}

#[derive(Clone, Copy)]
struct PackedNode {
    /// The parent, the previous and the next.
    links: [u8; 3],
    kind: Kind,
    /// 0, or 1 more than its place among the names.
    name: u8,
    payload: [u8; 2],
}

/// What most small documents do not have.
#[derive(Clone, Default, PartialEq)]
struct Rare {
    generations: Vec<u32>,
    vacant: Vec<NodeId>,
    id_attributes: Vec<IdAttribute>,
}

/// Stands for the document. One that is packed is unpacked when first used, and stays packed where it is held.
pub(crate) enum Readable<'a> {
    Open(&'a Document),
    Packed(&'a Packed, OnceCell<Box<Document>>),
}

impl<'a> From<&'a Document> for Readable<'a> {
    fn from(doc: &'a Document) -> Self {
        Self::Open(doc)
    }
}

impl Deref for Readable<'_> {
    type Target = Document;

    #[inline]
    fn deref(&self) -> &Document {
        match self {
            Self::Open(doc) => doc,
            Self::Packed(packed, unpacked) => unpacked.get_or_init(|| packed.unpack()),
        }
    }
}

impl Held {
    #[inline]
    pub fn read(&self) -> Readable<'_> {
        match self {
            Self::Open(doc) => Readable::Open(doc),
            Self::Packed(packed) => Readable::Packed(packed, OnceCell::new()),
        }
    }

    /// The document stays open until [`Self::pack`].
    #[inline]
    pub fn open(&mut self) -> &mut Document {
        if let Self::Packed(packed) = self {
            *self = Self::Open(packed.unpack());
        }
        let Self::Open(doc) = self else { unreachable!("it has just been opened") };
        doc
    }

    #[inline]
    pub fn if_open(&self) -> Option<&Document> {
        if let Self::Open(doc) = self { Some(doc) } else { None }
    }

    pub fn can_be_packed(&self) -> bool {
        matches!(self, Self::Open(doc) if doc.slot_count() <= SLOTS_MAX && doc.bytes_at_least() <= BYTES_MAX)
    }

    /// For a document that [`Self::can_be_packed`].
    pub fn pack(&mut self) {
        *self = Self::Packed(Packed::new(self.open()));
    }

    pub fn node_count(&self) -> usize {
        match self {
            Self::Open(doc) => doc.node_count(),
            Self::Packed(packed) => packed.node_count(),
        }
    }
}

impl Packed {
    fn node_count(&self) -> usize {
        let has_vacant = self.rare.is_some();
        self.nodes.len()
            - if has_vacant { self.nodes.iter().filter(|node| node.kind == Kind::Vacant).count() } else { 0 }
    }

    fn new(doc: &mut Document) -> Self {
        if doc.text.stored_bytes() > doc.text_bytes() + doc.node_count() {
            doc.compact_text();
        }
        let mut ids = SmallVec::<[NameId; 32]>::from_slice(&[NameId::NONE]);
        let pack_node = |node: &Node| PackedNode {
            links: [node.parent, node.previous, node.next].map(|link| NodeId::raw(link) as u8),
            kind: node.kind(),
            name: place_in(&mut ids, node.name()) as u8,
            payload: (node.payload as u16).to_le_bytes(),
        };
        let nodes = doc.nodes.iter().map(pack_node).collect();
        let mut symbols = SmallVec::<[Symbol; 32]>::new();
        let pack_name = |&id: &NameId| {
            let Parts { prefix, local, uri } = doc.names.parts(id);
            [prefix, local, uri].map(|symbol| place_in(&mut symbols, symbol) as u16)
        };
        let names = ids[1..].iter().map(pack_name).collect();
        let symbols = symbols.iter().flat_map(|&symbol| [doc.names.text(symbol), "\0"]);
        let rare = Rare {
            generations: doc.generations.clone(),
            vacant: doc.vacant.clone(),
            id_attributes: doc.id_attributes.clone(),
        };
        Self {
            nodes,
            text: [doc.text.stored()].into_iter().chain(symbols).collect::<SmallVec<[_; 64]>>().concat().into(),
            names,
            rare: (rare != Rare::default()).then(|| Box::new(rare)),
            symbols_start: doc.text.stored_bytes() as u16,
            value_bytes: doc.text_bytes() as u16,
            depth_bound: doc.depth_bound as u32,
            in_slot_order: doc.in_slot_order,
        }
    }

    fn unpack(&self) -> Box<Document> {
        let mut doc = Box::new(Document::empty());
        let (text, symbols) = self.text.split_at(self.symbols_start.into());
        doc.text = Text::from_stored(text.into(), self.value_bytes.into());
        let (ends, mut start) = (memchr::memchr_iter(0, symbols.as_bytes()), 0);
        let texts = ends.map(|end| &symbols[std::mem::replace(&mut start, end + 1)..end]);
        let symbols: SmallVec<[_; 32]> = texts.map(|text| doc.names.intern(text)).collect();
        // A new table numbers its names from 1, as they come.
        for places in &self.names {
            let [prefix, local, uri] = places.map(|place| symbols[usize::from(place)]);
            doc.names.id_of_parts(Parts { prefix, local, uri });
        }
        let unpack_node = |&PackedNode { links: [parent, previous, next], kind, name, payload }: &PackedNode| {
            let (name, link) = (NameId::from_number(name.into()), |raw: u8| NodeId::from_raw(raw.into()));
            if name != NameId::NONE {
                doc.names.count_node(kind, name, 1);
            }
            let mut node = Node::new(kind, name, u16::from_le_bytes(payload).into());
            (node.parent, node.previous, node.next) = (link(parent), link(previous), link(next));
            node
        };
        doc.nodes = self.nodes.iter().map(unpack_node).collect();
        doc.live_nodes = self.node_count();
        (doc.depth_bound, doc.in_slot_order) = (self.depth_bound as usize, self.in_slot_order);
        if let Some(rare) = &self.rare {
            Rare { generations: doc.generations, vacant: doc.vacant, id_attributes: doc.id_attributes } = *rare.clone();
        }
        doc
    }
}

/// Adds the item if the list lacks it.
fn place_in<T: Copy + PartialEq>(list: &mut SmallVec<[T; 32]>, item: T) -> usize {
    list.iter().position(|&listed| listed == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
