//! The numbered events, for consumers to read at their own pace: the latest from memory, and older ones from disk.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::attachments::length_of;
use super::database::Database;
use super::folder::Folder;
use super::kept_events::{Batch, Cursors, attachment_of};
use crate::backend::feed::{Audience, Feed, Lines, Stretch, check_cursor, dropped_early, split_lines};
use crate::backend::memory;
use crate::backend::threads::lock;
use crate::collections::Map;
use crate::error::{Code, Error, Result};

const TAIL_BYTES_MAX: usize = 4 << 20;
/// About how much a consumer reads, and so holds, at a time.
const STRETCH_BYTES: usize = 128 << 10;

pub(super) struct EventLog {
    /// Consumers do not keep it locked.
    folder: Weak<Folder>,
    state: Mutex<State>,
    last_id: watch::Sender<u64>,
    /// By name, those that consumers are being sent.
    attachments: tokio::sync::Mutex<Map<String, Weak<Vec<u8>>>>,
    /// Cancelled when the committer has ended.
    pub ended: CancellationToken,
}

#[derive(Default)]
struct State {
    database: Option<Arc<Database>>,
    cursors: Cursors,
    tail: VecDeque<Batch>,
    tail_bytes: usize,
}

/// Numbers the lines from `after` on, in batches that each own their bytes.
pub(super) fn into_batches(lines: Lines, mut after: u64) -> Vec<Batch> {
    let (mut batches, mut rest) = (Vec::new(), &lines.bytes[..]);
    while !rest.is_empty() {
        let end = rest
            .get(STRETCH_BYTES..)
            .and_then(|beyond| memchr::memchr(b'\n', beyond))
            .map_or(rest.len(), |end| STRETCH_BYTES + end + 1);
        let last_id = after + memchr::memchr_iter(b'\n', &rest[..end]).count() as u64;
        batches.push(Batch { after, last_id, lines: Bytes::copy_from_slice(&rest[..end]) });
        (after, rest) = (last_id, &rest[end..]);
    }
    batches
}

impl EventLog {
    pub fn new(folder: &Arc<Folder>) -> Self {
        let (state, last_id, attachments, ended) = Default::default();
        Self { folder: Arc::downgrade(folder), state, last_id, attachments, ended }
    }

    /// The database to read from, which is absent during a recovery.
    pub fn attach(&self, database: Option<Arc<Database>>, cursors: Cursors) {
        *lock(&self.state) = State { database, cursors, ..State::default() };
        self.last_id.send_replace(cursors.last_id);
    }

    /// The batches are on disk.
    pub fn publish(&self, batches: Vec<Batch>, cursors: Cursors) {
        let State { tail, tail_bytes, cursors: known, .. } = &mut *lock(&self.state);
        *tail_bytes += batches.iter().map(|batch| batch.lines.len()).sum::<usize>();
        tail.extend(batches);
        while let Some(oldest) =
            tail.pop_front_if(|oldest| *tail_bytes > TAIL_BYTES_MAX || oldest.last_id <= cursors.thinned_to)
        {
            *tail_bytes -= oldest.lines.len();
        }
        *known = cursors;
        self.last_id.send_if_modified(|last_id| std::mem::replace(last_id, cursors.last_id) != cursors.last_id);
    }

    pub fn last_id(&self) -> u64 {
        *self.last_id.borrow()
    }

    fn check(&self, cursor: u64) -> Result<()> {
        let cursors = lock(&self.state).cursors;
        check_cursor(cursor, cursors.oldest..=cursors.last_id)
    }

    /// Some batches, from that with the event after `cursor` on.
    async fn read(&self, cursor: u64) -> Result<Vec<Batch>> {
        let database = {
            let State { tail, database, .. } = &*lock(&self.state);
            if tail.front().is_some_and(|oldest| oldest.after <= cursor) {
                let (onward, mut bytes) = (tail.range(tail.partition_point(|batch| batch.last_id <= cursor)..), 0);
                let has_room = |batch: &&Batch| {
                    bytes += batch.lines.len();
                    bytes - batch.lines.len() < STRETCH_BYTES
                };
                return Ok(onward.take_while(has_room).cloned().collect());
            }
            database.clone()
        };
        let read = tokio::task::spawn_blocking(move || database?.events_after(cursor, STRETCH_BYTES).ok()).await;
        read.ok().flatten().ok_or_else(unreadable)
    }

