//! What JetStream holds of one partition, as its owner reads and writes it.
//!
//! The state is a snapshot and the log entries since. An entry is stored first, and counts once a commit record names
//! it. Each entry names the one before, so those of an owner that lost the partition are passed over.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use async_nats::HeaderMap;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::jetstream::{
    BATCH_BYTES, BATCH_MESSAGES_MAX, Committed, EventMessage, JetStream, Progress, Reader, SnapshotRef, Unpublished,
    last_sequence,
};
use super::pack;
use super::position::Position;
use crate::collections::Map;

/// An object this old that nothing names was left by a worker that died.
const ORPHAN_AGE: Duration = Duration::from_secs(3600);

/// What some input did. Part of the stored format, in postcard's encoding.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct LogEntry {
    /// The sequence of the entry before it.
    pub previous: u64,
    pub records: Bytes,
    /// The events, if they do not fit the batch that commits the entry. A later owner may have to publish the rest.
    pub events: Vec<EventMessage>,
    /// Reply subjects with their answers, for a later owner to send in case this one could not.
    pub answers: Vec<(String, Bytes)>,
    /// Objects that can go with the next snapshot.
    pub objects: Vec<String>,
}

pub(super) struct Ledger {
    pub store: Arc<JetStream>,
    pub number: usize,
    /// The last commit record.
    pub committed: Committed<Progress>,
    /// Objects that the next snapshot makes needless.
    spent_objects: Vec<String>,
}

/// A place in the log.
#[derive(Clone, Copy, Default)]
pub(super) struct Cut {
    log: u64,
    /// How many there were.
    spent_objects: usize,
}

impl Ledger {
    pub fn new(store: Arc<JetStream>, number: usize, committed: Committed<Progress>) -> Self {
        Self { store, number, committed, spent_objects: Vec::new() }
    }

    pub fn progress(&self) -> Progress {
        self.committed.record.clone()
    }

    pub fn progress_at(&self, Position { input, beyond }: Position) -> Progress {
        Progress { input, beyond, ..self.progress() }
    }

    pub fn position(&self) -> Position {
        Position { input: self.committed.record.input, beyond: self.committed.record.beyond.clone() }
    }

    pub async fn commit(&mut self, record: Progress, events: Arc<[EventMessage]>) -> anyhow::Result<()> {
        let subject = self.store.record_subject(self.number);
        let sequence = self.store.commit(&subject, self.committed.sequence, &record, events).await?;
        self.committed = Committed { record, sequence };
        Ok(())
    }

    /// Stores the entry, and commits it with its events and with the place in the input. `parcel` names an object with
    /// further events, which are left to be published.
    pub async fn commit_entry(
        &mut self,
        mut entry: LogEntry,
        events: Vec<EventMessage>,
        parcel: Option<String>,
        position: Position,
    ) -> anyhow::Result<()> {
        entry.previous = self.committed.record.log;
        entry.objects.extend(parcel.clone());
        let is_one_batch = batch_length(&events, BATCH_BYTES) == events.len();
        let first_batch;
        (first_batch, entry.events) = if is_one_batch { (events, Vec::new()) } else { (Vec::new(), events) };
        let (store, mut headers) = (&self.store, HeaderMap::new());
        let (body, family) = (postcard::to_stdvec(&entry)?, self.number.to_string());
        let payload = pack::enclose(body, store.layout.message_bytes_max, &store.state, &family, &mut headers).await?;
        self.spent_objects.extend(headers.get(pack::OBJECT).map(ToString::to_string));
        self.spent_objects.append(&mut entry.objects);
        let log = store.append(store.log_subject(self.number), headers, payload).await?;
        let mut record = Progress { log, ..self.progress_at(position) };
        record.skipped.retain(|&(sequence, _)| sequence > record.input);
        record.outgoing.extend(parcel.map(|object| Unpublished { object, published: 0, after: entry.previous }));
        if is_one_batch {
            self.commit(record, first_batch.into()).await
        } else {
            self.publish_from(record, &entry.events, 0).await
        }
    }

    /// Commits `record` with the events from `published` on, in as many batches as they need.
    pub async fn publish_from(
        &mut self,
        record: Progress,
        events: &[EventMessage],
        mut published: usize,
    ) -> anyhow::Result<()> {
        while published < events.len() {
            let batch = &events[published..][..batch_length(&events[published..], BATCH_BYTES)];
            published += batch.len();
            let published = Some(published).filter(|&count| count < events.len());
            self.commit(Progress { published, ..record.clone() }, batch.into()).await?;
        }
        Ok(())
    }

