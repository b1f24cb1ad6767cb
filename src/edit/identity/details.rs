//! The values in and just below an element, each under a path that is the same in its siblings.

use smallvec::{SmallVec, smallvec};

use crate::collections::keyed_hash;
use crate::tree::{Document, Kind, NodeId};
use crate::xml::trim_space;

/// These keep the cost of an element constant, however much it holds. The nearest details come first.
const DEPTH_MAX: usize = 3;
pub(super) const ELEMENTS_MAX: usize = 128;
const DETAILS_MAX: usize = 96;
const NAMESAKES_MAX: usize = 16;

/// An attribute, or an element's own text.
#[derive(Clone, Copy)]
pub(crate) struct Detail<'a> {
    /// The attribute or the element.
    pub node: NodeId,
    /// A hash of the names and positions that lead to it.
    pub path: u64,
    pub name: &'a str,
    /// Trimmed, and not empty. Of mixed content, the first piece.
    pub text: &'a str,
    /// Of the whole text. Never 0.
    pub hash: u64,
    /// 0 for the element's own attributes and text.
    pub depth: usize,
    /// It is in a child that has siblings of its name.
    pub is_listed: bool,
}

#[derive(Clone, Copy)]
struct Holder {
    element: NodeId,
    path: u64,
    depth: usize,
    is_listed: bool,
}

pub(crate) fn details(doc: &Document, element: NodeId) -> Vec<Detail<'_>> {
    let mut holders: SmallVec<[Holder; 16]> = smallvec![Holder { element, path: 0, depth: 0, is_listed: false }];
    let (mut details, mut next) = (Vec::with_capacity(16), 0);
    while let Some(&holder) = holders.get(next).filter(|_| details.len() < DETAILS_MAX) {
        next += 1;
        let Holder { element, path, depth, is_listed } = holder;
        for attribute in doc.attributes(element).take(DETAILS_MAX) {
            let (name, text) = (doc.local_name(attribute), trim_space(doc.value(attribute)));
            if !text.is_empty() {
                let path = keyed_hash((path, doc.name_hashes(attribute)));
                details.push(Detail {
                    node: attribute,
                    path,
                    name,
                    text,
                    hash: keyed_hash(text) | 1,
                    depth,
                    is_listed,
                });
            }
        }
        if let Some((text, hash)) = own_text(doc, element) {
            details.push(Detail { node: element, path, name: doc.local_name(element), text, hash, depth, is_listed });
        }
        if depth < DEPTH_MAX {
            add_children(doc, holder, &mut holders);
        }
    }
    details
}

fn own_text(doc: &Document, element: NodeId) -> Option<(&str, u64)> {
    let texts = doc.children(element).take(2 * ELEMENTS_MAX).filter(|&child| doc.kind(child) == Kind::Text);
    let mut pieces = texts.map(|text| trim_space(doc.value(text))).filter(|piece| !piece.is_empty());
    let first = pieces.next()?;
    Some((first, pieces.fold(keyed_hash(first), |hash, piece| keyed_hash((hash, piece))) | 1))
}

fn add_children(doc: &Document, parent: Holder, holders: &mut SmallVec<[Holder; 16]>) {
    /// A name among the children, with the place of its first holder.
    struct Seen {
        name: (u64, u64),
        first: usize,
        count: usize,
    }
    let mut seen: SmallVec<[Seen; 16]> = SmallVec::new();
    let children = doc.children(parent.element).filter(|&child| doc.kind(child) == Kind::Element);
    for element in children.take(ELEMENTS_MAX) {
        if holders.len() == ELEMENTS_MAX {
            return;
        }
        let name = doc.name_hashes(element);
        let position = match seen.iter_mut().find(|seen| seen.name == name) {
            Some(namesakes) => {
                holders[namesakes.first].is_listed = true;
                namesakes.count += 1;
                namesakes.count
            }
            None => {
                seen.push(Seen { name, first: holders.len(), count: 1 });
                1
            }
        };
        if position <= NAMESAKES_MAX {
            let (path, is_listed) = (keyed_hash((parent.path, name, position)), parent.is_listed || position > 1);
            holders.push(Holder { element, path, depth: parent.depth + 1, is_listed });
        }
    }
}
