//! A partition's commit record, which is published with its events in one atomic batch.
//!
//! Each batch is conditional on the record before it. That alone makes events exact: of two owners, or two attempts,
//! only one can follow a given record.

use std::time::Duration;

use anyhow::{Context, bail};
use async_nats::jetstream::stream::LastRawMessageErrorKind;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::JetStream;
use super::batch::{self, Attempt, EventMessage};

/// How long a commit is retried while JetStream has no leader.
const COMMIT_PATIENCE: Duration = Duration::from_secs(30);

/// Part of the stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The worker that has the partition, unless it has let go.
    pub owner: Option<String>,
    /// Rises with each takeover.
    pub epoch: u64,
    /// The events of all input up to this sequence are published, and `offset` messages of those that follow.
    pub input: u64,
    pub offset: usize,
    /// Input up to here has had its replies. Those for the rest may have died with the owner.
    pub answered: u64,
    pub snapshot: SnapshotRef,
    /// By input sequence and line, the requests that no engine may run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skipped: Vec<(u64, usize)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SnapshotRef {
    /// `None` for the empty state.
    pub object: Option<String>,
    /// The input that it covers.
    pub input: u64,
}

/// A record and its sequence in the event stream, which is 0 if there is none yet.
#[derive(Clone, Debug, Default)]
pub(crate) struct Committed<T> {
    pub record: T,
    pub sequence: u64,
}

impl JetStream {
    /// `name` is a partition's number, or `floor`.
    pub fn record_subject(&self, name: impl std::fmt::Display) -> String {
        format!("{}._commit.{name}", self.prefix)
    }

    /// From the stream's leader, since a replica can be behind.
    pub async fn read_record<T: DeserializeOwned + Default>(&self, subject: &str) -> anyhow::Result<Committed<T>> {
        match self.events.get_last_raw_message_by_subject(subject).await {
            Ok(message) => Ok(Committed {
                record: serde_json::from_slice(&message.payload).with_context(|| format!("{subject} is damaged"))?,
                sequence: message.sequence,
            }),
            Err(fault) if fault.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(Committed::default()),
            Err(fault) => Err(fault.into()),
        }
    }

    /// Publishes the events and the record that follows the one at `after`, and returns its sequence.
    /// Fails if another record has followed that one, or if it cannot be found out.
    pub async fn commit<T>(&self, subject: &str, after: u64, record: &T, events: &[EventMessage]) -> anyhow::Result<u64>
    where
        T: Serialize + DeserializeOwned + Default + PartialEq,
    {
        let deadline = tokio::time::Instant::now() + COMMIT_PATIENCE;
        let message = EventMessage { subject: subject.into(), json: serde_json::to_vec(record)?.into() };
        let attempt = [Attempt { events: events.into(), record: message, after }];
        // A record alone needs no batch. A retry goes alone too, so that another's fault cannot fail it again.
        let mut is_shared = !events.is_empty();
        loop {
            let outcome = if std::mem::take(&mut is_shared) {
                self.batcher.publish(attempt[0].clone()).await
            } else {
                batch::publish(&self.context, &attempt).await
            };
            let fault = match outcome {
                Ok(sequence) => return Ok(sequence),
                Err(fault) => fault,
            };
            // The attempt may have landed although its answer did not come.
            match self.read_record::<T>(subject).await {
                Ok(latest) if latest.sequence > after && latest.record == *record => return Ok(latest.sequence),
                Ok(latest) if latest.sequence > after => bail!("another worker has taken over"),
                _ if tokio::time::Instant::now() >= deadline => return Err(fault),
                _ => tracing::debug!(fault = format!("{fault:#}"), subject, "retrying a commit"),
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}
