//! What a worker's engine has made for one partition, until the partition's owner takes it to commit it.

use std::sync::Mutex;

use tokio::sync::{Notify, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::input::Origin;
use super::jetstream::{EventMessage, LineId};
use super::parcel::Parcel;
use crate::backend::request::Response;
use crate::backend::scheduler::Share;
use crate::backend::threads::lock;
use crate::error::Result;

/// A snapshot is kept in pieces, since one buffer would have to be copied as it grows.
const PIECE_BYTES: usize = 1 << 20;

pub(super) struct Tray {
    pub partition: usize,
    /// `None` once it is closed. Bounded by the requests under way, and by the scheduler's backlog.
    items: Mutex<Option<Vec<Item>>>,
    /// The items are worth a commit now.
    pub is_due: Notify,
    /// There is an item again. One can come while the partition has no request under way.
    pub has_items: Notify,
    snapshot: Mutex<Vec<Vec<u8>>>,
    /// The partition's requests that the engine has not finished.
    pub requests: TaskTracker,
    /// Cancelled once the engine has forgotten the partition.
    pub dismissed: CancellationToken,
}

#[expect(clippy::large_enum_variant, reason = "nearly all items are of the large kind")]
pub(super) enum Item {
    Portion(Portion),
    /// As the scheduler's products of these names.
    Mark,
    Saved,
    /// Asks for a commit, as proof that the partition is still ours. It gets the event id at the last mark.
    Proof(oneshot::Sender<u64>),
    /// The partition must start over. The line is that of a request which has made the engine panic.
    Broken(Option<LineId>, anyhow::Error),
}

/// A partition's part of one result.
#[derive(Default)]
pub(super) struct Portion {
    pub records: Vec<u8>,
    pub events: Vec<EventMessage>,
    /// It has the events instead, if they are large.
    pub parcel: Option<Parcel>,
    /// The name and length of the object that has the records.
    pub attached_records: Option<(String, usize)>,
    /// Why neither could be stored. The partition must then start over.
    pub fault: Option<anyhow::Error>,
    /// To one of the partition's own requests.
    pub answer: Option<(Origin, Result<Response>)>,
    /// If this ends a change of subscriptions: the line after it. One partition also gets the outcome.
    pub next_change: Option<LineId>,
    pub outcome: Option<Box<(Origin, Result<Response>)>>,
    pub share: Share,
}

impl Tray {
    pub fn new(partition: usize) -> Self {
        let (is_due, has_items, snapshot, requests, dismissed) = Default::default();
        Self { partition, items: Mutex::new(Some(Vec::new())), is_due, has_items, snapshot, requests, dismissed }
    }

    /// Says whether it is the first since the items were last taken.
    pub fn push(&self, item: Item) -> bool {
        let can_wait = matches!(&item, Item::Portion(portion) if !portion.share.is_large());
        let mut items = lock(&self.items);
        let Some(items) = items.as_mut() else { return false };
        items.push(item);
        if items.len() == 1 {
            self.has_items.notify_one();
        }
        if !can_wait {
            self.is_due.notify_one();
        }
        items.len() == 1
    }

    pub fn take(&self) -> Vec<Item> {
        lock(&self.items).as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.items).as_ref().is_none_or(Vec::is_empty)
    }

    /// Drops what it has, and all that comes.
    pub fn close(&self) {
        let items = lock(&self.items).take();
        drop((items, self.take_snapshot()));
    }

    pub fn is_open(&self) -> bool {
        lock(&self.items).is_some()
    }

    /// The sender is dropped if the partition is lost.
    pub fn ask_for_proof(&self) -> oneshot::Receiver<u64> {
        let (sender, proof) = oneshot::channel();
        self.push(Item::Proof(sender));
        proof
    }

    pub fn save(&self, records: &[u8]) {
        let mut pieces = lock(&self.snapshot);
        match pieces.last_mut() {
            Some(last) if last.len() + records.len() <= PIECE_BYTES => last.extend_from_slice(records),
            _ => pieces.push(records.to_vec()),
        }
    }

    pub fn take_snapshot(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut *lock(&self.snapshot))
    }
}