    /// An event that is attached, or has gone, is a stretch by itself.
    async fn stretch_after(&self, cursor: u64, audience: &Audience) -> Result<Stretch> {
        let (mut stretch, batches) = (Stretch { events: Vec::new(), cursor, has_gap: false }, self.read(cursor).await?);
        let gap_through = |cursor, error| match audience.skips_gaps {
            true => Ok(Stretch { events: Vec::new(), cursor, has_gap: true }),
            false => Err(error),
        };
        let oldest = batches.first().map_or_else(|| lock(&self.state).cursors.oldest, |first| first.after);
        if let Err(error) = check_cursor(cursor, oldest..=u64::MAX) {
            return gap_through(oldest, error);
        }
        for batch in batches {
            let lines = (batch.after + 1..).zip(split_lines(&batch.lines));
            for (id, line) in lines.filter(|(id, line)| *id > cursor && audience.wants(line.subscription, line.doc)) {
                match attachment_of(&line) {
                    None if !line.json.is_empty() => stretch.events.push((id, batch.lines.slice_ref(line.json))),
                    _ if !stretch.events.is_empty() => return Ok(Stretch { cursor: id - 1, ..stretch }),
                    None => return gap_through(id, dropped_early()),
                    Some(name) => {
                        let Some(json) = self.read_attachment(name).await? else {
                            return gap_through(id, dropped_early());
                        };
                        return Ok(Stretch { events: vec![(id, json)], cursor: id, has_gap: false });
                    }
                }
            }
            stretch.cursor = batch.last_id;
        }
        Ok(stretch)
    }

    /// `None` if it has been removed. Consumers that are at the same event share it.
    async fn read_attachment(&self, name: &str) -> Result<Option<Bytes>> {
        struct Shared(Arc<Vec<u8>>);
        impl AsRef<[u8]> for Shared {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }
        let mut held = self.attachments.lock().await;
        held.retain(|_, json| json.strong_count() > 0);
        if let Some(json) = held.get(name).and_then(Weak::upgrade) {
            return Ok(Some(Bytes::from_owner(Shared(json))));
        }
        let _reservation = memory::reserve(length_of(name) as usize).map_err(|_| unreadable())?;
        let (folder, own_name) = (self.folder.upgrade().ok_or_else(unreadable)?, name.to_owned());
        match tokio::task::spawn_blocking(move || folder.read_attachment(&own_name)).await {
            Ok(Ok(json)) => {
                let json = Arc::new(json);
                held.insert(name.into(), Arc::downgrade(&json));
                Ok(Some(Bytes::from_owner(Shared(json))))
            }
            Ok(Err(fault))
                if fault.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::NotFound) =>
            {
                Ok(None)
            }
            _ => Err(unreadable()),
        }
    }

    pub fn feed(self: Arc<Self>, after: Option<u64>, audience: Audience) -> Result<Feed> {
        let start = after.unwrap_or_else(|| self.last_id());
        if !audience.skips_gaps {
            self.check(start)?;
        }
        let stretches =
            futures_util::stream::try_unfold((self, audience, start), |(log, audience, cursor)| async move {
                let _ = log.last_id.subscribe().wait_for(|&last| last > cursor).await;
                let stretch = log.stretch_after(cursor, &audience).await?;
                // A consumer that is catching up must not keep its thread from others.
                tokio::task::consume_budget().await;
                let cursor = stretch.cursor;
                Ok(Some((stretch, (log, audience, cursor))))
            });
        Ok(Feed { start, stretches: stretches.boxed() })
    }
}

fn unreadable() -> Error {
    Error::new(Code::Busy, "the event log cannot be read now; resume shortly")
}
