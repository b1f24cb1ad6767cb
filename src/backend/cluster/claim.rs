//! Makes a partition this worker's, and frees it again.
//!
//! A lease only decides who tries; the commit record decides who has it.

use std::sync::Arc;

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};

use super::jetstream::{Committed, JetStream, PROTOCOL, Progress};
use super::ledger::Ledger;
use super::roster::Roster;
use super::upgrade::{OldProgress, upgrade};

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum AnyProgress {
    Current(Progress),
    Format1(OldProgress),
}

impl AnyProgress {
    fn owner_and_epoch(&mut self) -> (&mut Option<String>, &mut u64) {
        match self {
            Self::Current(Progress { owner, epoch, .. }) | Self::Format1(OldProgress { owner, epoch, .. }) => {
                (owner, epoch)
            }
        }
    }
}

/// A partition that was free when its commit record was this.
pub(super) struct Vacancy {
    number: usize,
    record: AnyProgress,
    sequence: u64,
}

/// Waits until no other live worker has the partition. The future may be dropped.
pub(super) async fn wait_until_free(roster: &Roster, number: usize) -> anyhow::Result<Vacancy> {
    let mut renewals = roster.renewals();
    loop {
        let Committed { mut record, sequence } = read_progress(&roster.store, number).await?;
        if roster.may_take_from(record.owner_and_epoch().0.as_deref()) {
            return Ok(Vacancy { number, record, sequence });
        }
        renewals.changed().await?;
    }
}

/// Frees the partition if its record still names this worker. Others would wait for as long as this one lives.
pub(super) async fn disown(roster: &Roster, number: usize) -> anyhow::Result<()> {
    let store = &roster.store;
    let Committed { mut record, sequence } = read_progress(store, number).await?;
    if record.owner_and_epoch().0.take().is_some_and(|owner| owner == roster.id) {
        store.commit(&store.record_subject(number), sequence, &record, Arc::default()).await?;
        tracing::info!(partition = number, "let go");
        roster.announce().await;
    }
    Ok(())
}

async fn read_progress(store: &JetStream, number: usize) -> anyhow::Result<Committed<AnyProgress>> {
    let Committed { record, sequence } = store.read_record::<Option<_>>(&store.record_subject(number)).await?;
    let record = match record {
        Some(AnyProgress::Current(Progress { protocol, .. })) if protocol > PROTOCOL => {
            bail!("a worker of protocol {protocol} has had it, and this one speaks {PROTOCOL}; run a newer one")
        }
        Some(record) => record,
        None if store.layout.format_1_input.is_some() => AnyProgress::Format1(OldProgress::default()),
        None => AnyProgress::Current(Progress::default()),
    };
    Ok(Committed { record, sequence })
}

impl Vacancy {
    /// Fails if another worker has been quicker.
    pub async fn claim(self, roster: &Roster) -> anyhow::Result<Ledger> {
        let (Self { number, mut record, sequence }, store) = (self, roster.store.clone());
        let (owner, epoch) = record.owner_and_epoch();
        (*owner, *epoch) = (Some(roster.id.clone()), *epoch + 1);
        if let AnyProgress::Current(progress) = &mut record {
            progress.protocol = PROTOCOL;
        }
        let sequence = store.commit(&store.record_subject(number), sequence, &record, Arc::default()).await?;
        match record {
            AnyProgress::Current(record) => Ok(Ledger::new(store, number, Committed { record, sequence })),
            AnyProgress::Format1(record) => {
                upgrade(store, number, Committed { record, sequence }).await.context("cannot upgrade it from format 1")
            }
        }
    }
}
