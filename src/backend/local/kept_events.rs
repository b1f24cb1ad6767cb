//! The events in the database, and which of them go when.
//!
//! An event's line has its JSON, or `@` and the name of an attachment, or else nothing if it has gone before its time.

use std::time::SystemTime;

use bytes::Bytes;
use redb::{ReadableTable, Table, TableDefinition};

use super::attachments::length_of;
use crate::backend::Retention;
use crate::backend::feed::{Line, Lines, split_lines};
use crate::backend::large_events::{LARGE_EVENT_BYTES, LargeEvents};

/// By its last id, each batch's id before its first, Unix time in seconds, and lines.
pub(super) const EVENTS: TableDefinition<'_, u64, Row> = TableDefinition::new("events");
pub(super) type Row = (u64, u64, &'static [u8]);

pub(super) const ATTACHED: u8 = b'@';
/// So many batches go in one commit at most, beyond those that it adds.
const TRIMMED_AT_ONCE: usize = 256;

/// Consecutive events, a line each.
#[derive(Clone)]
pub(crate) struct Batch {
    /// The id before its first.
    pub after: u64,
    pub last_id: u64,
    pub lines: Bytes,
}

/// A consumer can resume after any id from the first to the second.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cursors {
    pub oldest: u64,
    pub last_id: u64,
    /// Up to this id, the events that were to go early have gone.
    pub thinned_to: u64,
}

/// What the table holds. Whoever writes to it keeps this.
#[derive(Default)]
pub(super) struct KeptEvents {
    pub cursors: Cursors,
    /// With those of their attachments.
    pub bytes: u64,
    oldest_time: u64,
    large: LargeEvents,
    /// Attachments that the next commit makes needless.
    pub spent: Vec<String>,
}

pub(super) fn attachment_of<'a>(line: &Line<'a>) -> Option<&'a str> {
    std::str::from_utf8(line.json.strip_prefix(&[ATTACHED])?).ok()
}

/// The bytes of the event's JSON if that is large, and those of its attachment.
fn weigh(line: &Line<'_>) -> (Option<u64>, u64) {
    let attached = attachment_of(line).map_or(0, length_of);
    (Some(line.json.len() as u64 + attached).filter(|&bytes| bytes >= LARGE_EVENT_BYTES as u64), attached)
}

/// Most batches have no large event, and need not be split into lines to see that.
fn large_lines(lines: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let mut start = 0;
    let all = memchr::memchr_iter(b'\n', lines).map(move |end| &lines[std::mem::replace(&mut start, end + 1)..=end]);
    all.filter(|line| line.len() >= LARGE_EVENT_BYTES || !line.ends_with(b"}\n")).flat_map(split_lines)
}

