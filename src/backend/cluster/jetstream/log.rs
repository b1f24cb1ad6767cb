//! The entries of a partition's log. Each is stored on condition that it follows the one before, and that commits it.
//!
//! Part of the stored format: an entry is a line of JSON, and then its body, unless that is in an object.

use anyhow::Context;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::JetStream;
use super::api::{Stored, last_message, name_of};

/// A request's input sequence and line.
pub(crate) type LineId = (u64, usize);

/// Where a partition stands after an entry.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// Of the worker that wrote it.
    pub protocol: u32,
    /// The worker that has the partition, unless it has let go.
    pub owner: Option<String>,
    /// Rises with each takeover.
    pub epoch: u64,
    /// None of its own input up to this sequence is run again.
    pub input: u64,
    /// While a slow request has been overtaken: what has been run of the input after that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beyond: Option<Beyond>,
    /// See [`Self::next_change`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_change: Option<LineId>,
    /// It has been served after a loss, and has not since got the subscriptions of a partition that had none.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub may_lack_subscriptions: bool,
    pub snapshot: SnapshotRef,
    /// The requests that no engine may run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skipped: Vec<LineId>,
    /// Its state is still as workers of format 1 have left it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_of_format_1: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Beyond {
    /// The last input of which any has been run.
    pub through: u64,
    /// In their order, the lines that have not: an input's sequence, and the first and last line of a run.
    pub except: Vec<(u64, usize, usize)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SnapshotRef {
    /// `None` for the empty state.
    pub object: Option<String>,
    /// The last entry that it covers.
    pub log: u64,
}

/// An entry's first line.
#[derive(Serialize, Deserialize)]
pub(crate) struct Heading {
    pub progress: Progress,
    /// The sequence of the entry before it, which shows whether any is missing.
    pub previous: u64,
    /// That has the body.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub object: Option<String>,
}

/// A record and its sequence, which is 0 if there is none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Committed<T> {
    pub record: T,
    pub sequence: u64,
}

impl Progress {
    /// Its subscriptions are those after all changes before this line.
    pub fn next_change(&self) -> LineId {
        self.next_change.unwrap_or((self.input + 1, 0))
    }
}

impl Heading {
    pub fn with_body(&self, body: &[u8]) -> Bytes {
        [&serde_json::to_vec(self).expect("a heading serialises to JSON"), &b"\n"[..], body].concat().into()
    }

    /// With the body that follows it.
    pub fn of(entry: &Stored) -> anyhow::Result<(Self, Bytes)> {
        let read = |end| Some((serde_json::from_slice(&entry.payload[..end]).ok()?, entry.payload.slice(end + 1..)));
        let parts = memchr::memchr(b'\n', &entry.payload).and_then(read);
        parts.with_context(|| format!("log entry {} is damaged", entry.sequence))
    }
}

impl JetStream {
    /// After the partition's last entry. Each has one from the start, so `None` means that its log is lost.
    pub async fn read_progress(&self, partition: usize) -> anyhow::Result<Option<Committed<Progress>>> {
        let last = last_message(&self.log, &self.log_subject(partition)).await;
        let Some(entry) = last.with_context(|| format!("cannot read {}", name_of(&self.log)))? else { return Ok(None) };
        Ok(Some(Committed { record: Heading::of(&entry)?.0.progress, sequence: entry.sequence }))
    }
}
