//! The numbered events, for consumers to read at their own pace: the latest from memory, and older ones from disk.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::database::{Batch, Database, Extent};
use crate::backend::feed::{Audience, Feed, Lines, Stretch, check_cursor, split_lines};
use crate::backend::threads::lock;
use crate::error::{Code, Error, Result};

const TAIL_BYTES_MAX: usize = 4 << 20;
/// About how much a consumer reads, and so holds, at a time.
const STRETCH_BYTES: usize = 128 << 10;

#[derive(Default)]
pub(super) struct EventLog {
    state: Mutex<State>,
    last_id: watch::Sender<u64>,
    /// Cancelled when the committer has ended.
    pub ended: CancellationToken,
}

#[derive(Default)]
struct State {
    database: Option<Arc<Database>>,
    extent: Extent,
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
    /// The database to read from, which is absent during a recovery.
    pub fn attach(&self, database: Option<Arc<Database>>, extent: Extent) {
        *lock(&self.state) = State { database, extent, ..State::default() };
        self.last_id.send_replace(extent.last_id);
    }

    /// The batches are on disk.
    pub fn publish(&self, batches: Vec<Batch>, extent: Extent) {
        if batches.is_empty() {
            return;
        }
        let State { tail, tail_bytes, extent: known, .. } = &mut *lock(&self.state);
        *tail_bytes += batches.iter().map(|batch| batch.lines.len()).sum::<usize>();
        tail.extend(batches);
        while let Some(oldest) = tail.pop_front_if(|_| *tail_bytes > TAIL_BYTES_MAX) {
            *tail_bytes -= oldest.lines.len();
        }
        *known = extent;
        self.last_id.send_replace(extent.last_id);
    }

    fn check(&self, cursor: u64) -> Result<()> {
        let extent = lock(&self.state).extent;
        check_cursor(cursor, extent.oldest_cursor..=extent.last_id)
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
        let batches = read
            .ok()
            .flatten()
            .ok_or_else(|| Error::new(Code::Busy, "the event log cannot be read now; resume shortly"))?;
        check_cursor(cursor, batches.first().map_or(cursor, |first| first.after)..=u64::MAX).map(|()| batches)
    }

    pub fn feed(self: Arc<Self>, after: Option<u64>, audience: Audience) -> Result<Feed> {
        let start = after.unwrap_or_else(|| *self.last_id.borrow());
        self.check(start)?;
        let stretches =
            futures_util::stream::try_unfold((self, audience, start), |(log, audience, cursor)| async move {
                let _ = log.last_id.subscribe().wait_for(|&last| last > cursor).await;
                let mut stretch = Stretch { events: Vec::new(), cursor };
                for batch in log.read(cursor).await? {
                    let lines = (batch.after + 1..).zip(split_lines(&batch.lines));
                    let wanted = lines.filter(|(id, line)| *id > cursor && audience.wants(line.subscription, line.doc));
                    stretch.events.extend(wanted.map(|(id, line)| (id, batch.lines.slice_ref(line.json))));
                    stretch.cursor = batch.last_id;
                }
                // A consumer that is catching up must not keep its thread from others.
                tokio::task::consume_budget().await;
                let cursor = stretch.cursor;
                Ok(Some((stretch, (log, audience, cursor))))
            });
        Ok(Feed { start, stretches: stretches.boxed() })
    }
}
