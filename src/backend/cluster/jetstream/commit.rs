//! A partition's commit record, which is published with its events in one atomic batch.
//!
//! Each batch is conditional on the record before it. That alone makes events exact: of two owners, or two attempts,
//! only one can follow a given record.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::JetStream;
use super::batch::{self, Attempt, EventMessage};
use super::reader::last_message;

/// How long a commit is retried while JetStream has no leader.
const COMMIT_PATIENCE: Duration = Duration::from_secs(30);

/// Part of the stored format. Workers of format 1 cannot read it, and so cannot take a partition back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// Of the worker that wrote it.
    pub protocol: u32,
    /// The worker that has the partition, unless it has let go.
    pub owner: Option<String>,
    /// Rises with each takeover.
    pub epoch: u64,
    /// No input up to this sequence is run again.
    pub input: u64,
    /// While a slow request has been overtaken: what has been run of the input after that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beyond: Option<Beyond>,
    /// The sequence of the last log entry that counts; 0 if there has been none.
    pub log: u64,
    /// While that entry's events are being published in several batches: how many of them are out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub published: Option<usize>,
    /// The oldest first, the parcels of events that are not all out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outgoing: Vec<Unpublished>,
    pub snapshot: SnapshotRef,
    /// By input sequence and line, the requests that no engine may run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skipped: Vec<(u64, usize)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Beyond {
    /// The last input of which any has been run.
    pub through: u64,
    /// In their order, the lines that have not: an input's sequence, and the first and last line of a run.
    pub except: Vec<(u64, usize, usize)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Unpublished {
    pub object: String,
    /// How many of its events are out.
    pub published: usize,
    /// The log entry before the one that has the answers which wait for it.
    pub after: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SnapshotRef {
    /// `None` for the empty state.
    pub object: Option<String>,
    /// The last log entry that it covers.
    pub log: u64,
}

/// A commit failed because the partition is another worker's now.
#[derive(Debug)]
pub(crate) struct TakenOver;

impl std::fmt::Display for TakenOver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("another worker has taken over")
    }
}

/// A record and its sequence in the event stream, which is 0 if there is none yet.
#[derive(Clone, Debug, Default)]
pub(crate) struct Committed<T> {
    pub record: T,
    pub sequence: u64,
}

impl JetStream {
    /// `name` is a partition's number, `floor` or `thinned`.
    pub fn record_subject(&self, name: impl std::fmt::Display) -> String {
        format!("{}._commit.{name}", self.prefix)
    }

    /// From the stream's leader, since a replica can be behind.
    pub async fn read_record<T: DeserializeOwned + Default>(&self, subject: &str) -> anyhow::Result<Committed<T>> {
        let Some(message) = last_message(&self.events, subject).await? else { return Ok(Committed::default()) };
        let record = serde_json::from_slice(&message.payload).with_context(|| format!("{subject} is damaged"))?;
        Ok(Committed { record, sequence: message.sequence })
    }

    /// Publishes the events and the record that follows the one at `after`, and returns its sequence.
    /// Fails if another record has followed that one, or if it cannot be found out.
    pub async fn commit(
        &self,
        subject: &str,
        after: u64,
        record: &impl Serialize,
        events: Arc<[EventMessage]>,
    ) -> anyhow::Result<u64> {
        let deadline = tokio::time::Instant::now() + COMMIT_PATIENCE;
        let message = EventMessage { subject: subject.into(), json: serde_json::to_vec(record)?.into() };
        // A record alone needs no batch. A retry goes alone too, so that another's fault cannot fail it again.
        let mut is_shared = !events.is_empty();
        let attempt = Attempt { events, record: message, after };
        loop {
            let outcome = if std::mem::take(&mut is_shared) {
                self.batcher.publish(attempt.clone()).await
            } else {
                batch::publish(&self.context, std::slice::from_ref(&attempt)).await
            };
            let fault = match outcome {
                Ok(sequence) => return Ok(sequence),
                Err(fault) => fault,
            };
            // The attempt may have landed although its answer did not come.
            match last_message(&self.events, subject).await.ok().flatten().filter(|latest| latest.sequence > after) {
                Some(latest) if latest.payload == attempt.record.json => return Ok(latest.sequence),
                Some(_) => bail!(TakenOver),
                _ if tokio::time::Instant::now() >= deadline => return Err(fault),
                _ => tracing::debug!(fault = format!("{fault:#}"), subject, "retrying a commit"),
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}
