//! Publishes the events of a partition's log, each once.
//!
//! Every batch of events ends with a marker, which says how far they have come, and is on condition that the marker
//! before is the herald's own. The log alone has the state, so a stream of events that is purged costs only its events.

use std::sync::Arc;

use anyhow::{bail, ensure};
use async_nats::HeaderMap;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::health::Health;
use super::jetstream::{
    Attempt, BATCH_BYTES, Committed, EventMessage, GAP, JetStream, Stored, Succession, TakenOver, last_message,
};
use super::parcel::PIECE_BYTES;
use super::thinning;

/// Part of the stored format. Workers of format 1 cannot read it, and so cannot take a partition back.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Marker {
    pub epoch: u64,
    /// The events of all log entries up to this one are out, apart from the following.
    pub entry: u64,
    /// While that entry's events are being published in several batches: how many of them are out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub published: Option<usize>,
    /// The oldest first, the parcels that are not all out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outgoing: Vec<Unpublished>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Unpublished {
    /// The log entry that names it.
    pub entry: u64,
    /// How many of its events are out.
    pub published: usize,
}

impl Marker {
    /// The marker is `None` if the subject has no message, or one of format 1.
    pub async fn read(store: &JetStream, partition: usize) -> anyhow::Result<Committed<Option<Self>>> {
        Ok(Self::in_message(last_message(&store.events, &store.record_subject(partition)).await?))
    }

    fn in_message(last: Option<Stored>) -> Committed<Option<Self>> {
        let read =
            |last: Stored| Committed { record: serde_json::from_slice(&last.payload).ok(), sequence: last.sequence };
        last.map(read).unwrap_or_default()
    }
}

pub(super) struct Herald {
    store: Arc<JetStream>,
    partition: usize,
    health: Arc<Health>,
    /// It may be ahead of the last that was stored by entries of which nothing is out yet, or nothing will be.
    marker: Marker,
    /// Of the last that was stored. It is a cursor after all of the partition's events so far.
    pub sequence: u64,
    /// The last entry that this owner has added to the log.
    pub log_end: u64,
}

impl Herald {
    pub fn new(store: Arc<JetStream>, partition: usize, epoch: u64, health: Arc<Health>) -> Self {
        Self { store, partition, health, marker: Marker { epoch, ..Marker::default() }, sequence: 0, log_end: 0 }
    }

    /// Stops earlier owners from publishing, and returns how far they have come. `epoch_min` is that of the last entry
    /// with a body. A marker that is missing or older shows a purge. No earlier event is published then, and if some may
    /// have been left, all listeners are told of a gap.
    pub async fn take_over(&mut self, epoch_min: u64, may_have_left_events: bool) -> anyhow::Result<Marker> {
        loop {
            let Committed { record, sequence } = Marker::read(&self.store, self.partition).await?;
            let epoch = self.marker.epoch;
            ensure!(record.as_ref().is_none_or(|found| found.epoch <= epoch), TakenOver);
            let found = record.filter(|found| found.epoch >= epoch_min && found.entry <= self.log_end);
            if found.is_none() && may_have_left_events {
                tracing::warn!(
                    partition = self.partition,
                    "its last events may be missing, since the stream was purged"
                );
                self.store.append(self.store.record_subject(GAP), HeaderMap::new(), Bytes::new()).await?;
            }
            self.marker = Marker { epoch, ..found.unwrap_or(Marker { entry: self.log_end, ..Marker::default() }) };
            if let Ok(stored) = self.attempt(&self.marker, &[], sequence).await?.sequence() {
                self.sequence = stored;
                return Ok(self.marker.clone());
            }
        }
    }

    /// No later owner has begun to serve the partition.
    pub async fn is_latest(&self) -> anyhow::Result<bool> {
        let found = Marker::read(&self.store, self.partition).await?.record;
        Ok(self.sequence > 0 && found.is_some_and(|found| found.epoch == self.marker.epoch))
    }

    /// Moves [`Self::sequence`] to the end of the stream.
    pub async fn renew(&mut self) -> anyhow::Result<()> {
        self.publish_batch(&[], 0, |_, _| {}).await.map(drop)
    }

