//! The records since the snapshot and the events, in one redb database so that a group of both commits at once.

use std::fs::File;
use std::path::Path;
use std::time::SystemTime;

use anyhow::Context;
use bytes::Bytes;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::overlay::Overlay;
use crate::backend::Retention;
use crate::record::FORMAT_VERSION;

/// Groups of records since the snapshot, by a rising number. The name is from format 1, which kept commands here.
const LOG: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("commands");
/// By its last id, each batch's id before its first, Unix time in seconds, and lines.
const EVENTS: TableDefinition<'_, u64, (u64, u64, &[u8])> = TableDefinition::new("events");
/// One row: the [`Checkpoint`] as JSON.
const CHECKPOINT: TableDefinition<'_, (), &[u8]> = TableDefinition::new("checkpoint");

const CACHE_BYTES: usize = 16 << 20;

/// Where recovery starts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// Of the snapshot and the log. The folder's own mark is raised first in an upgrade, and so can be ahead.
    #[serde(default = "first_format")]
    pub format: u32,
    /// The number and length of the snapshot file; the number is 0 while there is none.
    pub snapshot: u64,
    pub snapshot_bytes: u64,
    /// The last group of records that the snapshot covers.
    pub group: u64,
}

fn first_format() -> u32 {
    1
}

impl Checkpoint {
    pub const EMPTY: Self = Self { format: FORMAT_VERSION, snapshot: 0, snapshot_bytes: 0, group: 0 };

    /// For the snapshot after this one's.
    pub fn next(&self, parts: &[Vec<u8>], group: u64) -> Self {
        let snapshot_bytes = parts.iter().map(|part| part.len() as u64).sum();
        Self { format: FORMAT_VERSION, snapshot: self.snapshot + 1, snapshot_bytes, group }
    }
}

/// Consecutive events, a line each.
#[derive(Clone)]
pub(crate) struct Batch {
    /// The id before its first.
    pub after: u64,
    pub last_id: u64,
    pub lines: Bytes,
}

/// What the logs hold. Whoever appends keeps it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub last_group: u64,
    /// A consumer can resume after any id from this to `last_id`.
    pub oldest_cursor: u64,
    pub last_id: u64,
    event_bytes: u64,
    oldest_time: u64,
}

pub(crate) struct Database(redb::Database);

fn builder() -> redb::Builder {
    let mut builder = redb::Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

impl Database {
    pub(super) fn create(path: &Path) -> anyhow::Result<()> {
        let database = Self(builder().create(path)?);
        database.set_checkpoint(&Checkpoint::EMPTY)?;
        Ok(database.0.close()?)
    }

    /// Checks every checksum, and changes nothing on disk. Only for reading.
    pub(super) fn inspect(path: &Path) -> anyhow::Result<Self> {
        Ok(Self(builder().set_check_integrity_on_open(true).create_with_backend(Overlay::over(File::open(path)?)?)?))
    }

    pub(super) fn open(path: &Path) -> anyhow::Result<Self> {
        Ok(Self(builder().open(path)?))
    }

    pub fn checkpoint(&self) -> anyhow::Result<Checkpoint> {
        self.checkpoint_as()
    }

    /// For the fields that only an earlier format has.
    pub fn checkpoint_as<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        let table = self.0.begin_read()?.open_table(CHECKPOINT)?;
        Ok(serde_json::from_slice(table.get(())?.context("it has no checkpoint")?.value())?)
    }

    /// Moves the checkpoint, and drops the records that it covers.
    pub fn set_checkpoint(&self, checkpoint: &Checkpoint) -> anyhow::Result<()> {
        let transaction = self.0.begin_write()?;
        transaction.open_table(CHECKPOINT)?.insert((), &*serde_json::to_vec(checkpoint)?)?;
        transaction.open_table(LOG)?.retain_in(..=checkpoint.group, |_, _| false)?;
        transaction.open_table(EVENTS)?;
        Ok(transaction.commit()?)
    }

    /// The groups since the checkpoint, end to end.
    pub fn log(&self) -> anyhow::Result<Vec<u8>> {
        let (table, mut bytes) = (self.0.begin_read()?.open_table(LOG)?, Vec::new());
        table.iter()?.try_for_each(|row| row.map(|(_, group)| bytes.extend_from_slice(group.value())))?;
        Ok(bytes)
    }

    pub fn extent(&self) -> anyhow::Result<Extent> {
        let transaction = self.0.begin_read()?;
        let last_group = transaction.open_table(LOG)?.last()?.map(|(number, _)| number.value());
        let mut extent = Extent { last_group: last_group.unwrap_or(self.checkpoint()?.group), ..Extent::default() };
        for row in transaction.open_table(EVENTS)?.iter()?.rev() {
            let (id, batch) = row?;
            let lines;
            (extent.oldest_cursor, extent.oldest_time, lines) = batch.value();
            extent.event_bytes += lines.len() as u64;
            extent.last_id = extent.last_id.max(id.value());
        }
        Ok(extent)
    }

    /// Returns once both are on disk. Events past their retention go in the same commit, but never the last batch,
    /// which carries the ids on.
    pub fn append(
        &self,
        mut extent: Extent,
        records: &[u8],
        batches: &[Batch],
        retention: Retention,
    ) -> anyhow::Result<Extent> {
        let transaction = self.0.begin_write()?;
        if !records.is_empty() {
            extent.last_group += 1;
            transaction.open_table(LOG)?.insert(extent.last_group, records)?;
        }
        if !batches.is_empty() {
            let (mut events, now) =
                (transaction.open_table(EVENTS)?, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
            extent.oldest_time = if extent.last_id == 0 { now } else { extent.oldest_time };
            for batch in batches {
                events.insert(batch.last_id, (batch.after, now, &batch.lines[..]))?;
                (extent.last_id, extent.event_bytes) = (batch.last_id, extent.event_bytes + batch.lines.len() as u64);
            }
            // What was just committed stays for now, so that a consumer which keeps up never falls out.
            let is_due = |extent: &Extent| {
                extent.event_bytes > retention.bytes_max
                    || now.saturating_sub(extent.oldest_time) > retention.age_max.as_secs()
            };
            while extent.oldest_cursor < batches[0].after && is_due(&extent) {
                extent.event_bytes -= events.pop_first()?.map_or(0, |(_, batch)| batch.value().2.len() as u64);
                let (_, first) = events.first()?.context("the latest events are kept")?;
                (extent.oldest_cursor, extent.oldest_time, _) = first.value();
            }
        }
        transaction.commit()?;
        Ok(extent)
    }

    /// From the batch with the event after `cursor` on, until they add up to `bytes_min`.
    pub fn events_after(&self, cursor: u64, bytes_min: usize) -> anyhow::Result<Vec<Batch>> {
        let (table, mut batches, mut bytes) = (self.0.begin_read()?.open_table(EVENTS)?, Vec::new(), 0);
        for row in table.range(cursor + 1..)? {
            let (id, batch) = row?;
            let (after, _, lines) = batch.value();
            batches.push(Batch { after, last_id: id.value(), lines: Bytes::copy_from_slice(lines) });
            bytes += lines.len();
            if bytes >= bytes_min {
                break;
            }
        }
        Ok(batches)
    }
}
