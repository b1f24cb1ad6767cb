//! What the relay and one webhook's courier share.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use tokio::sync::Notify;

use crate::engine::standing::Delivery;

const BYTES_MAX: usize = 1 << 20;
const ALL_BYTES_MAX: usize = 16 << 20;

static ALL_BYTES: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Inbox {
    pub state: Mutex<State>,
    pub has_news: Notify,
}

pub(super) struct State {
    /// With their ids.
    events: VecDeque<(u64, Bytes)>,
    bytes: usize,
    /// It has been given all of the webhook's events after this one, as far as the relay has read.
    pub complete_after: u64,
    /// No event of the webhook that the relay has read is later.
    pub latest: u64,
    /// While its receiver is failing, it keeps no events.
    pub is_closed: bool,
    /// The courier has finished with all events up to this one.
    pub done: u64,
    pub delivery: Delivery,
}

impl Inbox {
    /// For a courier that starts after `done`, while the relay is at `cursor`.
    pub fn new(done: u64, cursor: u64, delivery: Delivery) -> Self {
        let (events, complete_after, latest) = (VecDeque::new(), cursor.max(done), cursor.max(done));
        let state = State { events, bytes: 0, complete_after, latest, is_closed: false, done, delivery };
        Self { state: Mutex::new(state), has_news: Notify::new() }
    }
}

impl State {
    /// The webhook has no further events up to this one. If it has nothing to do, it need not look there again.
    pub fn pass(&mut self, id: u64) {
        if self.done >= self.latest {
            (self.done, self.latest) = (self.done.max(id), self.latest.max(id));
        }
    }

    pub fn push(&mut self, id: u64, json: &[u8]) {
        self.pass(id - 1);
        let has_room = self.bytes + json.len() <= BYTES_MAX && ALL_BYTES.load(Ordering::Relaxed) < ALL_BYTES_MAX;
        if self.is_closed || !has_room {
            return self.skip_to(id);
        }
        self.bytes += json.len();
        ALL_BYTES.fetch_add(json.len(), Ordering::Relaxed);
        // A slice would keep the events of others in memory.
        self.events.push_back((id, Bytes::copy_from_slice(json)));
        self.latest = self.latest.max(id);
    }

    pub fn pop(&mut self) -> Option<(u64, Bytes)> {
        let (id, json) = self.events.pop_front()?;
        self.bytes -= json.len();
        ALL_BYTES.fetch_sub(json.len(), Ordering::Relaxed);
        Some((id, json))
    }

    /// Leaves the events up to this one for the courier to read by itself.
    pub fn skip_to(&mut self, id: u64) {
        ALL_BYTES.fetch_sub(std::mem::take(&mut self.bytes), Ordering::Relaxed);
        self.latest = self.latest.max(id);
        (self.events, self.complete_after) = (VecDeque::new(), self.latest);
    }

    /// As it is to be stored.
    pub fn standing(&self) -> Delivery {
        Delivery { pending_after: (self.done < self.latest).then_some(self.done), ..self.delivery.clone() }
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.skip_to(0);
    }
}
