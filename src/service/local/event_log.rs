//! The numbered events, for consumers to read at their own pace.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::watch;

use super::lock;
use crate::error::{Result, refuse};
use crate::service::feed::{Audience, Feed, Lines, Stretch, split_lines};

const TAIL_BYTES_MAX: usize = 64 << 20;

/// Consecutive events, as [`Lines`].
#[derive(Clone)]
struct Batch {
    /// The id before its first.
    after: u64,
    last_id: u64,
    lines: Bytes,
}

#[derive(Default)]
pub(super) struct EventLog {
    /// The latest batches and their size.
    tail: Mutex<(VecDeque<Batch>, usize)>,
    last_id: watch::Sender<u64>,
}

impl EventLog {
    pub fn last_id(&self) -> u64 {
        *self.last_id.borrow()
    }

    pub fn append(&self, lines: Lines) {
        if lines.count == 0 {
            return;
        }
        let batch = Batch { after: self.last_id(), last_id: self.last_id() + lines.count, lines: lines.bytes.into() };
        let (tail, bytes) = &mut *lock(&self.tail);
        while let Some(oldest) = tail.pop_front_if(|_| *bytes > TAIL_BYTES_MAX) {
            *bytes -= oldest.lines.len();
        }
        *bytes += batch.lines.len();
        self.last_id.send_replace(batch.last_id);
        tail.push_back(batch);
    }

    /// The batch with the event after `cursor`, if there is one yet.
    fn batch_after(&self, cursor: u64) -> Result<Option<Batch>> {
        let tail = &lock(&self.tail).0;
        let (oldest, last) = (tail.front().map_or(0, |batch| batch.after), self.last_id());
        if !(oldest..=last).contains(&cursor) {
            refuse!(CursorExpired, "the event log can resume after {oldest} to {last}, not after {cursor}");
        }
        Ok(tail.get(tail.partition_point(|batch| batch.last_id <= cursor)).cloned())
    }

    pub fn feed(self: Arc<Self>, after: Option<u64>, audience: Audience) -> Result<Feed> {
        let start = after.unwrap_or_else(|| self.last_id());
        self.batch_after(start)?;
        let stretches =
            futures_util::stream::try_unfold((self, audience, start), |(log, audience, cursor)| async move {
                let _ = log.last_id.subscribe().wait_for(|&last| last > cursor).await;
                let Some(batch) = log.batch_after(cursor)? else { return Ok(None) };
                let lines = (batch.after + 1..).zip(split_lines(&batch.lines));
                let wanted = lines.filter(|(id, line)| *id > cursor && audience.wants(line.subscription, line.doc));
                let events = wanted.map(|(id, line)| (id, batch.lines.slice_ref(line.json))).collect();
                Ok(Some((Stretch { events, cursor: batch.last_id }, (log, audience, batch.last_id))))
            });
        Ok(Feed { start, stretches: stretches.boxed() })
    }
}
