//! Hashes of subtrees: of what they mean, and of how they are written. Each is computed when first asked for.

use std::cell::RefCell;

use crate::collections::{combine, keyed_hash};
use crate::edit::identity::Versions;
use crate::tree::{Document, Kind, Kinds, NodeId, NodeTest, Visit, Word};
use crate::xml::{XML_URI, is_space};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Digest {
    /// It ignores indentation, prefixes, namespace declarations and the order of attributes.
    pub meaning: u64,
    spelling: u64,
}

/// Of the elements of both versions. Side 0 is the old one.
pub(super) struct Digests<'a> {
    versions: Versions<'a>,
    known: [RefCell<Known>; 2],
    has_xml_space: bool,
}

struct Known {
    /// By slot: 0, or 1 more than the digest's place.
    places: Vec<u32>,
    digests: Vec<Digest>,
    /// A buffer for the elements around the one in hand.
    outer: Vec<Open>,
}

/// An element whose end has not been reached.
#[derive(Default)]
struct Open {
    attributes: u64,
    /// Of the children without white space, and with it.
    content: u64,
    content_with_space: u64,
    spelling: u64,
    /// It has text, or is under `xml:space="preserve"`, so its white space is no indentation.
    has_text: bool,
    preserves_space: bool,
}

impl<'a> Digests<'a> {
    pub fn new(versions: Versions<'a>) -> Self {
        let docs = [versions.old, versions.new];
        let known = docs.map(|doc| Known { places: vec![0; doc.slot_count()], digests: Vec::new(), outer: Vec::new() });
        let xml_space = NodeTest { local: Some(Word::new("space")), ..NodeTest::any(Kinds::of(Kind::Attribute)) };
        let has_xml_space = docs.iter().any(|doc| doc.matcher(&xml_space).is_some());
        Self { versions, known: known.map(RefCell::new), has_xml_space }
    }

    #[inline]
    pub fn of(&self, side: usize, element: NodeId) -> Digest {
        let (side, element) = self.original(side, element);
        self.of_own_nodes(side, element)
    }

    /// The element with its side, or its twin if it has one.
    #[inline]
    pub fn original(&self, side: usize, element: NodeId) -> (usize, NodeId) {
        self.twin_on(side, element).map_or((side, element), |twin| (0, twin))
    }

    /// The old element that is known to be written as the new one is, and to mean the same.
    #[inline]
    pub fn twin(&self, new: NodeId) -> Option<NodeId> {
        self.versions.new.twin(new).filter(|&old| self.inherit_the_same(old, new))
    }

    #[inline]
    fn twin_on(&self, side: usize, element: NodeId) -> Option<NodeId> {
        if side == 1 { self.twin(element) } else { None }
    }

    #[inline]
    pub fn inherit_the_same(&self, old: NodeId, new: NodeId) -> bool {
        self.inherits_preserving(0, old) == self.inherits_preserving(1, new)
    }

    #[inline]
    fn inherits_preserving(&self, side: usize, element: NodeId) -> bool {
        let doc = self.versions.side(side);
        let setting = || doc.ancestors(element).find_map(|outer| doc.attribute(outer, "space", XML_URI));
        self.has_xml_space && setting().is_some_and(|setting| doc.value(setting) == "preserve")
    }

    fn of_own_nodes(&self, side: usize, top: NodeId) -> Digest {
        let (doc, known) = (self.versions.side(side), &mut *self.known[side].borrow_mut());
        if let Some(digest) = known.get(top) {
            return digest;
        }
        let mut inner = Open { preserves_space: self.inherits_preserving(side, top), ..Open::default() };
        let mut next = Some(Visit::Enter(top));
        while let Some(visit) = next {
            let mut goes_in = false;
            match visit {
                Visit::Enter(leaf) if !doc.kind(leaf).has_children() => inner.add_leaf(doc, leaf, self.has_xml_space),
                Visit::Enter(element) => {
                    let of_twin = || Some(self.of_own_nodes(0, self.twin_on(side, element)?));
                    if let Some(digest) = known.get(element).or_else(of_twin) {
                        inner.add_child(digest);
                    } else {
                        let opened = Open { preserves_space: inner.preserves_space, ..Open::default() };
                        known.outer.push(std::mem::replace(&mut inner, opened));
                        goes_in = true;
                    }
                }
                Visit::Leave(element) => {
                    let closed = std::mem::replace(&mut inner, known.outer.pop().unwrap_or_default());
                    inner.add_child(known.insert(element, closed.digest(doc, element)));
                }
            }
            next = if goes_in { Some(doc.visit_into(visit.node())) } else { doc.visit_after(visit.node(), top) };
        }
        known.get(top).expect("the top is left last")
    }
}

