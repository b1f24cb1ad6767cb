//! When and how a partition's owner stores a snapshot, which lets it trim the input and the log.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::ledger::{Cut, snapshot_family};
use super::owner::Owner;
use super::turn::Turn;
use crate::backend::debt::SnapshotDebt;

/// Requests that take longer when the partition is released are left to the next owner.
const WIND_DOWN_MAX: Duration = Duration::from_secs(8);
/// A snapshot that has failed is not tried again sooner.
const SNAPSHOT_RETRY: Duration = Duration::from_secs(10);

/// While storage is short, a partition that has added to its log takes one this often.
const SNAPSHOT_EAGER: Duration = Duration::from_secs(3);

/// Each is in memory until it is stored, with a copy of all subscriptions.
static AT_ONCE: Semaphore = Semaphore::const_new(2);

pub(super) async fn wait_for_turn() -> SemaphorePermit<'static> {
    AT_ONCE.acquire().await.expect("it is never closed")
}

/// The object's name and length, and the place in the log that it covers.
type Uploaded = (String, usize, Cut);

pub(super) struct Snapshots {
    /// This partition's share of the setting, which is for the whole state.
    after_bytes: u64,
    debt: SnapshotDebt,
    /// Since the last turn.
    pub input_bytes: usize,
    /// The state is not that of the last snapshot that was begun.
    has_changed: bool,
    /// Present while the engine makes one.
    permit: Option<SemaphorePermit<'static>>,
    pub upload: JoinSet<anyhow::Result<Uploaded>>,
    /// The engine has not begun it, and the log has all that it would have.
    pub is_dispensable: bool,
    /// When the last one was asked for.
    begun: Instant,
    not_before: Instant,
}

impl Snapshots {
    /// For a partition that has just been loaded from so many bytes.
    pub fn new(after_bytes: u64, snapshot_bytes: usize, logged_bytes: usize, has_changed: bool) -> Self {
        let mut debt = SnapshotDebt::new(after_bytes, snapshot_bytes as u64);
        debt.add(logged_bytes);
        let (upload, not_before) = (JoinSet::new(), Instant::now());
        Self {
            after_bytes,
            debt,
            input_bytes: 0,
            has_changed,
            permit: None,
            upload,
            is_dispensable: false,
            begun: not_before,
            not_before,
        }
    }

    pub fn note_logged(&mut self, turn: &Turn) {
        self.has_changed |= turn.changes_state();
        // A snapshot is due when either the input or the log has grown long.
        self.debt.add(turn.logged_bytes().max(std::mem::take(&mut self.input_bytes)));
    }
}

impl Owner<'_> {
    pub fn is_snapshot_due(&self) -> bool {
        let Snapshots { debt, permit, upload, begun, not_before, .. } = &self.snapshots;
        // It would trim the entries that name the parcels.
        let is_in_the_way = permit.is_some() || !upload.is_empty() || !self.outgoing.is_empty();
        let frees_room = self.ledger.store.reserve.is_short() && debt.bytes() > 0 && begun.elapsed() >= SNAPSHOT_EAGER;
        (debt.is_due() || self.ledger.is_damaged || frees_room) && !is_in_the_way && Instant::now() >= *not_before
    }

    /// If the last snapshot still has the state, this only trims the input and the log.
    pub async fn begin_snapshot(&mut self, permit: SemaphorePermit<'static>) -> anyhow::Result<()> {
        (self.snapshots.begun, self.snapshots.is_dispensable) = (Instant::now(), !self.ledger.is_damaged);
        if std::mem::take(&mut self.ledger.is_damaged) {
            tracing::warn!(partition = self.ledger.number, "some of what it had stored is gone; storing it all again");
            self.snapshots.has_changed = true;
            self.snapshots.debt.make_due();
        }
        if std::mem::take(&mut self.snapshots.has_changed) {
            self.snapshots.permit = Some(permit);
            self.seat.crew.scheduler.take_snapshot(Some(self.ledger.number));
            return Ok(());
        }
        self.move_snapshot(None, 0, self.ledger.cut()).await
    }

    pub fn upload_snapshot(&mut self) {
        let (pieces, permit) = (self.seat.tray.take_snapshot(), self.snapshots.permit.take());
        let (store, family, cut) = (self.ledger.store.clone(), snapshot_family(self.ledger.number), self.mark.0);
        self.snapshots.upload.spawn(async move {
            let _permit = permit;
            Ok((store.put_needed(&store.state, &family, &pieces).await?, pieces.iter().map(Vec::len).sum(), cut))
        });
    }

    /// One that has failed is taken again later.
    pub async fn end_upload(&mut self, outcome: anyhow::Result<Uploaded>) -> anyhow::Result<()> {
        match outcome {
            Ok(uploaded) => self.commit_snapshot(uploaded).await,
            Err(fault) => {
                tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be stored");
                (self.snapshots.has_changed, self.snapshots.not_before) = (true, Instant::now() + SNAPSHOT_RETRY);
                Ok(())
            }
        }
    }

    async fn commit_snapshot(&mut self, (object, bytes, cut): Uploaded) -> anyhow::Result<()> {
        self.move_snapshot(Some(object), bytes, cut).await
    }

    async fn move_snapshot(&mut self, object: Option<String>, bytes: usize, cut: Cut) -> anyhow::Result<()> {
        let is_caught_up = self.handle.lag.load(Ordering::Relaxed) == 0 && self.answered.beyond.is_none();
        self.ledger.commit_snapshot(object, cut, self.answered.clone(), is_caught_up).await?;
        tracing::debug!(partition = self.ledger.number, bytes, "stored a snapshot");
        self.snapshots.debt = SnapshotDebt::new(self.snapshots.after_bytes, bytes as u64);
        Ok(())
    }

    /// With it, the next owner has no log to read.
    pub async fn take_last_snapshot(&mut self) -> anyhow::Result<()> {
        let arriving = self.arriving.len();
        self.arriving.abort_all();
        let deadline = Instant::now() + WIND_DOWN_MAX;
        while self.intake.unfinished() > arriving || !self.turn.is_empty() || !self.outgoing.is_empty() {
            if Instant::now() >= deadline {
                return Ok(());
            }
            self.commit_when_due().await?;
        }
        self.complete_snapshot().await?;
        if self.snapshots.permit.is_some() {
            return Ok(());
        }
        let audit = self.ledger.audit().await;
        self.ledger.make_up_for(audit).await?;
        if self.ledger.has_entries() || self.ledger.is_damaged || self.snapshots.has_changed {
            self.take_snapshot().await?;
        }
        Ok(())
    }

    pub async fn take_snapshot(&mut self) -> anyhow::Result<()> {
        let permit = self.commit_until(&mut std::pin::pin!(wait_for_turn())).await?;
        while !self.outgoing.is_empty() {
            self.commit_when_due().await?;
        }
        self.begin_snapshot(permit).await?;
        self.complete_snapshot().await
    }

    /// If one has been begun. It does not wait long for a slow change of subscriptions, which the engine runs first.
    async fn complete_snapshot(&mut self) -> anyhow::Result<()> {
        while self.snapshots.permit.is_some() {
            let Snapshots { is_dispensable, begun, .. } = self.snapshots;
            if is_dispensable && begun.elapsed() >= WIND_DOWN_MAX {
                return Ok(());
            }
            self.commit_when_due().await?;
        }
        match self.snapshots.upload.join_next().await {
            Some(uploaded) => self.commit_snapshot(uploaded??).await,
            None => Ok(()),
        }
    }
}
