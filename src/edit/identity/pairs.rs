//! Which elements of two versions of a document have been found to be the same.

use crate::tree::{Document, NodeId};

#[derive(Clone, Copy)]
pub(crate) struct Versions<'a> {
    pub old: &'a Document,
    pub new: &'a Document,
}

impl<'a> Versions<'a> {
    /// Side 0 is the old one.
    #[inline]
    pub fn side(self, side: usize) -> &'a Document {
        [self.old, self.new][side]
    }
}

pub(crate) struct Pairs {
    /// By the slots of the new document, and by those of the old.
    old_of: Vec<Option<NodeId>>,
    new_of: Vec<Option<NodeId>>,
    /// Old and new, whose children have not been paired yet.
    pub fresh: Vec<(NodeId, NodeId)>,
    /// Old and new that were found under different parents. Those may have become a pair since.
    pub far: Vec<(NodeId, NodeId)>,
}

/// The children of one name under one parent, in the old and in the new version.
#[derive(Default)]
pub(crate) struct List {
    pub olds: Vec<NodeId>,
    pub news: Vec<NodeId>,
    /// Those that no equal content and no id has spoken for.
    pub open_olds: Vec<NodeId>,
    pub open_news: Vec<NodeId>,
}

impl Pairs {
    pub fn new(versions: Versions<'_>) -> Self {
        let (old_of, new_of) = (vec![None; versions.new.slot_count()], vec![None; versions.old.slot_count()]);
        Self { old_of, new_of, fresh: Vec::new(), far: Vec::new() }
    }

    #[inline]
    pub fn old_of(&self, new: NodeId) -> Option<NodeId> {
        self.old_of[new.index()]
    }

    #[inline]
    pub fn new_of(&self, old: NodeId) -> Option<NodeId> {
        self.new_of[old.index()]
    }

    pub fn are_free(&self, old: NodeId, new: NodeId) -> bool {
        self.new_of(old).is_none() && self.old_of(new).is_none()
    }

    #[inline]
    pub fn pair(&mut self, old: NodeId, new: NodeId) {
        (self.old_of[new.index()], self.new_of[old.index()]) = (Some(old), Some(new));
        self.fresh.push((old, new));
    }

    pub fn pair_far(&mut self, old: NodeId, new: NodeId) {
        self.pair(old, new);
        self.far.push((old, new));
    }
}

impl List {
    pub fn drop_paired(&mut self, pairs: &Pairs) {
        self.open_olds.retain(|&old| pairs.new_of(old).is_none());
        self.open_news.retain(|&new| pairs.old_of(new).is_none());
    }

    pub fn has_both_open(&self) -> bool {
        !self.open_olds.is_empty() && !self.open_news.is_empty()
    }

    pub fn is_lone(&self) -> bool {
        self.olds.len() == 1 && self.news.len() == 1
    }
}
