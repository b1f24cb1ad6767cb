//! What the `fields` of subscriptions read outside their node, such as `../title`.
//!
//! An edit is followed backwards through these reads as through those of a table, to the nodes whose fields it may
//! have changed. Fields that differ only in their constants read the same, and share an entry.

use std::sync::Arc;

use super::dirty::Dirty;
use super::readers::ReadIndex;
use crate::collections::{Map, Slab};
use crate::tree::{Document, NodeId};
use crate::xpath::{Read, Reads};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SurroundingsId(u32);

#[derive(Debug, Default)]
pub(crate) struct Surroundings {
    /// Each with the number of its users.
    all: Slab<(Arc<Reads>, usize)>,
    by_reads: Map<Arc<Reads>, SurroundingsId>,
    index: ReadIndex<SurroundingsId>,
}

impl Surroundings {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn acquire(&mut self, reads: Reads) -> SurroundingsId {
        let id = *self.by_reads.entry(Arc::new(reads)).or_insert_with_key(|reads| {
            let id = SurroundingsId(self.all.insert((reads.clone(), 0)));
            reads.list.iter().enumerate().for_each(|(read_id, read)| self.index.add(id, read_id, read));
            id
        });
        self.all[id.0].1 += 1;
        id
    }

    pub fn release(&mut self, id: SurroundingsId) {
        self.all[id.0].1 -= 1;
        if self.all[id.0].1 == 0 {
            let (reads, _) = self.all.remove(id.0);
            reads.list.iter().for_each(|read| self.index.remove(read, |other| other == id));
            self.by_reads.remove(&reads);
        }
    }

    fn reads(&self, id: SurroundingsId) -> &[Read] {
        &self.all[id.0].0.list
    }

    /// The subtree has come to its place, or is about to leave it.
    pub fn moved(&self, dirty: &mut Dirty<SurroundingsId>, doc: &Document, top: NodeId) {
        dirty.follow_move(&self.index, |id| self.reads(id), doc, top);
    }

    pub fn revalued(&self, dirty: &mut Dirty<SurroundingsId>, doc: &Document, leaf: NodeId) {
        dirty.follow_value(&self.index, |id| self.reads(id), doc, leaf);
    }
}
