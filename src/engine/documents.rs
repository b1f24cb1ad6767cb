//! The stored documents with their probes, found by id and by filter.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;

use super::catalog::Catalog;
use super::emit::DocumentView;
use super::names;
use super::settings::EngineSettings;
use crate::agenda::Micros;
use crate::collections::{Map, Set, Slab};
use crate::error::{Code, Error, Result, quoted};
use crate::probe::Probes;
use crate::tree::Held;
use crate::twig::{Filter, Graph, TwigId};
use crate::xpath::Clock;

/// Of the small documents, so many stay unpacked: those that were stored or unpacked most recently.
const UNPACKED_MAX: usize = 256;

pub(super) struct Stored {
    pub id: Arc<str>,
    pub version: u64,
    /// The time of its last write; 0 before the first tick.
    pub modified: Micros,
    pub doc: Held,
    pub probes: Probes,
    /// The document's size when a subscription last failed on it.
    pub nodes_at_failure: usize,
}

impl Stored {
    pub fn view<'a>(&'a self, graph: &'a Graph, settings: &'a EngineSettings, now: Micros) -> DocumentView<'a> {
        DocumentView {
            graph,
            limits: &settings.limits,
            id: &self.id,
            version: self.version,
            doc: self.doc.read(),
            probes: &self.probes,
            past: None,
            clock: Clock { now, modified: self.modified },
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Counts {
    pub nodes: usize,
    pub probes: usize,
    pub rows: usize,
}

/// What stays known of a document while a deputy has it.
pub(super) struct Lent {
    counts: Counts,
    failed: Vec<TwigId>,
}

#[derive(Default)]
pub(super) struct Documents {
    pub stored: Slab<Stored>,
    pub by_id: Map<Arc<str>, u32>,
    /// For filters and lists.
    pub in_order: BTreeMap<Arc<str>, u32>,
    pub catalog: Catalog,
    pub with_failures: Set<u32>,
    /// Those that a deputy has, as they were before. An empty document keeps their place.
    pub lent: Map<u32, Lent>,
    /// The oldest first. Some have grown or gone since.
    unpacked: VecDeque<u32>,
    /// For a deputy, and for a replay that keeps indexes of its own in them.
    pub never_packs: bool,
}

impl Documents {
    pub fn slot(&self, id: &str) -> Result<u32> {
        match self.by_id.get(id) {
            Some(&slot) => Ok(slot),
            None => names::check_document_id(id)
                .and(Err(Error::new(Code::NotFound, format!("there is no document {}", quoted(id))))),
        }
    }

    pub fn get(&self, id: &str) -> Result<&Stored> {
        Ok(&self.stored[self.slot(id)?])
    }

    pub fn insert(&mut self, stored: Stored) -> u32 {
        let id = stored.id.clone();
        let slot = self.stored.insert(stored);
        self.by_id.insert(id.clone(), slot);
        self.in_order.insert(id, slot);
        self.catalog.note_change(slot);
        self.note_failures(slot);
        self.note_unpacked(slot);
        slot
    }

    /// For a document that is about to be changed, or read several times.
    #[inline]
    pub fn unpack(&mut self, slot: u32) {
        if self.stored[slot].doc.if_open().is_none() {
            self.stored[slot].doc.open();
            self.note_unpacked(slot);
        }
    }

    /// For one that may have gone or been lent.
    pub fn unpack_if_here(&mut self, slot: u32) {
        if self.stored.get(slot).is_some() {
            self.unpack(slot);
        }
    }

    fn note_unpacked(&mut self, slot: u32) {
        if self.never_packs || !self.stored[slot].doc.can_be_packed() {
            return;
        }
        if self.unpacked.len() == UNPACKED_MAX
            && let Some(oldest) =
                self.unpacked.pop_front().filter(|oldest| *oldest != slot && !self.lent.contains_key(oldest))
            && let Some(Stored { doc, probes, .. }) = self.stored.get_mut(oldest)
            && doc.can_be_packed()
        {
            doc.pack();
            probes.shrink_to_fit();
        }
        self.unpacked.push_back(slot);
    }

    /// Takes a document in for one command, with none of the indexes that [`Self::insert`] keeps.
    #[cfg(feature = "service")]
    pub fn borrow(&mut self, stored: Stored) -> u32 {
        let id = stored.id.clone();
        let slot = self.stored.insert(stored);
        self.by_id.insert(id, slot);
        slot
    }

    pub fn remove(&mut self, slot: u32) -> Stored {
        let removed = self.stored.remove(slot);
        self.by_id.remove(&removed.id);
        self.in_order.remove(&removed.id);
        self.catalog.forget(slot);
        self.with_failures.remove(&slot);
        removed
    }

    /// To be called whenever twigs have just failed on the document.
    pub fn note_failures(&mut self, slot: u32) {
        let stored = &mut self.stored[slot];
        if !stored.probes.failed.is_empty() {
            stored.nodes_at_failure = stored.doc.node_count();
            self.with_failures.insert(slot);
        }
    }

    pub fn due_for_catalog(&mut self) -> Vec<u32> {
        self.catalog.due(|slot| (!self.lent.contains_key(&slot)).then(|| &self.stored[slot].doc))
    }

    /// Takes documents from `due` until they have about `postings_max`. Some may have gone since they became due.
    pub fn list_in_catalog(&mut self, due: &mut impl Iterator<Item = u32>, postings_max: usize) {
        let mut postings = Vec::new();
        while postings.len() < postings_max
            && let Some(slot) = due.next()
        {
            if let Some(stored) = self.stored.get(slot).filter(|_| !self.lent.contains_key(&slot)) {
                self.catalog.list(slot, &stored.doc.read(), &mut postings);
            }
        }
        self.catalog.enter(postings);
    }

    #[cfg(feature = "service")]
    pub fn note_loan(&mut self, slot: u32) {
        self.lent.insert(slot, Lent { counts: self.counts(slot), failed: self.stored[slot].probes.failed.clone() });
    }

    /// The twigs that have failed on the document, which may be lent.
    pub fn failed_twigs(&self, slot: u32) -> &[TwigId] {
        self.lent.get(&slot).map_or(&self.stored[slot].probes.failed, |lent| &lent.failed)
    }

    /// Also for a document that is lent.
    pub fn counts(&self, slot: u32) -> Counts {
        self.lent.get(&slot).map(|lent| lent.counts).unwrap_or_else(|| {
            let Stored { doc, probes, .. } = &self.stored[slot];
            Counts { nodes: doc.node_count(), probes: probes.len(), rows: probes.row_count() }
        })
    }

    /// In the order of ids and beyond `after`, the documents that start as the filter does.
    pub fn under<'a>(&'a self, filter: &'a Filter, after: Option<&'a str>) -> impl Iterator<Item = u32> {
        let (start, is_whole) = filter.fixed_start();
        let from = after.filter(|&after| after >= start).map_or(Bound::Included(start), Bound::Excluded);
        let ids = self.in_order.range::<str, _>((from, Bound::Unbounded));
        ids.take_while(move |(id, _)| if is_whole { ***id == *start } else { id.starts_with(start) })
            .map(|(_, &slot)| slot)
    }
}
