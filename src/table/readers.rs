//! For any node, the reads of templates that it can be one of.

use crate::collections::Map;
use crate::tree::{Document, NodeId};
use crate::xpath::{Read, ReadId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableId(pub(super) u32);

/// One view of one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ViewId {
    pub table: TableId,
    pub view: u32,
}

#[derive(Debug, Default)]
pub(super) struct Readers {
    /// By the hash of the local name.
    named: Map<u64, Vec<(ViewId, ReadId)>>,
    unnamed: Vec<(ViewId, ReadId)>,
}

impl Readers {
    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.unnamed.is_empty()
    }

    pub fn add(&mut self, view: ViewId, id: ReadId, read: &Read) {
        match &read.test.local {
            Some(local) => self.named.entry(local.hash).or_default().push((view, id)),
            None => self.unnamed.push((view, id)),
        }
    }

    /// Takes out all of the table's reads that are listed with this one.
    pub fn remove(&mut self, table: TableId, read: &Read) {
        let is_other = |(view, _): &(ViewId, ReadId)| view.table != table;
        let Some(local) = &read.test.local else { return self.unnamed.retain(is_other) };
        if let Some(list) = self.named.get_mut(&local.hash) {
            list.retain(is_other);
            if list.is_empty() {
                self.named.remove(&local.hash);
            }
        }
    }

    /// Among them are all whose test the node passes.
    #[inline]
    pub fn of(&self, doc: &Document, node: NodeId) -> impl Iterator<Item = (ViewId, ReadId)> {
        let named = doc.kind(node).has_name().then(|| self.named.get(&doc.name_hashes(node).0)).flatten();
        named.into_iter().flatten().chain(&self.unnamed).copied()
    }
}
