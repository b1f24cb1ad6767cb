//! Reads the stream of events once for all of a worker's listeners, and keeps its end in memory.
//!
//! A listener that is further behind reads from the stream until it has caught up, without a consumer.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::Subject;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::jetstream::{Delivery, GAP, JetStream, Reader};
use super::unavailable::unavailable;
use crate::backend::feed::{Audience, Feed, Stretch};
use crate::backend::threads::lock;
use crate::error::Result;

const KEPT_BYTES_MAX: usize = 4 << 20;
/// About how much a listener reads, and so holds, at a time.
const STRETCH_BYTES: usize = 256 << 10;
/// So many listeners ask JetStream at once.
const ASKING_MAX: usize = 16;
/// Without listeners, the reading goes on this long.
const LINGER: Duration = Duration::from_secs(10);
const OPENING_MAX: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(200);

pub(super) struct Tail {
    store: Arc<JetStream>,
    /// Absent while the stream is not being read.
    recent: Mutex<Option<Recent>>,
    /// Each listener has a receiver.
    has_moved: watch::Sender<()>,
    is_wanted: Notify,
    asking: Semaphore,
}

/// All events after one sequence and up to another.
struct Recent {
    after: u64,
    through: u64,
    events: VecDeque<(u64, Subject, Bytes)>,
    bytes: usize,
}

impl Recent {
    fn at(sequence: u64) -> Self {
        Self { after: sequence, through: sequence, events: VecDeque::new(), bytes: 0 }
    }

    fn push(&mut self, Delivery { sequence, message }: Delivery) {
        // Something has gone before it was read. Each listener finds out from the stream whether that concerns it.
        if sequence != self.through + 1 {
            *self = Self::at(sequence - 1);
        }
        (self.through, self.bytes) = (sequence, self.bytes + bytes_of(&message.payload));
        self.events.push_back((sequence, message.subject, message.payload));
        while let Some((oldest, _, json)) = self.events.pop_front_if(|_| self.bytes > KEPT_BYTES_MAX) {
            (self.after, self.bytes) = (oldest, self.bytes - bytes_of(&json));
        }
    }
}

fn bytes_of(json: &Bytes) -> usize {
    size_of::<(u64, Subject, Bytes)>() + json.len()
}

impl Tail {
    pub fn start(store: Arc<JetStream>) -> Arc<Self> {
        let (recent, has_moved, is_wanted) = Default::default();
        let this = Arc::new(Self { store, recent, has_moved, is_wanted, asking: Semaphore::new(ASKING_MAX) });
        tokio::spawn(this.clone().read_while_wanted());
        this
    }

    async fn read_while_wanted(self: Arc<Self>) {
        loop {
            while self.has_moved.is_closed() {
                self.is_wanted.notified().await;
            }
            let is_unwanted = async {
                while !self.has_moved.is_closed() {
                    self.has_moved.closed().await;
                    sleep(LINGER).await;
                }
            };
            tokio::select! { () = self.read() => {}, () = is_unwanted => {} }
            *lock(&self.recent) = None;
        }
    }

    async fn read(&self) {
        let Ok(kept) = self.store.event_source().kept().await else { return sleep(RETRY).await };
        let mut reader = Reader::new(&self.store.api, &self.store.events, Vec::new(), kept.last);
        let gap = self.store.record_subject(GAP);
        *lock(&self.recent) = Some(Recent::at(kept.last));
        loop {
            self.has_moved.send_replace(());
            let deliveries = reader.next().await;
            if let Some(recent) = &mut *lock(&self.recent) {
                for delivery in deliveries {
                    if delivery.message.subject.as_str() == gap {
                        *recent = Recent::at(delivery.sequence);
                    } else {
                        recent.push(delivery);
                    }
                }
            }
        }
    }