    /// Publishes an entry's events from `published` on. Its parcel is left for [`Self::publish_piece`].
    pub async fn publish_entry(
        &mut self,
        entry: u64,
        events: &[EventMessage],
        mut published: usize,
        has_parcel: bool,
    ) -> anyhow::Result<()> {
        if has_parcel && entry > self.marker.entry {
            self.marker.outgoing.push(Unpublished { entry, published: 0 });
        }
        (self.marker.entry, self.marker.published) = (entry, Some(published).filter(|&count| count < events.len()));
        while published < events.len() {
            let advance = |marker: &mut Marker, count| {
                marker.published = Some(published + count).filter(|&count| count < events.len());
            };
            published += self.publish_batch(&events[published..], BATCH_BYTES, advance).await?;
        }
        Ok(())
    }

    /// The log entry of the oldest parcel that is not all out.
    pub fn next_parcel(&self) -> Option<u64> {
        self.marker.outgoing.first().map(|parcel| parcel.entry)
    }

    /// For that parcel, if its events are lost.
    pub fn forget_parcel(&mut self) {
        self.marker.outgoing.remove(0);
    }

    /// Of that parcel's events. Says whether it was the last piece.
    pub async fn publish_piece(&mut self, events: &[EventMessage]) -> anyhow::Result<bool> {
        let rest = &events[self.marker.outgoing[0].published..];
        let advance = |marker: &mut Marker, count| {
            if count == rest.len() {
                marker.outgoing.remove(0);
            } else {
                marker.outgoing[0].published += count;
            }
        };
        Ok(self.publish_batch(rest, PIECE_BYTES, advance).await? == rest.len())
    }

    /// Publishes the first of the events, and returns their number. `advance` notes that number in the marker.
    async fn publish_batch(
        &mut self,
        events: &[EventMessage],
        bytes_max: usize,
        advance: impl Fn(&mut Marker, usize),
    ) -> anyhow::Result<usize> {
        loop {
            let batch = &events[..batch_length(events, bytes_max, self.store.batch_messages_max())];
            let mut marker = self.marker.clone();
            advance(&mut marker, batch.len());
            self.sequence = match self.attempt(&marker, batch, self.sequence).await? {
                Succession::Stored(sequence) => {
                    thinning::report(&self.store, batch, sequence).await;
                    sequence
                }
                Succession::Found(sequence) => sequence,
                Succession::Other(last) => {
                    self.regain(Marker::in_message(last)).await?;
                    continue;
                }
                Succession::TooMany => continue,
            };
            self.marker = marker;
            return Ok(batch.len());
        }
    }

    /// The last marker is not the one that this herald stored.
    async fn regain(&mut self, found: Committed<Option<Marker>>) -> anyhow::Result<()> {
        match found.record.map(|found| found.epoch.cmp(&self.marker.epoch)) {
            Some(std::cmp::Ordering::Greater) => bail!(TakenOver),
            // The janitor has copied it, so that it outlasts a trim.
            Some(std::cmp::Ordering::Equal) => self.sequence = found.sequence,
            // The stream has been purged. Only the log can say whether a later owner's marker has gone with it.
            _ => {
                let Ok(sequence) = self.attempt(&self.marker, &[], found.sequence).await?.sequence() else {
                    return Ok(());
                };
                let end = self.store.read_progress(self.partition).await?.map(|end| end.sequence);
                ensure!(end == Some(self.log_end), TakenOver);
                self.sequence = sequence;
            }
        }
        Ok(())
    }

    async fn attempt(&self, marker: &Marker, events: &[EventMessage], after: u64) -> anyhow::Result<Succession> {
        let alone =
            Attempt::without_events(self.store.record_subject(self.partition), serde_json::to_vec(marker)?, after);
        self.store.follow(&self.store.events, Attempt { events: events.into(), ..alone }, &self.health.commits).await
    }
}

/// How many of the events fit one batch, beside its marker. The last may pass `bytes_max`.
fn batch_length(events: &[EventMessage], bytes_max: usize, messages_max: usize) -> usize {
    let mut bytes = 0;
    let has_room = |event: &&EventMessage| {
        let had_room = bytes < bytes_max;
        bytes += event.json.len();
        had_room
    };
    events.iter().take(messages_max - 1).take_while(has_room).count()
}
