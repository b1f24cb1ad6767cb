//! The stored documents with their probes, found by id, by filter and by what a twig needs.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;

use super::catalog::Catalog;
use super::emit::DocumentView;
use super::names;
use super::settings::EngineSettings;
use crate::collections::{Map, Set, Slab};
use crate::error::{Code, Error, Result, quoted};
use crate::probe::{Budget, Probes, Scratch, Tracker, Work};
use crate::table::TableId;
use crate::tree::Held;
use crate::twig::{Dependents, Filter, Graph, GraphChange, TwigId};

/// So few documents are simply all visited.
const FEW_DOCUMENTS: usize = 16;
/// Of the small documents, so many stay unpacked: those that were stored or unpacked most recently.
const UNPACKED_MAX: usize = 256;

pub(super) struct Stored {
    pub id: Arc<str>,
    pub version: u64,
    pub doc: Held,
    pub probes: Probes,
    /// The document's size when a subscription last failed on it.
    pub nodes_at_failure: usize,
}

impl Stored {
    pub fn view<'a>(&'a self, graph: &'a Graph, settings: &'a EngineSettings) -> DocumentView<'a> {
        DocumentView {
            graph,
            limits: &settings.limits,
            id: &self.id,
            version: self.version,
            doc: self.doc.read(),
            probes: &self.probes,
            past: None,
        }
    }
}

#[derive(Default)]
pub(super) struct Documents {
    pub stored: Slab<Stored>,
    pub by_id: Map<Arc<str>, u32>,
    /// For filters and lists.
    in_order: BTreeMap<Arc<str>, u32>,
    pub catalog: Catalog,
    pub with_failures: Set<u32>,
    /// New tables that have taken too many steps on one of the documents.
    pub overloaded: Vec<TableId>,
    /// The oldest first. Some have grown or gone since.
    unpacked: VecDeque<u32>,
    /// For a replay that keeps indexes of its own in them.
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

    fn note_unpacked(&mut self, slot: u32) {
        if self.never_packs || !self.stored[slot].doc.can_be_packed() {
            return;
        }
        if self.unpacked.len() == UNPACKED_MAX
            && let Some(oldest) = self.unpacked.pop_front().filter(|&oldest| oldest != slot)
            && let Some(Stored { doc, probes, .. }) = self.stored.get_mut(oldest)
            && doc.can_be_packed()
        {
            doc.pack();
            probes.shrink_to_fit();
        }
        self.unpacked.push_back(slot);
    }

    pub fn remove(&mut self, slot: u32) {
        let id = self.stored.remove(slot).id;
        self.by_id.remove(&id);
        self.in_order.remove(&id);
        self.catalog.forget(slot);
        self.with_failures.remove(&slot);
    }

    /// To be called whenever twigs have just failed on the document.
    pub fn note_failures(&mut self, slot: u32) {
        let stored = &mut self.stored[slot];
        if !stored.probes.failed.is_empty() {
            stored.nodes_at_failure = stored.doc.node_count();
            self.with_failures.insert(slot);
        }
    }

    /// Each once, the documents within the filter in which the twig may hold on some node.
    pub fn that_may_hold(&mut self, graph: &Graph, twig: TwigId, filter: Option<&Filter>) -> Vec<u32> {
        let filter = filter.unwrap_or(const { &Filter::ALL });
        let few: Vec<_> = self.under(filter, None).take(FEW_DOCUMENTS + 1).collect();
        let mut slots = if few.len() <= FEW_DOCUMENTS {
            few
        } else {
            let listed = self.catalog.candidates(graph, twig, |slot| &self.stored[slot].doc);
            listed.unwrap_or_else(|| self.under(filter, None).collect())
        };
        slots.retain(|&slot| filter.matches(&self.stored[slot].id));
        slots
    }

    /// In the order of ids and beyond `after`, the documents that start as the filter does.
    pub fn under<'a>(&'a self, filter: &'a Filter, after: Option<&'a str>) -> impl Iterator<Item = u32> {
        let (start, is_whole) = filter.fixed_start();
        let from = after.filter(|&after| after >= start).map_or(Bound::Included(start), Bound::Excluded);
        let ids = self.in_order.range::<str, _>((from, Bound::Unbounded));
        ids.take_while(move |(id, _)| if is_whole { ***id == *start } else { id.starts_with(start) })
            .map(|(_, &slot)| slot)
    }

    /// Has the probes of every document that a change of the graph concerns follow it.
    pub fn follow(
        &mut self,
        (settings, budget): (&EngineSettings, &Budget<'_>),
        graph: &Graph,
        work: &Work,
        scratch: &mut Scratch,
        change: GraphChange,
    ) {
        let (twig, test, edge) = match change {
            GraphChange::Added(twig) | GraphChange::Leaving(twig) => (twig, graph.twig(twig).test, None),
            GraphChange::Widened(edge, test) | GraphChange::Narrowed(edge, test) => (edge.twig(), test, Some(edge)),
        };
        // No probe records a twig without terms.
        let is_bare_twig = edge.is_none() && graph.test_of(twig).bare == Some(twig);
        // PathMatch keeps a descendant edge everywhere, whoever reads it.
        let is_everywhere = edge.is_some_and(|edge| settings.strategy.keeps_between(edge));
        let is_first_or_last = || match change {
            GraphChange::Widened(edge, _) => matches!(graph.dependents(edge), Dependents::One(..)),
            GraphChange::Narrowed(edge, _) => graph.dependents(edge).is_empty(),
            _ => true,
        };
        // A table sets the edge of its member, whoever reads it.
        let is_edge_of_member = edge.is_some() && graph.twig(twig).member().is_some();
        if self.stored.is_empty() || is_bare_twig || is_edge_of_member || (is_everywhere && !is_first_or_last()) {
            return;
        }
        let filter = graph.dispatch.get(test).subject.filter().filter(|_| !is_everywhere);
        let mut slots = self.that_may_hold(graph, twig, filter);
        if matches!(change, GraphChange::Leaving(_)) {
            slots.extend(&self.with_failures);
        }
        // One subscription makes several changes, which mostly concern the same few documents.
        if slots.len() <= FEW_DOCUMENTS {
            slots.iter().for_each(|&slot| self.unpack(slot));
        }
        for slot in slots {
            let Stored { id, doc, probes, .. } = &mut self.stored[slot];
            let failed_before = probes.failed.len();
            Tracker::new(settings.context(graph, id, work), budget.fresh(), probes, scratch)
                .follow(&doc.read(), change);
            self.overloaded.extend(probes.take_overloaded());
            if probes.failed.len() > failed_before {
                self.note_failures(slot);
            } else if failed_before > 0 && probes.failed.is_empty() {
                self.with_failures.remove(&slot);
            }
            if !self.overloaded.is_empty() && matches!(change, GraphChange::Added(_)) {
                // The pattern is about to be taken back.
                break;
            }
        }
    }
}
