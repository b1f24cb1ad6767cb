//! A service's sources and webhooks: making and listing them, and the notes on how far each has come.

use std::ops::Bound;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::endpoints::{Hook, Source};
use super::inspect::Page;
use super::mandate::Mandate;
use super::standing::{Delivery, PollStatus};
use super::{Engine, names};
use crate::error::{Result, quoted, refuse};
use crate::record::{Topic, home_of};

const SOURCES_MAX: usize = 100_000;

/// What the worker that holds a partition has to do. Outside a cluster there is one partition.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Assignments {
    pub sources: Vec<StoredSource>,
    pub hooks: Vec<(Arc<str>, Hook, Option<Delivery>)>,
    /// All events up to this have been delivered, except where a [`Delivery`] says otherwise.
    pub delivered_through: Option<u64>,
}

/// Its JSON is part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredSource {
    pub source: Source,
    /// Of the request that made it.
    pub stamp: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, schemars::JsonSchema)]
pub(crate) struct SourceInfo {
    #[serde(flatten)]
    pub source: Source,
    /// The document's; 0 if there is none yet.
    pub version: u64,
    pub status: PollStatus,
}

/// What a poll starts from.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PollStart {
    pub version: u64,
    /// Only if they were asked for.
    pub status: Option<PollStatus>,
    pub memory: Option<Arc<str>>,
}

/// What those who poll and deliver ask of an engine. No caller can.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Chore {
    ListAssignments {
        partition: usize,
        partitions: usize,
    },
    StartPoll {
        doc: String,
        wants_notes: bool,
    },
    /// A status that is not lasting may be lost in a crash. The poller alone knows what its memory means.
    NotePoll {
        doc: String,
        stamp: u64,
        status: Option<PollStatus>,
        is_lasting: bool,
        memory: Option<String>,
    },
    /// Each with the id of its subscription and the birth of its webhook.
    NoteDeliveries {
        partition: usize,
        through: u64,
        deliveries: Vec<(Arc<str>, u64, Delivery)>,
    },
}

/// Of a note about a whole partition.
fn key_of(partition: usize) -> String {
    if partition == 0 { String::new() } else { partition.to_string() }
}

fn json_of(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("a note is JSON")
}

impl Engine {
    /// Rises whenever the assignments may have changed.
    pub(crate) fn endpoints_revision(&self) -> u64 {
        self.endpoints_revision
    }

    fn stored_source(&self, doc: &str) -> Result<StoredSource> {
        names::check_document_id(doc)?;
        let Some(stored) = self.notes.read(Topic::Source, doc) else {
            refuse!(NotFound, "there is no source {}", quoted(doc))
        };
        Ok(stored)
    }

    /// Making the same source again has it polled now.
    pub(crate) fn put_source(&mut self, source: &Source, mandate: &Mandate) -> Result<()> {
        names::check_document_id(&source.doc)?;
        let old = self.stored_source(&source.doc).ok();
        if old.is_none() && self.notes.0.get(&Topic::Source).is_some_and(|all| all.len() >= SOURCES_MAX) {
            refuse!(TooLarge, "there are {SOURCES_MAX} sources already");
        }
        let stored = StoredSource { source: source.clone(), stamp: mandate.stamp };
        self.note(Topic::Source, &source.doc, Some(&json_of(&stored)));
        self.note(Topic::PollStatus, &source.doc, None);
        self.endpoints_revision += 1;
        Ok(())
    }

    /// Its documents stay.
    pub(crate) fn remove_source(&mut self, doc: &str) -> Result<()> {
        self.stored_source(doc)?;
        [Topic::Source, Topic::PollStatus, Topic::PollMemory].into_iter().for_each(|topic| self.note(topic, doc, None));
        self.endpoints_revision += 1;
        Ok(())
    }

    fn version_of(&self, doc: &str) -> u64 {
        self.documents.get(doc).map_or(0, |stored| stored.version)
    }

    pub(crate) fn describe_source(&self, doc: &str) -> Result<SourceInfo> {
        let status = self.notes.read(Topic::PollStatus, doc).unwrap_or_default();
        Ok(SourceInfo { source: self.stored_source(doc)?.source, version: self.version_of(doc), status })
    }

    pub(crate) fn list_sources(&self, page: &Page) -> Vec<SourceInfo> {
        let from = page.after.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        let all =
            self.notes.0.get(&Topic::Source).into_iter().flat_map(|all| all.range::<str, _>((from, Bound::Unbounded)));
        let wanted =
            all.filter(|(doc, _)| page.has_document(doc)).filter_map(|(doc, _)| self.describe_source(doc).ok());
        let is_owned = |it: &SourceInfo| it.source.owner.as_deref().unwrap_or_default().starts_with(&page.owned_by);
        wanted.filter(is_owned).filter(|it| !page.only_failing || it.status.is_failing()).take(page.limit).collect()
    }

    pub(crate) fn list_assignments(&self, partition: usize, partitions: usize) -> Assignments {
        let sources = self.notes.0.get(&Topic::Source).into_iter().flatten();
        let sources = sources.filter(|(doc, _)| home_of(doc, partitions) == partition).map(|(_, json)| json);
        let hooks = self.subscriptions.hooks.iter().filter(|(id, _)| home_of(id, partitions) == partition);
        Assignments {
            sources: sources.filter_map(|json| serde_json::from_str(json).ok()).collect(),
            hooks: hooks.map(|(id, hook)| (id.clone(), hook.clone(), self.notes.read(Topic::Delivery, id))).collect(),
            delivered_through: self.notes.read(Topic::DeliveredThrough, &key_of(partition)),
        }
    }

    pub(crate) fn start_poll(&self, doc: &str, wants_notes: bool) -> PollStart {
        PollStart {
            version: self.version_of(doc),
            status: wants_notes.then(|| self.notes.read(Topic::PollStatus, doc)).flatten(),
            memory: self.notes.get(Topic::PollMemory, doc).filter(|_| wants_notes).cloned(),
        }
    }

    /// For the chores that take notes. Those about a source or a webhook that has since been replaced are dropped.
    pub(crate) fn take_notes(&mut self, chore: &Chore) {
        match chore {
            Chore::NotePoll { doc, stamp, status, is_lasting, memory } => {
                if !self.stored_source(doc).is_ok_and(|stored| stored.stamp == *stamp) {
                    return;
                }
                match status.as_ref().map(json_of) {
                    Some(json) if *is_lasting => self.note(Topic::PollStatus, doc, Some(&json)),
                    Some(json) => self.notes.set(Topic::PollStatus, doc, Some(&json)),
                    None => {}
                }
                memory.iter().for_each(|json| self.note(Topic::PollMemory, doc, Some(json)));
            }
            Chore::NoteDeliveries { partition, through, deliveries } => {
                for (id, birth, delivery) in deliveries {
                    if self.subscriptions.hooks.get(id).is_some_and(|hook| hook.birth == *birth) {
                        self.note(Topic::Delivery, id, Some(&json_of(delivery)));
                    }
                }
                self.note(Topic::DeliveredThrough, &key_of(*partition), Some(&json_of(through)));
            }
            Chore::ListAssignments { .. } | Chore::StartPoll { .. } => {}
        }
    }
}
