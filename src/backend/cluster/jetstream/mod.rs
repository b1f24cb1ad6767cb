//! The store in JetStream: requests, each partition's log of what they did, events, leases, and objects.

mod api;
mod batch;
mod events;
mod layout;
mod leases;
mod log;
mod objects;
mod reader;
mod reserve;
mod set_up;
mod streams;
mod succession;

use std::time::Duration;

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::jetstream::stream::Stream;
use async_nats::{Client, HeaderMap};
use bytes::Bytes;
use tokio_util::task::TaskTracker;

pub(crate) use self::api::{Api, Stored, last_message, name_of, next_message, purge_through};
use self::batch::Batcher;
pub(crate) use self::batch::{Attempt, BATCH_BYTES, EventMessage};
pub(crate) use self::events::{EventSource, GAP, Kept, Thinned};
use self::layout::Layout;
pub(crate) use self::layout::{ClusterOptions, PROTOCOL};
pub(crate) use self::leases::LEASE;
use self::leases::Leases;
pub(crate) use self::log::{Beyond, Committed, Heading, LineId, Progress, SnapshotRef};
pub(crate) use self::objects::{ORPHAN_AGE, Objects};
pub(crate) use self::reader::{Delivery, Reader, last_sequence};
use self::reserve::Reserve;
pub(crate) use self::reserve::is_for_lack_of_room;
pub(crate) use self::streams::resource_name;
pub(crate) use self::succession::{BULKY_BYTES, Succession, TakenOver};

/// Well within the streams' window for duplicates, which retries rely on.
const APPEND_PATIENCE: Duration = Duration::from_secs(15);

/// What the NATS server lets a connection do with a stream.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rights {
    Worker,
    /// Those of the documented roles. It may not read directly, and events only through a consumer.
    Client,
}

pub(crate) struct JetStream {
    batcher: Batcher,
    pub client: Client,
    pub api: Api,
    pub prefix: String,
    pub layout: Layout,
    /// A partition that has lost data goes on with what is left.
    pub accepts_loss: bool,
    pub input: Stream,
    /// What requests did since their partition's snapshot.
    pub log: Stream,
    pub events: Stream,
    pub leases: Leases,
    /// Snapshots, and requests and log entries that are too large for a message.
    pub state: Objects,
    /// Large requests and replies on their way, kept for an hour.
    pub transfer: Objects,
    pub reserve: Reserve,
    /// Trims that nothing waits for, except a worker that stops.
    pub trims: TaskTracker,
}

impl JetStream {
    /// Stores a message once, retrying while JetStream has no leader. Returns its sequence.
    pub async fn append(&self, subject: String, mut headers: HeaderMap, payload: Bytes) -> anyhow::Result<u64> {
        headers.insert(NATS_MESSAGE_ID, nuid::next().as_str());
        let deadline = tokio::time::Instant::now() + APPEND_PATIENCE;
        let is_bulky = payload.len() >= BULKY_BYTES;
        loop {
            let sent = self.api.context.publish_with_headers(subject.clone(), headers.clone(), payload.clone());
            match async { sent.await?.await }.await {
                Ok(acknowledgement) => return Ok(acknowledgement.sequence),
                Err(fault) if tokio::time::Instant::now() >= deadline => return Err(fault.into()),
                Err(fault) => {
                    let fault = fault.into();
                    self.reserve.heed(&fault).await;
                    if is_bulky && self.reserve.is_short() && is_for_lack_of_room(&fault) {
                        return Err(fault);
                    }
                }
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// Stores an object that the cluster cannot do without, if need be in the room of the reserve. Returns its name.
    pub async fn put_needed(&self, objects: &Objects, family: &str, pieces: &[Vec<u8>]) -> anyhow::Result<String> {
        match objects.put_patiently(family, pieces).await {
            Err(fault) if is_for_lack_of_room(&fault) => self.reserve.give_up().await,
            outcome => return outcome,
        }
        objects.put_patiently(family, pieces).await
    }

    /// Stores a client's reply for a while. If storage is short, it waits for the room of those before it.
    pub async fn put_reply(&self, body: Vec<u8>) -> anyhow::Result<String> {
        let (deadline, pieces) = (tokio::time::Instant::now() + APPEND_PATIENCE, [body]);
        loop {
            match self.put_needed(&self.transfer, "reply", &pieces).await {
                Err(fault) if is_for_lack_of_room(&fault) && tokio::time::Instant::now() < deadline => {
                    tokio::time::sleep(Duration::from_secs(2)).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Removes the requests that a partition has committed. That needs no room, unlike a snapshot.
    pub async fn trim_input(&self, partition: usize) -> anyhow::Result<()> {
        let Some(end) = self.read_progress(partition).await? else { return Ok(()) };
        // The upgrade runs them again.
        let covered = if end.record.is_of_format_1 { 0 } else { end.record.input };
        purge_through(&self.input, Some(self.input_subject(Some(partition))), covered).await
    }

    /// `None` for the changes of subscriptions, which every worker reads.
    pub fn input_subject(&self, partition: Option<usize>) -> String {
        format!("{}._input.{}", self.prefix, partition.map_or("all".into(), |number| number.to_string()))
    }

    pub fn log_subject(&self, partition: usize) -> String {
        format!("{}._log.{partition}", self.prefix)
    }

    /// In the stream of events. `name` is a partition's number, for its marker, or else `thinned` or [`GAP`].
    pub fn record_subject(&self, name: impl std::fmt::Display) -> String {
        format!("{}._commit.{name}", self.prefix)
    }

    pub fn event_source(&self) -> EventSource {
        let (api, stream, prefix) = (self.api.clone(), self.events.clone(), self.prefix.clone());
        EventSource { api, stream, prefix, rights: Rights::Worker }
    }

    pub fn all_events_subject(&self) -> String {
        format!("{}.events.>", self.prefix)
    }
}