    /// The entries since the snapshot, in their order.
    pub async fn read_entries(&mut self) -> anyhow::Result<Vec<LogEntry>> {
        let (store, first, last) = (&self.store, self.committed.record.snapshot.log, self.committed.record.log);
        if last == first {
            return Ok(Vec::new());
        }
        let missing = |sequence| format!("entry {sequence} of {} is missing", store.log.cached_info().config.name);
        let subjects = vec![store.log_subject(self.number)];
        ensure!(last_sequence(&store.log, &subjects).await? >= last, missing(last));
        let (mut reader, mut messages) = (Reader::new(&store.context, &store.log, subjects, first), Map::default());
        while reader.cursor < last {
            messages
                .extend(reader.next_stored().await?.into_iter().map(|delivery| (delivery.sequence, delivery.message)));
        }
        let (mut entries, mut sequence) = (Vec::new(), last);
        while sequence > first {
            let message = messages.remove(&sequence).with_context(|| missing(sequence))?;
            let body = pack::disclose(&message, &store.state).await?.with_context(|| missing(sequence))?;
            let mut entry: LogEntry =
                postcard::from_bytes(&body).with_context(|| format!("log entry {sequence} is damaged"))?;
            self.spent_objects.extend(pack::header(&message, pack::OBJECT).map(Into::into));
            self.spent_objects.append(&mut entry.objects);
            sequence = entry.previous;
            entries.push(entry);
        }
        entries.reverse();
        Ok(entries)
    }

    /// Whether the snapshot is behind the log.
    pub fn has_entries(&self) -> bool {
        self.committed.record.log > self.committed.record.snapshot.log
    }

    /// For a snapshot of the state that has been committed so far.
    pub fn cut(&self) -> Cut {
        Cut { log: self.committed.record.log, spent_objects: self.spent_objects.len() }
    }

    /// Moves the snapshot up to the cut, and the commit up to `answered`. Then trims what they cover.
    /// `object` is the new snapshot, unless the state is the same as in the last one.
    pub async fn commit_snapshot(
        &mut self,
        object: Option<String>,
        Cut { log, spent_objects }: Cut,
        answered: Position,
        is_caught_up: bool,
    ) -> anyhow::Result<()> {
        let (Progress { epoch, snapshot: old, .. }, input) = (self.progress(), answered.input);
        let current = object.or(old.object.clone());
        let snapshot = SnapshotRef { object: current.clone(), log };
        self.commit(Progress { snapshot, ..self.progress_at(answered) }, Arc::default()).await?;
        let (store, number) = (self.store.clone(), self.number);
        let mut spent: Vec<_> = self.spent_objects.drain(..spent_objects).collect();
        spent.extend(old.object);
        tokio::spawn(async move {
            let _ = store.input.purge().filter(store.input_subject(Some(number))).sequence(input + 1).await;
            let _ = store.log.purge().filter(store.log_subject(number)).sequence(log + 1).await;
            let orphans = store.state.older_than(&number.to_string(), ORPHAN_AGE).await.unwrap_or_default();
            // This worker may have been paused meanwhile, and one of them be a later owner's snapshot.
            let latest = store.read_record::<Progress>(&store.record_subject(number)).await;
            if is_caught_up && latest.is_ok_and(|latest| latest.record.epoch == epoch) {
                spent.extend(orphans);
            }
            for name in spent.iter().filter(|&name| Some(name) != current.as_ref()) {
                store.state.delete(name).await;
            }
        });
        Ok(())
    }
}

/// Empty for the empty state.
pub(super) async fn read_snapshot(store: &JetStream, object: Option<&str>) -> anyhow::Result<Vec<u8>> {
    let Some(name) = object else { return Ok(Vec::new()) };
    store.state.get(name, usize::MAX).await?.with_context(|| format!("its snapshot {name} is missing"))
}

/// How many of the events fit one batch, beside its commit record. The last may pass `bytes_max`.
pub(super) fn batch_length(events: &[EventMessage], bytes_max: usize) -> usize {
    let mut bytes = 0;
    let has_room = |event: &&EventMessage| {
        let had_room = bytes < bytes_max;
        bytes += event.json.len();
        had_room
    };
    events.iter().take(BATCH_MESSAGES_MAX - 1).take_while(has_room).count()
}