impl Known {
    #[inline]
    fn get(&self, element: NodeId) -> Option<Digest> {
        Some(self.digests[self.places[element.index()].checked_sub(1)? as usize])
    }

    #[inline]
    fn insert(&mut self, element: NodeId, digest: Digest) -> Digest {
        self.digests.push(digest);
        self.places[element.index()] = self.digests.len() as u32;
        digest
    }
}

impl Open {
    #[inline]
    fn add_leaf(&mut self, doc: &Document, leaf: NodeId, has_xml_space: bool) {
        let (kind, value) = (doc.kind(leaf), doc.value(leaf));
        let meaning = if kind == Kind::Text { keyed_hash(value) } else { meaning_of_named_leaf(doc, leaf) };
        match kind {
            Kind::Namespace => self.spelling = combine(self.spelling, meaning),
            Kind::Attribute => {
                if has_xml_space && (doc.name(leaf).local, doc.name(leaf).uri) == ("space", XML_URI) {
                    self.preserves_space = value == "preserve";
                }
                self.attributes = self.attributes.wrapping_add(meaning);
                self.spelling = combine(combine(self.spelling, meaning), doc.prefix_hash(leaf));
            }
            Kind::Text if may_be_indentation(doc, leaf, value) => {
                self.content_with_space = combine(self.content_with_space, meaning);
            }
            _ => {
                self.has_text |= kind == Kind::Text;
                self.add_child(Digest { meaning, spelling: meaning });
            }
        }
    }

    #[inline]
    fn add_child(&mut self, child: Digest) {
        self.content = combine(self.content, child.meaning);
        self.content_with_space = combine(self.content_with_space, child.meaning);
        self.spelling = combine(self.spelling, child.spelling);
    }

    #[inline]
    fn digest(&self, doc: &Document, element: NodeId) -> Digest {
        let content = if self.has_text || self.preserves_space { self.content_with_space } else { self.content };
        let (local, uri) = doc.name_hashes(element);
        Digest {
            meaning: combine(combine(combine(local, uri), self.attributes), content),
            spelling: combine(combine(self.spelling, self.content_with_space), doc.prefix_hash(element)),
        }
    }
}

#[inline]
fn meaning_of_named_leaf(doc: &Document, leaf: NodeId) -> u64 {
    keyed_hash((doc.kind(leaf), doc.name_hashes(leaf), doc.value(leaf)))
}

/// Elements that differ in this differ in their meaning.
pub(super) fn meaning_of_tag(doc: &Document, element: NodeId) -> impl PartialEq + use<> {
    let attributes = doc.attributes(element).map(|attribute| meaning_of_named_leaf(doc, attribute));
    (doc.name_hashes(element), attributes.fold(0, u64::wrapping_add))
}

/// A hash of the first few things in an element. Elements that differ in it differ in their meaning.
pub(super) fn sketch(doc: &Document, top: NodeId) -> u64 {
    const ELEMENTS_MAX: usize = 8;
    const VALUES_MAX: usize = 2;
    let (mut hash, mut elements, mut values) = (0u64, 0, 0);
    for node in doc.subtree(top) {
        let value = match doc.kind(node) {
            // Only here may it stop, since the attributes of an element come in any order.
            Kind::Element if elements == ELEMENTS_MAX || values >= VALUES_MAX => break,
            Kind::Element => {
                elements += 1;
                continue;
            }
            Kind::Attribute => doc.value(node),
            Kind::Text if !is_blank(doc.value(node)) => doc.value(node),
            _ => continue,
        };
        (hash, values) = (hash.wrapping_add(keyed_hash(value)), values + 1);
    }
    hash
}

#[inline]
fn is_blank(text: &str) -> bool {
    text.bytes().all(|byte| is_space(byte.into()))
}

/// White space beside markup, or a line break in an element that is otherwise empty.
#[inline]
fn may_be_indentation(doc: &Document, text: NodeId, value: &str) -> bool {
    let has_siblings = || doc.next_sibling(text).is_some() || doc.previous_sibling(text).is_some();
    is_blank(value) && (has_siblings() || value.contains('\n'))
}
