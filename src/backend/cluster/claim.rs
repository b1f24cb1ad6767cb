//! Takes a partition, and frees it again.
//!
//! A lease only decides who tries; the last entry of the partition's log decides who has it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::health::{Health, Lost};
use super::herald::Marker;
use super::jetstream::{Committed, JetStream, PROTOCOL, Progress, SnapshotRef, name_of};
use super::ledger::{Ledger, snapshot_family};
use super::roster::Roster;
use super::upgrade::upgrade;

/// A partition that was free when its log ended so.
pub(super) struct Vacancy {
    number: usize,
    end: Committed<Progress>,
}

/// Waits until no other live worker has the partition. The future may be dropped.
pub(super) async fn wait_until_free(roster: &Roster, number: usize) -> anyhow::Result<Vacancy> {
    let mut renewals = roster.renewals();
    loop {
        let end = read_end(&roster.store, number).await?;
        if roster.may_take_from(end.record.owner.as_deref()) {
            return Ok(Vacancy { number, end });
        }
        renewals.changed().await?;
    }
}

/// Frees the partition if its log still names this worker. Others would wait for as long as this one lives.
pub(super) async fn disown(roster: &Roster, number: usize) -> anyhow::Result<()> {
    let end = match read_end(&roster.store, number).await {
        Err(fault) if fault.is::<Lost>() => return Ok(()),
        end => end?,
    };
    if end.record.owner.as_ref() == Some(&roster.id) {
        let mut ledger = Ledger::new(roster.store.clone(), number, end, Arc::default());
        ledger.commit(Progress { owner: None, ..ledger.progress() }).await?;
        tracing::info!(partition = number, "let go");
        roster.announce().await;
    }
    Ok(())
}

async fn read_end(store: &JetStream, number: usize) -> anyhow::Result<Committed<Progress>> {
    // In this order, a marker that is ahead of the log shows a loss.
    let marker = Marker::read(store, number).await?.record.unwrap_or_default();
    let (log, end) = (name_of(&store.log), store.read_progress(number).await?);
    let mut end = match end {
        Some(end) if end.sequence >= marker.entry => end,
        Some(end) if store.accepts_loss => {
            tracing::error!(partition = number, "going on without the end of its log");
            Committed { record: Progress { may_lack_subscriptions: true, ..end.record }, ..end }
        }
        Some(_) => bail!(Lost(format!("entry {} of {log} is missing", marker.entry))),
        None if store.accepts_loss => salvage(store, number).await?,
        None => bail!(Lost(format!("its entries in {log} are missing"))),
    };
    let protocol = end.record.protocol;
    ensure!(
        protocol <= PROTOCOL,
        "a worker of protocol {protocol} has had it, and this one speaks {PROTOCOL}; run a newer one"
    );
    end.record.epoch = end.record.epoch.max(marker.epoch);
    Ok(end)
}

/// For a partition without a log: its latest snapshot, and none of the input so far, which may have been run.
async fn salvage(store: &JetStream, number: usize) -> anyhow::Result<Committed<Progress>> {
    let object = store.state.older_than(&snapshot_family(number), Duration::ZERO).await?.pop();
    tracing::error!(partition = number, snapshot = object, "going on without its log");
    let (input, snapshot) = (store.input.get_info().await?.state.last_sequence, SnapshotRef { object, log: 0 });
    Ok(Committed {
        record: Progress { input, snapshot, may_lack_subscriptions: true, ..Progress::default() },
        sequence: 0,
    })
}

impl Vacancy {
    /// Fails if another worker has been quicker.
    pub async fn claim(self, roster: &Roster, health: Arc<Health>) -> anyhow::Result<Ledger> {
        let (Self { number, end: Committed { record, sequence } }, store) = (self, roster.store.clone());
        ensure!(
            record.input.max(record.next_change().0 - 1) <= store.input.get_info().await?.state.last_sequence,
            "{} is older than the log, so new requests would be passed over; delete it, and the workers make it anew",
            name_of(&store.input)
        );
        let record = Progress { protocol: PROTOCOL, owner: Some(roster.id.clone()), epoch: record.epoch + 1, ..record };
        let mut ledger = Ledger::new(store, number, Committed { record, sequence }, health);
        ledger.commit(ledger.progress()).await?;
        if ledger.committed.record.is_of_format_1 {
            upgrade(&mut ledger).await.context("cannot upgrade it from format 1")?;
        }
        Ok(ledger)
    }
}
