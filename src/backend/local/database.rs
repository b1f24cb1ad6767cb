//! The records since the snapshot and the events, in one redb database so that a group of both commits at once.

use std::fs::File;
use std::path::Path;
use std::sync::{PoisonError, RwLock};

use anyhow::Context;
use bytes::Bytes;
use redb::{ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::kept_events::{Batch, EVENTS, KeptEvents};
use super::overlay::Overlay;
use crate::backend::Retention;
use crate::limits::Limits;
use crate::record::FORMAT_VERSION;

/// Groups of records since the snapshot, by a rising number. The name is from format 1, which kept commands here.
const LOG: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("commands");
/// One row: the [`Checkpoint`] as JSON.
const CHECKPOINT: TableDefinition<'_, (), &[u8]> = TableDefinition::new("checkpoint");
/// One row: the [`LastSettings`] as JSON.
const SETTINGS: TableDefinition<'_, (), &[u8]> = TableDefinition::new("settings");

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
    pub fn next(&self, snapshot_bytes: u64, group: u64) -> Self {
        Self { format: FORMAT_VERSION, snapshot: self.snapshot + 1, snapshot_bytes, group }
    }
}

/// What the service last ran with. Commands that work on the folder itself take it over.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct LastSettings {
    pub limits: Limits,
    /// Format 1 had the limits in its checkpoint, and no retention.
    pub retention: Option<Retention>,
}

/// The lock is taken for writing only to compact it.
pub(crate) struct Database(RwLock<redb::Database>);

fn builder() -> redb::Builder {
    let mut builder = redb::Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

impl Database {
    pub(super) fn create(path: &Path) -> anyhow::Result<()> {
        let database = Self(builder().create(path)?.into());
        database.set_checkpoint(&Checkpoint::EMPTY)?;
        Ok(database.0.into_inner().unwrap_or_else(PoisonError::into_inner).close()?)
    }

    /// Checks every checksum, and changes nothing on disk. Only for reading.
    pub(super) fn inspect(path: &Path) -> anyhow::Result<Self> {
        let overlay = Overlay::over(File::open(path)?)?;
        Ok(Self(builder().set_check_integrity_on_open(true).create_with_backend(overlay)?.into()))
    }

    pub(super) fn open(path: &Path) -> anyhow::Result<Self> {
        Ok(Self(builder().open(path)?.into()))
    }

    fn read<T>(&self, read: impl FnOnce(&ReadTransaction) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let database = self.0.read().unwrap_or_else(PoisonError::into_inner);
        read(&database.begin_read()?)
    }

    /// Returns once it is on disk.
    fn write<T>(&self, write: impl FnOnce(&WriteTransaction) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let database = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let transaction = database.begin_write()?;
        let outcome = write(&transaction)?;
        transaction.commit()?;
        Ok(outcome)
    }

    /// Gives the disk back what the file no longer uses.
    pub(super) fn compact(&self) -> anyhow::Result<()> {
        Ok(self.0.write().unwrap_or_else(PoisonError::into_inner).compact(Default::default()).map(drop)?)
    }

    pub fn checkpoint(&self) -> anyhow::Result<Checkpoint> {
        self.checkpoint_as()
    }

    /// For the fields that only an earlier format has.
    pub fn checkpoint_as<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        self.read(|transaction| {
            let table = transaction.open_table(CHECKPOINT)?;
            Ok(serde_json::from_slice(table.get(())?.context("it has no checkpoint")?.value())?)
        })
    }

    /// Moves the checkpoint, and then drops the records that it covers, a few at a time so that commits can go on.
    pub fn set_checkpoint(&self, checkpoint: &Checkpoint) -> anyhow::Result<()> {
        const DROPPED_AT_ONCE: usize = 2000;
        let step = |transaction: &WriteTransaction| {
            transaction.open_table(CHECKPOINT)?.insert((), &*serde_json::to_vec(checkpoint)?)?;
            transaction.open_table(EVENTS)?;
            let mut log = transaction.open_table(LOG)?;
            let last =
                log.range(..=checkpoint.group)?.nth(DROPPED_AT_ONCE).transpose()?.map(|(group, _)| group.value());
            log.retain_in(..=last.unwrap_or(checkpoint.group), |_, _| false)?;
            Ok(last.is_some())
        };
        while self.write(step)? {}
        Ok(())
    }

    pub(super) fn last_settings(&self) -> Option<LastSettings> {
        let stored = self.read(|transaction| {
            let table = transaction.open_table(SETTINGS)?;
            Ok(serde_json::from_slice(table.get(())?.context("there are none")?.value())?)
        });
        stored.or_else(|_| self.checkpoint_as()).ok()
    }

    pub(super) fn set_last_settings(&self, settings: &LastSettings) -> anyhow::Result<()> {
        self.write(|transaction| {
            Ok(transaction.open_table(SETTINGS)?.insert((), &*serde_json::to_vec(settings)?).map(drop)?)
        })
    }

    /// Passes on each group of records since the checkpoint, with its number.
    pub fn each_group(&self, mut each: impl FnMut(u64, &[u8]) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let covered = self.checkpoint()?.group;
        self.read(|transaction| {
            for row in transaction.open_table(LOG)?.range(covered + 1..)? {
                let (number, records) = row?;
                each(number.value(), records.value())?;
            }
            Ok(())
        })
    }

    pub(super) fn kept_events(&self, attachment: impl FnMut(&str)) -> anyhow::Result<KeptEvents> {
        self.read(|transaction| KeptEvents::read(&transaction.open_table(EVENTS)?, attachment))
    }

    /// Returns once both are on disk. Events past their retention go in the same commit.
    pub(super) fn append(
        &self,
        group: Option<(u64, &[u8])>,
        batches: &[Batch],
        kept: &mut KeptEvents,
        retention: Retention,
    ) -> anyhow::Result<()> {
        self.write(|transaction| {
            if let Some((number, records)) = group {
                transaction.open_table(LOG)?.insert(number, records)?;
            }
            if !batches.is_empty() || group.is_none() {
                kept.append(&mut transaction.open_table(EVENTS)?, batches, retention)?;
            }
            Ok(())
        })
    }

    /// From the batch with the event after `cursor` on, until they add up to `bytes_min`.
    pub fn events_after(&self, cursor: u64, bytes_min: usize) -> anyhow::Result<Vec<Batch>> {
        self.read(|transaction| {
            let (mut batches, mut bytes) = (Vec::new(), 0);
            for row in transaction.open_table(EVENTS)?.range(cursor + 1..)? {
                let (id, batch) = row?;
                let (after, _, lines) = batch.value();
                batches.push(Batch { after, last_id: id.value(), lines: Bytes::copy_from_slice(lines) });
                bytes += lines.len();
                if bytes >= bytes_min {
                    break;
                }
            }
            Ok(batches)
        })
    }
}