fn weight_of(batches: &[Batch]) -> u64 {
    let attached = |batch: &Batch| large_lines(&batch.lines).map(|line| weigh(&line).1).sum::<u64>();
    batches.iter().map(|batch| batch.lines.len() as u64 + attached(batch)).sum()
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

impl KeptEvents {
    /// `attachment` gets the name of each that is in use.
    pub fn read(table: &impl ReadableTable<u64, Row>, mut attachment: impl FnMut(&str)) -> anyhow::Result<Self> {
        let mut kept = Self::default();
        for row in table.iter()?.rev() {
            let (id, batch) = row?;
            let lines;
            (kept.cursors.oldest, kept.oldest_time, lines) = batch.value();
            kept.cursors.last_id = kept.cursors.last_id.max(id.value());
            kept.count_in(lines);
            large_lines(lines).filter_map(|line| attachment_of(&line)).for_each(&mut attachment);
        }
        Ok(kept)
    }

    fn count_in(&mut self, lines: &[u8]) {
        self.bytes += lines.len() as u64;
        for line in large_lines(lines) {
            let (large, attached) = weigh(&line);
            large.into_iter().for_each(|bytes| self.large.add(line.subscription, bytes));
            self.bytes += attached;
        }
    }

    /// For an event that goes. The bytes of its line are left to the caller.
    fn count_out(&mut self, line: &Line<'_>) {
        let (large, attached) = weigh(line);
        large.into_iter().for_each(|bytes| self.large.remove(line.subscription, bytes));
        self.bytes -= attached;
        self.spent.extend(attachment_of(line).map(Into::into));
    }

    pub fn has_any_due(&self, retention: Retention) -> bool {
        self.cursors.oldest < self.cursors.last_id && (self.is_too_old(retention) || self.bytes > retention.bytes_max)
    }

    fn is_too_old(&self, retention: Retention) -> bool {
        now().saturating_sub(self.oldest_time) > retention.age_max.as_secs()
    }

    /// Adds the batches, and drops what is past its retention.
    pub fn append(
        &mut self,
        table: &mut Table<'_, u64, Row>,
        batches: &[Batch],
        retention: Retention,
    ) -> anyhow::Result<()> {
        let (time, before) = (now(), self.cursors.last_id);
        if self.cursors.oldest == before && !batches.is_empty() {
            // An empty batch has carried the ids on.
            table.remove(before)?;
            self.oldest_time = time;
        }
        for batch in batches {
            table.insert(batch.last_id, (batch.after, time, &batch.lines[..]))?;
            self.cursors.last_id = batch.last_id;
            self.count_in(&batch.lines);
        }
        // What has just been added stays for now, so that a consumer which keeps up never falls out.
        for _ in 0..TRIMMED_AT_ONCE + 2 * batches.len() {
            self.cursors.thinned_to = self.cursors.thinned_to.max(self.cursors.oldest);
            if self.cursors.oldest == before || !self.has_any_due(retention) {
                break;
            } else if self.is_too_old(retention) || !self.large.crowd_others_out(retention.bytes_max) {
                self.drop_oldest(table)?;
            } else if self.cursors.thinned_to < before {
                self.thin_next(table)?;
            } else if batches.is_empty() || self.bytes - weight_of(batches) > retention.bytes_max {
                self.drop_oldest(table)?;
            } else {
                break;
            }
        }
        Ok(())
    }

    fn drop_oldest(&mut self, table: &mut Table<'_, u64, Row>) -> anyhow::Result<()> {
        if let Some((id, batch)) = table.pop_first()? {
            let (.., lines) = batch.value();
            large_lines(lines).for_each(|line| self.count_out(&line));
            (self.cursors.oldest, self.bytes) = (id.value(), self.bytes - lines.len() as u64);
        }
        let first = table.first()?.map(|(_, first)| first.value().1);
        match first {
            Some(time) => self.oldest_time = time,
            None => drop(table.insert(self.cursors.last_id, (self.cursors.last_id, now(), &[][..]))?),
        }
        Ok(())
    }

    /// Drops from the next batch the large events of the subscriptions that have many.
    fn thin_next(&mut self, table: &mut Table<'_, u64, Row>) -> anyhow::Result<()> {
        let (id, batch) = table.range(self.cursors.thinned_to + 1..)?.next().expect("there are later events")?;
        let (last_id, (after, time, lines)) = (id.value(), batch.value());
        let is_to_go = |line: &Line<'_>| weigh(line).0.is_some() && self.large.is_heavy(line.subscription);
        let verdicts: Vec<_> = split_lines(lines).map(|line| (is_to_go(&line), line)).collect();
        let (mut thinned, length) = (Lines::default(), lines.len());
        let is_all_gone = verdicts.iter().all(|(is_to_go, line)| *is_to_go || line.json.is_empty());
        for (is_to_go, mut line) in verdicts {
            if is_to_go {
                self.count_out(&line);
                line.json = &[];
            }
            thinned.push_line(&line);
        }
        drop((id, batch));
        self.cursors.thinned_to = last_id;
        if thinned.bytes.len() < length {
            self.bytes -= (length - thinned.bytes.len()) as u64;
            table.insert(last_id, (after, time, &thinned.bytes[..]))?;
        }
        if is_all_gone && after == self.cursors.oldest { self.drop_oldest(table) } else { Ok(()) }
    }
}
