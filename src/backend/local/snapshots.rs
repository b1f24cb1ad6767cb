//! Decides when a snapshot is due, and puts it in force on a thread of its own while commits go on.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::anyhow;

use super::attachments::length_of;
use super::database::{Checkpoint, Database};
use super::folder::Folder;
use super::snapshot_file::SnapshotFile;
use crate::backend::debt::SnapshotDebt;

/// A snapshot that has failed is not tried again sooner.
const RETRY: Duration = Duration::from_secs(10);
/// On a disk that is getting full, a snapshot is taken to free as little as this.
const GAIN_BYTES_MIN: u64 = 256 << 10;

pub(super) struct Snapshots {
    folder: Arc<Folder>,
    after_bytes: u64,
    /// Of the snapshot that is in force.
    pub checkpoint: Checkpoint,
    debt: SnapshotDebt,
    /// The attachments of the log, each with its group.
    attachments: Vec<(u64, String)>,
    stage: Stage,
    /// The engine's estimate of its state when the last snapshot was begun.
    estimate: u64,
    /// What the last snapshot took beyond that. The estimate leaves out answers and retry keys, and can be far too low.
    underestimate: u64,
    /// Why the last one was not written, and when.
    fault: Option<(anyhow::Error, Instant)>,
}

enum Stage {
    Idle,
    Taking,
    /// With the bytes of the log that it covers.
    Finishing(JoinHandle<anyhow::Result<Checkpoint>>, u64),
}

/// A place in the log.
#[derive(Clone, Copy, Default)]
pub(super) struct Cut {
    group: u64,
    logged_bytes: u64,
}

impl Snapshots {
    pub fn new(folder: Arc<Folder>, after_bytes: u64, checkpoint: Checkpoint) -> Self {
        let debt = SnapshotDebt::new(after_bytes, checkpoint.snapshot_bytes);
        Self {
            folder,
            after_bytes,
            checkpoint,
            debt,
            attachments: Vec::new(),
            stage: Stage::Idle,
            estimate: 0,
            underestimate: 0,
            fault: None,
        }
    }

    pub fn note_logged(&mut self, group: u64, bytes: usize, attachments: impl IntoIterator<Item = String>) {
        self.debt.add(bytes);
        for name in attachments {
            self.debt.add(length_of(&name) as usize);
            self.attachments.push((group, name));
        }
    }

    pub fn logged_bytes(&self) -> u64 {
        self.debt.bytes()
    }

    pub fn attachments(&self) -> impl Iterator<Item = &String> {
        self.attachments.iter().map(|(_, name)| name)
    }

    pub fn cut_after(&self, group: u64) -> Cut {
        Cut { group, logged_bytes: self.debt.bytes() }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.stage, Stage::Idle)
    }

    /// `estimate` is the engine's. A snapshot that has no room is not even begun.
    pub fn is_due(&self, estimate: u64, free_bytes: u64) -> bool {
        // What the estimate leaves out shrinks with what it counts.
        let share = if estimate < self.estimate { estimate as f64 / self.estimate as f64 } else { 1.0 };
        let state_bytes = estimate + (self.underestimate as f64 * share) as u64;
        let has_just_failed = self.fault.as_ref().is_some_and(|(_, when)| when.elapsed() < RETRY);
        if !self.is_idle() || has_just_failed || self.debt.bytes() == 0 || state_bytes > free_bytes {
            return false;
        }
        let gain = (self.checkpoint.snapshot_bytes + self.debt.bytes()).saturating_sub(state_bytes);
        let is_running_out = gain > GAIN_BYTES_MIN.max((free_bytes - state_bytes) / 4);
        self.debt.is_due() || gain > self.after_bytes.max(state_bytes) || is_running_out
    }

    pub fn begin(&mut self, estimate: u64) -> Arc<SnapshotFile> {
        tracing::debug!(number = self.checkpoint.snapshot + 1, "writing a snapshot");
        (self.stage, self.estimate) = (Stage::Taking, estimate);
        SnapshotFile::create(self.folder.snapshot_path(self.checkpoint.snapshot + 1)).into()
    }

    /// The file has the state at the cut. If this fails, the last snapshot and the log still stand.
    pub fn finish(&mut self, file: Arc<SnapshotFile>, cut: Cut, database: Arc<Database>) -> std::io::Result<()> {
        let covered = self.attachments.iter().filter(|(group, _)| *group <= cut.group);
        let covered: Vec<_> = covered.map(|(_, name)| name.clone()).collect();
        let (folder, last) = (self.folder.clone(), self.checkpoint.clone());
        let write = move || {
            let checkpoint = last.next(file.finish()?, cut.group);
            folder.move_to_snapshot(&database, &checkpoint)?;
            folder.remove_attachments(covered);
            tracing::debug!(number = checkpoint.snapshot, bytes = checkpoint.snapshot_bytes, "wrote a snapshot");
            Ok(checkpoint)
        };
        self.stage =
            Stage::Finishing(std::thread::Builder::new().name("snapshot".into()).spawn(write)?, cut.logged_bytes);
        Ok(())
    }

    /// Takes note of a snapshot that has been finished, and says whether there was one. `waits` for it, if asked to.
    pub fn collect(&mut self, waits: bool, database: &Database) -> bool {
        let (writer, covered_bytes) = match std::mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Finishing(writer, covered_bytes) if waits || writer.is_finished() => (writer, covered_bytes),
            stage => {
                self.stage = stage;
                return false;
            }
        };
        match writer.join().unwrap_or_else(|_| Err(anyhow!("its thread panicked"))) {
            Ok(checkpoint) => {
                let later_bytes = self.debt.bytes() - covered_bytes;
                self.debt = SnapshotDebt::new(self.after_bytes, checkpoint.snapshot_bytes);
                self.debt.add(later_bytes as usize);
                self.underestimate = checkpoint.snapshot_bytes.saturating_sub(self.estimate);
                self.attachments.retain(|(group, _)| *group > checkpoint.group);
                (self.checkpoint, self.fault) = (checkpoint, None);
            }
            Err(fault) => {
                tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be written");
                // The checkpoint may have moved all the same, so the next one must not use that number again.
                if database.checkpoint().ok().is_none_or(|stored| stored != self.checkpoint) {
                    self.checkpoint.snapshot += 1;
                }
                self.fault = Some((fault, Instant::now()));
            }
        }
        true
    }

    /// Fails unless the snapshot covers everything up to `group`.
    pub fn check_covers(&mut self, group: u64) -> anyhow::Result<()> {
        if group <= self.checkpoint.group {
            return Ok(());
        }
        let fault = self.fault.take().map_or_else(|| anyhow!("the store cannot be written"), |(fault, _)| fault);
        Err(fault.context("the last snapshot failed; every answered write is in the log, and the next start reads it"))
    }
}
