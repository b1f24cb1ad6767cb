//! Documents and subscriptions together: a command goes in, and its reply and events come out.
//!
//! The same commands give the same replies, node ids and events in the same order.

mod catalog;
mod command;
mod events;
#[cfg(feature = "service")]
pub(crate) mod image;
#[cfg(feature = "service")]
pub(crate) mod inspect;
mod json;
mod keys;
pub(crate) mod names;
mod read;
mod reply;
mod status;
mod subscribe;
mod write;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::catalog::Catalog;
pub use self::command::{Changes, Command, Conditions, Notify, Patch, Put, Query, Remove, Status, Subscribe};
pub use self::events::{Event, EventKind, NodeRef};
#[cfg(feature = "service")]
pub(crate) use self::json::Fields;
use self::keys::Keys;
pub use self::reply::{Answer, Outcome, Reply, Report, Stats, StepCount, Value};
pub use self::status::{Explanation, explain};
use self::subscribe::Subscriptions;
use crate::collections::{Map, Set, Slab};
use crate::error::{Code, Error, Result, quoted};
use crate::limits::Limits;
use crate::probe::{Probes, Scratch, Setting, Strategy};
use crate::tree::Document;
use crate::twig::Graph;

/// Holds documents and subscriptions in memory, and keeps every subscription answered on every document.
#[derive(Default)]
pub struct Engine {
    rules: Rules,
    graph: Graph,
    documents: Documents,
    subscriptions: Subscriptions,
    keys: Keys,
    writes: u64,
    scratch: Scratch,
}

#[derive(Default)]
struct Rules {
    strategy: Strategy,
    limits: Limits,
}

impl Rules {
    fn setting<'a>(&self, graph: &'a Graph, doc_id: &'a str) -> Setting<'a> {
        Setting { graph, doc_id, strategy: self.strategy, steps_max: self.limits.work_steps_max }
    }
}

struct Stored {
    id: Arc<str>,
    version: u64,
    doc: Document,
    probes: Probes,
    /// The document's size when a subscription last failed on it.
    nodes_at_failure: usize,
}

impl Stored {
    fn scene<'a>(&'a self, graph: &'a Graph, rules: &'a Rules) -> events::Scene<'a> {
        events::Scene {
            graph,
            limits: &rules.limits,
            id: &self.id,
            version: self.version,
            doc: &self.doc,
            probes: &self.probes,
        }
    }
}

#[derive(Default)]
struct Documents {
    stored: Slab<Stored>,
    by_id: Map<Arc<str>, u32>,
    /// For filters and lists.
    in_order: BTreeMap<Arc<str>, u32>,
    catalog: Catalog,
    with_failures: Set<u32>,
}

impl Documents {
    fn slot(&self, id: &str) -> Result<u32> {
        match self.by_id.get(id) {
            Some(&slot) => Ok(slot),
            None => names::check_document_id(id)
                .and(Err(Error::new(Code::NotFound, format!("there is no document {}", quoted(id))))),
        }
    }

    fn get(&self, id: &str) -> Result<&Stored> {
        Ok(&self.stored[self.slot(id)?])
    }

    fn insert(&mut self, stored: Stored) -> u32 {
        let id = stored.id.clone();
        let slot = self.stored.insert(stored);
        self.by_id.insert(id.clone(), slot);
        self.in_order.insert(id, slot);
        self.catalog.note_change(slot);
        self.note_failures(slot);
        slot
    }

    fn remove(&mut self, slot: u32) {
        let id = self.stored.remove(slot).id;
        self.by_id.remove(&id);
        self.in_order.remove(&id);
        self.catalog.forget(slot);
        self.with_failures.remove(&slot);
    }

    /// To be called whenever twigs have just failed on the document.
    fn note_failures(&mut self, slot: u32) {
        let stored = &mut self.stored[slot];
        if !stored.probes.failed.is_empty() {
            stored.nodes_at_failure = stored.doc.node_count();
            self.with_failures.insert(slot);
        }
    }
}

impl Engine {
    /// An empty engine. [`Engine::default`] takes the default strategy and limits.
    pub fn new(strategy: Strategy, limits: Limits) -> Self {
        Self { rules: Rules { strategy, limits }, ..Self::default() }
    }

    /// Carries out one command.
    ///
    /// # Errors
    /// A refused command changes nothing and emits nothing.
    pub fn apply(&mut self, command: &Command) -> Result<Outcome> {
        match command {
            Command::Subscribe(subscribe) => self.subscribe(subscribe),
            Command::Unsubscribe { id } => self.unsubscribe(id).map(|()| Reply::Done {}.into()),
            Command::Put(put) => self.once(&put.doc, &put.conditions, |engine| engine.put(put)),
            Command::Patch(patch) => self.once(&patch.doc, &patch.conditions, |engine| engine.patch(patch)),
            Command::Remove(remove) => self.once(&remove.doc, &remove.conditions, |engine| engine.remove(remove)),
            Command::Get { doc } => self.get(doc).map(Into::into),
            Command::Query(query) => self.query(query).map(Into::into),
            Command::Status(status) => self.status(status).map(Into::into),
            Command::Stats => Ok(Reply::Stats(Box::new(self.stats())).into()),
        }
    }
}