    /// The events after the cursor `after`, or else from now on.
    pub async fn feed(self: Arc<Self>, after: Option<u64>, audience: Audience) -> Result<Feed> {
        let moves = self.has_moved.subscribe();
        self.is_wanted.notify_one();
        let start = match after {
            Some(cursor) if audience.skips_gaps => cursor,
            _ => timeout(OPENING_MAX, self.start_of(after, &audience)).await.map_err(unavailable)??,
        };
        let listener = Listener { tail: self, audience: audience.into(), cursor: start, moves };
        let stretches = futures_util::stream::try_unfold(listener, async |mut listener| {
            let stretch = listener.next().await?;
            listener.cursor = stretch.cursor;
            // One that is catching up must not keep its thread from others.
            tokio::task::consume_budget().await;
            Ok(Some((stretch, listener)))
        });
        Ok(Feed { start, stretches: stretches.boxed() })
    }

    async fn start_of(&self, after: Option<u64>, audience: &Audience) -> Result<u64> {
        let (source, _permit) = (self.store.event_source(), self.asking.acquire().await);
        match after {
            Some(cursor) => source.check(cursor, |id| audience.has(id)).await.map_err(unavailable)?.map(|()| cursor),
            None => Ok(source.kept().await.map_err(unavailable)?.last),
        }
    }

    /// The stream is known to reach `end`.
    async fn catch_up(self: Arc<Self>, audience: Arc<Audience>, cursor: u64, end: u64) -> Result<Stretch> {
        let (store, _permit) = (&self.store, self.asking.acquire().await);
        let only_id = audience.subscriptions.as_ref().filter(|ids| ids.len() == 1).and_then(|ids| ids.iter().next());
        let subject = format!("{}.events.{}.{}", store.prefix, only_id.map_or("*", |id| id), audience.documents.0);
        let messages = loop {
            match store.api.read_after(&store.events, &subject, cursor, STRETCH_BYTES).await {
                Ok(messages) => break messages,
                Err(_) => sleep(RETRY).await,
            }
        };
        let has_gap = match store.event_source().check_patiently(cursor, |id| audience.has(id)).await {
            Err(error) if !audience.skips_gaps => return Err(error),
            verdict => verdict.is_err(),
        };
        let cursor = messages.last().map_or(end, |last| last.sequence);
        let wanted = messages.into_iter().filter(|message| self.is_for(&audience, &message.subject, &message.payload));
        Ok(Stretch { events: wanted.map(|message| (message.sequence, message.payload)).collect(), cursor, has_gap })
    }

    fn is_for(&self, audience: &Audience, subject: &str, json: &[u8]) -> bool {
        let ids = subject[self.store.prefix.len()..].strip_prefix(".events.").and_then(|ids| ids.split_once('.'));
        // A line break could end an event's frame early, and no worker writes one.
        ids.is_some_and(|(id, doc)| audience.wants(id, doc)) && memchr::memchr2(b'\n', b'\r', json).is_none()
    }
}

struct Listener {
    tail: Arc<Tail>,
    audience: Arc<Audience>,
    cursor: u64,
    moves: watch::Receiver<()>,
}

impl Listener {
    async fn next(&mut self) -> Result<Stretch> {
        loop {
            self.moves.mark_unchanged();
            let behind = match &*lock(&self.tail.recent) {
                Some(recent) if self.cursor < recent.after => Some(recent.through),
                Some(recent) if self.cursor < recent.through => return Ok(self.read_recent(recent)),
                _ => None,
            };
            match behind {
                // As a task, since a listener that is no longer polled must not keep its turn to ask.
                Some(end) => {
                    let reading = tokio::spawn(self.tail.clone().catch_up(self.audience.clone(), self.cursor, end));
                    return AbortOnDropHandle::new(reading).await.map_err(unavailable)?;
                }
                None => self.moves.changed().await.expect("the tail has the sender"),
            }
        }
    }

    fn read_recent(&self, recent: &Recent) -> Stretch {
        let (mut stretch, mut bytes) = (Stretch { events: Vec::new(), cursor: self.cursor, has_gap: false }, 0);
        let start = recent.events.partition_point(|(sequence, ..)| *sequence <= self.cursor);
        for (sequence, subject, json) in recent.events.range(start..) {
            stretch.events.extend(self.tail.is_for(&self.audience, subject, json).then(|| (*sequence, json.clone())));
            (stretch.cursor, bytes) = (*sequence, bytes + bytes_of(json));
            if bytes >= STRETCH_BYTES {
                break;
            }
        }
        stretch
    }
}
