//! A small document at rest. Its links and its tables of names would take several times its own size, so it does
//! without them until it is next read.

use std::cell::OnceCell;
use std::mem::take;
use std::ops::Deref;

use smallvec::SmallVec;

use super::names::{NameId, Parts, Symbol};
use super::node::Node;
use super::text::Text;
use super::{Document, Kind, NodeId};
use crate::record::IdAttribute;

/// Unpacking takes time in proportion to the content. These are in terms of [`Document::bytes_at_least`].
const BYTES_MAX: usize = 2 << 10;
/// For a document that has no indexes to lose.
const SMALL_BYTES_MAX: usize = 8 << 10;
const SLOTS_MAX: usize = 2 << 10;

/// Beside its kind, the first byte of a node says so much of it.
const HAS_INSIDE: u8 = 1 << 3;
const HAS_NEXT: u8 = 1 << 4;
const HAS_NAME: u8 = 1 << 5;
/// It is not in the slot after that of the node before it.
const HAS_SLOT: u8 = 1 << 6;

/// A stored document in either form.
pub(crate) enum Held {
    Open(Box<Document>),
    Packed(Packed),
}

pub(crate) struct Packed {
    /// The number of names, and each one's prefix, local name and namespace by their places among the symbols. Then the
    /// nodes in document order: each one's first byte, and those of its slot, name and value that it has.
    numbers: Box<[u8]>,
    /// The document's text, and then each symbol with a NUL after it.
    text: Box<str>,
    rare: Option<Box<Rare>>,
    symbols_start: u16,
    value_bytes: u16,
    slots: u16,
    live_nodes: u16,
    depth_bound: u32,
    in_slot_order: bool,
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
        let bytes_max = |doc: &Document| if doc.is_small() { SMALL_BYTES_MAX } else { BYTES_MAX };
        self.if_open().is_some_and(|doc| doc.slot_count() <= SLOTS_MAX && doc.bytes_at_least() <= bytes_max(doc))
    }

    /// For a document that [`Self::can_be_packed`].
    pub fn pack(&mut self) {
        *self = Self::Packed(Packed::new(self.open()));
    }

    pub fn node_count(&self) -> usize {
        match self {
            Self::Open(doc) => doc.node_count(),
            Self::Packed(packed) => packed.live_nodes.into(),
        }
    }
}

impl Packed {
    fn new(doc: &mut Document) -> Self {
        if doc.text.stored_bytes() > doc.text_bytes() + doc.node_count() {
            doc.compact_text();
        }
        let (mut names, mut symbols, mut numbers) = (SmallVec::new(), SmallVec::<[Symbol; 32]>::new(), Vec::new());
        let nodes = pack_nodes(doc, &mut names);
        numbers.reserve_exact(2 + 4 * names.len() + nodes.len());
        write_number(&mut numbers, names.len());
        for Parts { prefix, local, uri } in names.into_iter().map(|name| doc.names.parts(name)) {
            [prefix, local, uri].into_iter().for_each(|part| write_number(&mut numbers, place_in(&mut symbols, part)));
        }
        numbers.extend(nodes);
        let mut text = String::with_capacity(doc.text.stored_bytes() + doc.names.bytes + symbols.len());
        text += doc.text.stored();
        for symbol in symbols {
            text += doc.names.text(symbol);
            text.push('\0');
        }
        let Document { generations, vacant, id_attributes, .. } = doc;
        let rare = Rare { generations: take(generations), vacant: take(vacant), id_attributes: take(id_attributes) };
        Self {
            numbers: numbers.into(),
            text: text.into(),
            rare: (rare != Rare::default()).then(|| Box::new(rare)),
            symbols_start: doc.text.stored_bytes() as u16,
            value_bytes: doc.text_bytes() as u16,
            slots: doc.slot_count() as u16,
            live_nodes: doc.node_count() as u16,
            depth_bound: doc.depth_bound as u32,
            in_slot_order: doc.in_slot_order,
        }
    }

