//! What JetStream holds of one partition, as its owner writes it: a snapshot, and the log entries since.

use std::sync::Arc;

use anyhow::bail;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::health::Health;
use super::herald::{Herald, Marker};
use super::jetstream::{
    Attempt, Committed, EventMessage, Heading, JetStream, ORPHAN_AGE, Progress, SnapshotRef, Succession, TakenOver,
    purge_through,
};
use super::position::Position;

/// The body of an entry: what some input did. Part of the stored format, in postcard's encoding.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct LogEntry {
    pub records: Bytes,
    /// They are published afterwards, by a later owner if need be.
    pub events: Vec<EventMessage>,
    /// The object that has further events, until they are out.
    pub parcel: Option<String>,
    /// Reply subjects with their answers, for a later owner to send in case this one could not.
    pub answers: Vec<(String, Bytes)>,
    /// Objects that can go with the next snapshot.
    pub objects: Vec<String>,
}

pub(super) struct Ledger {
    pub store: Arc<JetStream>,
    pub number: usize,
    pub herald: Herald,
    health: Arc<Health>,
    /// After the last entry.
    pub committed: Committed<Progress>,
    /// The last entry that has a body.
    last_body: u64,
    /// Objects that the next snapshot makes needless.
    spent_objects: Vec<String>,
    /// Some of what is stored has gone, so the state is whole only in memory until the next snapshot.
    pub is_damaged: bool,
}

/// A place in the log.
#[derive(Clone, Copy, Default)]
pub(super) struct Cut {
    log: u64,
    /// How many there were.
    spent_objects: usize,
}

/// In the name of each snapshot.
pub(super) const SNAPSHOT: &str = ".snapshot";

/// The start of the names of a partition's snapshots.
pub(super) fn snapshot_family(partition: usize) -> String {
    format!("{partition}{SNAPSHOT}")
}

impl Ledger {
    /// Nothing is ours before the first commit, which must follow the entry at `committed.sequence`.
    pub fn new(store: Arc<JetStream>, number: usize, committed: Committed<Progress>, health: Arc<Health>) -> Self {
        let herald = Herald::new(store.clone(), number, committed.record.epoch, health.clone());
        Self { store, number, herald, health, committed, last_body: 0, spent_objects: Vec::new(), is_damaged: false }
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

    /// Adds an entry without a body.
    pub async fn commit(&mut self, progress: Progress) -> anyhow::Result<()> {
        self.append(progress, Vec::new()).await
    }

    /// Its events are left to be published.
    pub async fn commit_entry(&mut self, mut progress: Progress, entry: &LogEntry) -> anyhow::Result<()> {
        progress.skipped.retain(|&(sequence, _)| sequence > progress.input);
        self.append(progress, postcard::to_stdvec(entry)?).await?;
        self.note_entry(self.committed.sequence, entry, None);
        Ok(())
    }

    /// For an entry with a body, which is in the object if there is one.
    pub fn note_entry(&mut self, sequence: u64, entry: &LogEntry, object: Option<String>) {
        self.last_body = sequence;
        self.spent_objects.extend(entry.objects.iter().cloned().chain(object));
    }

    async fn append(&mut self, progress: Progress, body: Vec<u8>) -> anyhow::Result<()> {
        let (store, previous) = (&self.store, self.committed.sequence);
        let mut heading = Heading { progress, previous, object: None };
        let mut payload = heading.with_body(&[]);
        if body.is_empty() || payload.len() + body.len() <= store.layout.message_bytes_max {
            payload = [&payload[..], &body].concat().into();
        } else {
            heading.object = Some(store.put_needed(&store.state, &self.number.to_string(), &[body]).await?);
            self.spent_objects.extend(heading.object.clone());
            payload = heading.with_body(&[]);
        }
        let follow = |after| {
            let attempt = Attempt::without_events(store.log_subject(self.number), payload.clone(), after);
            store.follow(&store.log, attempt, &self.health.commits)
        };
        let sequence = match follow(previous).await? {
            // The log has been purged under us, and our memory has the only whole copy.
            Succession::Other(None) if self.herald.is_latest().await? => {
                self.is_damaged = true;
                follow(0).await?.sequence()?
            }
            Succession::Other(_) => bail!(TakenOver),
            stored => stored.sequence()?,
        };
        (self.committed, self.herald.log_end) = (Committed { record: heading.progress, sequence }, sequence);
        Ok(())
    }

    /// Whether the snapshot is behind the log.
    pub fn has_entries(&self) -> bool {
        self.last_body > self.committed.record.snapshot.log
    }

    /// Finds out whether a stream has been purged. It gives what it has missed.
    pub fn audit(&self) -> impl Future<Output = anyhow::Result<Option<Missed>>> + use<> {
        let (store, number) = (self.store.clone(), self.number);
        let oldest_object = self.committed.record.snapshot.object.as_ref().or(self.spent_objects.first()).cloned();
        async move {
            if store.read_progress(number).await?.is_none() {
                return Ok(Some(Missed::Log));
            }
            if let Some(name) = oldest_object
                && store.state.info(&name).await?.is_none()
            {
                return Ok(Some(Missed::Object(name)));
            }
            Ok(Marker::read(&store, number).await?.record.is_none().then_some(Missed::Marker))
        }
    }

    /// For the outcome of an audit. One that has failed says nothing.
    pub async fn make_up_for(&mut self, audit: anyhow::Result<Option<Missed>>) -> anyhow::Result<()> {
        match audit.ok().flatten() {
            None => {}
            Some(Missed::Log) => self.is_damaged = true,
            // It may have become needless during the audit.
            Some(Missed::Object(name)) => {
                self.is_damaged |=
                    self.committed.record.snapshot.object.iter().chain(&self.spent_objects).any(|it| *it == name);
            }
            Some(Missed::Marker) => self.herald.renew().await?,
        }
        Ok(())
    }

    /// For a snapshot of the state that has been committed so far.
    pub fn cut(&self) -> Cut {
        Cut { log: self.committed.sequence, spent_objects: self.spent_objects.len() }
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
        self.commit(Progress { snapshot, ..self.progress_at(answered) }).await?;
        let (store, number) = (self.store.clone(), self.number);
        let mut spent: Vec<_> = self.spent_objects.drain(..spent_objects).collect();
        spent.extend(old.object);
        self.store.trims.spawn(async move {
            let _ = purge_through(&store.input, Some(store.input_subject(Some(number))), input).await;
            let _ = purge_through(&store.log, Some(store.log_subject(number)), log).await;
            let orphans = store.state.older_than(&number.to_string(), ORPHAN_AGE).await.unwrap_or_default();
            // This worker may have been paused meanwhile, and one of them be a later owner's snapshot.
            let latest = store.read_progress(number).await.ok().flatten();
            if is_caught_up && latest.is_some_and(|latest| latest.record.epoch == epoch) {
                spent.extend(orphans);
            }
            for name in spent.iter().filter(|&name| Some(name) != current.as_ref()) {
                store.state.delete(name).await;
            }
        });
        Ok(())
    }
}

pub(super) enum Missed {
    Log,
    Object(String),
    Marker,
}
