//! Decides when a snapshot is due, and writes it on a thread of its own while commits go on.

use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::anyhow;

use super::database::{Checkpoint, Database};
use super::folder::Folder;
use crate::backend::debt::SnapshotDebt;

pub(super) struct Snapshots {
    folder: Arc<Folder>,
    after_bytes: u64,
    /// Of the last snapshot that was begun.
    checkpoint: Checkpoint,
    /// The last group that a snapshot on disk covers.
    covered_group: u64,
    debt: SnapshotDebt,
    /// The shards have been asked for their parts.
    is_requested: bool,
    writer: Option<JoinHandle<anyhow::Result<()>>>,
    /// Why the last one was not written.
    fault: Option<anyhow::Error>,
}

impl Snapshots {
    pub fn new(folder: Arc<Folder>, after_bytes: u64, checkpoint: Checkpoint) -> Self {
        let (debt, covered_group) = (SnapshotDebt::new(after_bytes, checkpoint.snapshot_bytes), checkpoint.group);
        Self { folder, after_bytes, checkpoint, covered_group, debt, is_requested: false, writer: None, fault: None }
    }

    pub fn note_logged(&mut self, bytes: usize) {
        self.debt.add(bytes);
    }

    /// Says true once for each snapshot that the shards are to be asked for.
    pub fn should_request(&mut self) -> bool {
        let is_idle = !self.is_requested && self.writer.as_ref().is_none_or(JoinHandle::is_finished);
        let should = is_idle && self.debt.is_due();
        self.is_requested |= should;
        should
    }

    /// Removes what a crash in the middle of a snapshot has left.
    pub fn remove_leftovers(&self) -> anyhow::Result<()> {
        self.folder.keep_only_snapshot(self.checkpoint.snapshot)
    }

    /// `parts` cover the groups up to `group`. `database` is absent while the store cannot be written.
    /// If it fails, the last snapshot and the log still stand.
    pub fn write(&mut self, parts: Vec<Vec<u8>>, group: u64, database: Option<Arc<Database>>) -> std::io::Result<()> {
        self.is_requested = false;
        self.wait();
        let Some(database) = database.filter(|_| group > self.covered_group) else { return Ok(()) };
        self.checkpoint = self.checkpoint.next(&parts, group);
        self.debt = SnapshotDebt::new(self.after_bytes, self.checkpoint.snapshot_bytes);
        let (folder, checkpoint) = (self.folder.clone(), self.checkpoint.clone());
        let write = move || {
            tracing::debug!(number = checkpoint.snapshot, "writing a snapshot");
            folder
                .write_snapshot(&parts, &checkpoint)
                .and_then(|()| folder.move_to_snapshot(&database, &checkpoint))
                .inspect(|()| {
                    tracing::debug!(number = checkpoint.snapshot, bytes = checkpoint.snapshot_bytes, "wrote a snapshot")
                })
                .inspect_err(|fault| tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be written"))
        };
        self.writer = Some(std::thread::Builder::new().name("snapshot".into()).spawn(write)?);
        Ok(())
    }

    /// Waits for the snapshot that is being written, if there is one.
    pub fn wait(&mut self) {
        let Some(writer) = self.writer.take() else { return };
        self.fault = writer.join().unwrap_or_else(|_| Err(anyhow!("its thread panicked"))).err();
        if self.fault.is_none() {
            self.covered_group = self.checkpoint.group;
        }
    }

    /// Fails unless a snapshot on disk covers everything up to `group`.
    pub fn finish(mut self, group: u64) -> anyhow::Result<()> {
        self.wait();
        if group <= self.covered_group {
            return Ok(());
        }
        let fault = self.fault.unwrap_or_else(|| anyhow!("the store cannot be written"));
        Err(fault.context("the last snapshot failed; every answered write is in the log, and the next start reads it"))
    }
}