    fn unpack(&self) -> Box<Document> {
        let (mut doc, mut numbers) = (Box::new(Document::empty()), self.numbers.iter().copied());
        let (text, symbols) = self.text.split_at(self.symbols_start.into());
        doc.text = Text::from_stored(text.into(), self.value_bytes.into());
        let (ends, mut start) = (memchr::memchr_iter(0, symbols.as_bytes()), 0);
        let texts = ends.map(|end| &symbols[std::mem::replace(&mut start, end + 1)..end]);
        let symbols: SmallVec<[_; 32]> = texts.map(|text| doc.names.intern(text)).collect();
        for _ in 0..read_number(&mut numbers) {
            let mut symbol = || symbols[read_number(&mut numbers)];
            doc.names.id_of_parts(Parts { prefix: symbol(), local: symbol(), uri: symbol() });
        }
        doc.nodes.resize(self.slots.into(), Node::vacant());
        unpack_nodes(&mut doc, numbers);
        doc.live_nodes = self.live_nodes.into();
        (doc.depth_bound, doc.in_slot_order) = (self.depth_bound as usize, self.in_slot_order);
        if let Some(rare) = &self.rare {
            Rare { generations: doc.generations, vacant: doc.vacant, id_attributes: doc.id_attributes } = *rare.clone();
        }
        doc
    }
}

/// Lists the nodes' names in `names`.
fn pack_nodes(doc: &Document, names: &mut SmallVec<[NameId; 32]>) -> Vec<u8> {
    let (mut bytes, mut before) = (Vec::with_capacity(4 * doc.node_count()), NodeId::ROOT);
    for id in doc.subtree(NodeId::ROOT).skip(1) {
        let (node, has_slot) = (doc.node(id), id.index() != before.index() + 1);
        let flag = |flag, is_set| if is_set { flag } else { 0 };
        let links = flag(HAS_INSIDE, doc.first_inside(id).is_some()) | flag(HAS_NEXT, node.next.is_some());
        bytes.push(node.kind() as u8 | links | flag(HAS_NAME, node.name() != NameId::NONE) | flag(HAS_SLOT, has_slot));
        if has_slot {
            write_number(&mut bytes, id.index());
        }
        if node.name() != NameId::NONE {
            write_number(&mut bytes, place_in(names, node.name()));
        }
        if node.kind().has_value() {
            write_number(&mut bytes, node.payload as usize);
        }
        before = id;
    }
    bytes
}

fn unpack_nodes(doc: &mut Document, mut bytes: impl Iterator<Item = u8>) {
    // `waiting` has the outer elements that have more to come.
    let (mut slot, mut parent, mut waiting) = (0, NodeId::ROOT, SmallVec::<[NodeId; 16]>::new());
    while let Some(first) = bytes.next() {
        let (kind, has) = (Kind::from_number(first), |flag| first & flag != 0);
        slot = if has(HAS_SLOT) { read_number(&mut bytes) } else { slot + 1 };
        // A new table numbers its names from 1, as they come.
        let name = if has(HAS_NAME) { NameId::from_number(read_number(&mut bytes) as u32 + 1) } else { NameId::NONE };
        let payload = if kind.has_value() { read_number(&mut bytes) as u32 } else { 0 };
        let node = NodeId::from_index(slot);
        *doc.node_mut(node) = Node::new(kind, name, payload);
        doc.names.count_node(kind, name, 1);
        doc.link(node, parent, None);
        if has(HAS_INSIDE) {
            waiting.extend(has(HAS_NEXT).then_some(parent));
            parent = node;
        } else if !has(HAS_NEXT) {
            parent = waiting.pop().unwrap_or(NodeId::ROOT);
        }
    }
}

/// In one byte if it is below 128, and else in two. The limits keep it below 32,768.
#[inline]
fn write_number(bytes: &mut Vec<u8>, number: usize) {
    if number < 0x80 { bytes.push(number as u8) } else { bytes.extend((number as u16 | 0x8000).to_be_bytes()) }
}

#[inline]
fn read_number(bytes: &mut impl Iterator<Item = u8>) -> usize {
    let mut byte = || usize::from(bytes.next().expect("it was written"));
    match byte() {
        low @ ..0x80 => low,
        high => (high & 0x7F) << 8 | byte(),
    }
}

/// Adds the item if the list lacks it.
fn place_in<T: Copy + PartialEq>(list: &mut SmallVec<[T; 32]>, item: T) -> usize {
    list.iter().position(|&listed| listed == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
