//! Hashes of every subtree: of what it means, and of how it is written.

use crate::collections::{Set, keyed_hash};
use crate::tree::{Document, Kind, NodeId, Visit};
use crate::xml::{XML_URI, trim_space};

#[derive(Clone, Copy, Default)]
pub(super) struct Digest {
    /// It ignores indentation, prefixes, namespace declarations and the order of attributes.
    pub meaning: u64,
    spelling: u32,
    depth: u32,
}

/// The hashes of a local name and its namespace, and a depth. Such elements most likely play the same role.
pub(super) type Role = ((u64, u64), u32);

pub(super) struct Digests {
    by_slot: Vec<Digest>,
    /// Somewhere, two such elements follow each other.
    listed: Set<Role>,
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
    last_child: Option<(u64, u64)>,
    last_listed: Option<(u64, u64)>,
}

impl Digest {
    pub fn is_written_as(self, other: Self) -> bool {
        (self.meaning, self.spelling) == (other.meaning, other.spelling)
    }
}

impl std::ops::Index<NodeId> for Digests {
    type Output = Digest;

    #[inline]
    fn index(&self, node: NodeId) -> &Digest {
        &self.by_slot[node.index()]
    }
}

impl Digests {
    pub fn of(doc: &Document) -> Self {
        let mut digests = Self { by_slot: vec![Digest::default(); doc.slot_count()], listed: Set::default() };
        let (mut inner, mut outer) = (Open::default(), Vec::new());
        for visit in doc.walk(NodeId::ROOT) {
            match visit {
                Visit::Enter(node) if doc.kind(node).has_children() => {
                    let opened = Open { preserves_space: inner.preserves_space, ..Open::default() };
                    outer.push(std::mem::replace(&mut inner, opened));
                }
                Visit::Enter(leaf) => digests.by_slot[leaf.index()] = inner.add_leaf(doc, leaf),
                Visit::Leave(node) if doc.kind(node).has_children() => {
                    let closed = std::mem::replace(&mut inner, outer.pop().unwrap_or_default());
                    let (digest, name) = (closed.digest(doc, node, outer.len()), doc.name_hashes(node));
                    digests.by_slot[node.index()] = digest;
                    inner.add_child(digest);
                    if inner.last_child.replace(name) == Some(name) && inner.last_listed.replace(name) != Some(name) {
                        digests.listed.insert((name, digest.depth));
                    }
                }
                Visit::Leave(_) => {}
            }
        }
        digests
    }

    pub fn role(&self, doc: &Document, element: NodeId) -> Role {
        (doc.name_hashes(element), self[element].depth)
    }

    pub fn is_listed(&self, role: Role) -> bool {
        self.listed.contains(&role)
    }
}

impl Open {
    #[inline]
    fn add_leaf(&mut self, doc: &Document, leaf: NodeId) -> Digest {
        let (kind, value) = (doc.kind(leaf), doc.value(leaf));
        let meaning =
            if kind == Kind::Text { keyed_hash(value) } else { keyed_hash((kind, doc.name_hashes(leaf), value)) };
        let digest = Digest { meaning, ..Digest::default() };
        match kind {
            Kind::Namespace => self.spelling = keyed_hash((self.spelling, meaning)),
            Kind::Attribute => {
                let name = doc.name(leaf);
                if (name.local, name.uri) == ("space", XML_URI) {
                    self.preserves_space = value == "preserve";
                }
                self.attributes = self.attributes.wrapping_add(meaning);
                self.spelling = keyed_hash((self.spelling, meaning, name.prefix));
            }
            Kind::Text if may_be_indentation(doc, leaf) => {
                self.content_with_space = keyed_hash((self.content_with_space, meaning));
            }
            _ => {
                self.has_text |= kind == Kind::Text;
                self.add_child(digest);
            }
        }
        digest
    }

    #[inline]
    fn add_child(&mut self, child: Digest) {
        self.content = keyed_hash((self.content, child.meaning));
        self.content_with_space = keyed_hash((self.content_with_space, child.meaning));
        self.spelling = self.spelling.rotate_left(5).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ u64::from(child.spelling);
    }

    fn digest(&self, doc: &Document, element: NodeId, depth: usize) -> Digest {
        let content = if self.has_text || self.preserves_space { self.content_with_space } else { self.content };
        Digest {
            meaning: keyed_hash((doc.name_hashes(element), self.attributes, content)),
            spelling: keyed_hash((self.spelling, self.content_with_space, doc.name(element).prefix)) as u32,
            depth: depth as u32,
        }
    }
}

/// White space beside markup, or a line break in an element that is otherwise empty.
fn may_be_indentation(doc: &Document, text: NodeId) -> bool {
    let value = doc.value(text);
    let has_siblings = || doc.next_sibling(text).is_some() || doc.previous_sibling(text).is_some();
    trim_space(value).is_empty() && (value.contains('\n') || has_siblings())
}
