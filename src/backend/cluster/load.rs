//! From what JetStream holds of a partition to its engine.

use anyhow::Context;
use tokio::sync::Semaphore;
use tokio::task::block_in_place;

use super::ledger::{Ledger, read_snapshot};
use super::parcel::publish_left_over;
use super::turn::send_answers;
use crate::agenda::Micros;
use crate::backend::{memory, system};
use crate::engine::{Engine, EngineSettings, Event, Recovery, Resources};
use crate::error::Result;
use crate::record::split_at_attachments;

/// Roughly what JetStream stores for a message beside its body.
pub(super) const MESSAGE_BYTES: usize = 128;

/// A snapshot is in memory beside its documents for a while, so only a few partitions are loaded at once.
static LOADS: Semaphore = Semaphore::const_new(4);

pub(super) struct Loaded {
    pub engine: Engine,
    /// For the answers that this version gives differently.
    pub corrections: Vec<Event>,
    pub snapshot_bytes: usize,
    pub logged_bytes: usize,
    /// The state is not that of the snapshot.
    pub has_changed: bool,
}

struct WithinMemory;

impl Resources for WithinMemory {
    fn now(&self) -> Option<Micros> {
        Some(system::now())
    }

    fn check_memory(&self) -> Result<()> {
        memory::check_store_fits()
    }
}

/// Also finishes what the last owner may have left undone.
pub(super) async fn load(ledger: &mut Ledger, settings: &EngineSettings) -> anyhow::Result<Loaded> {
    let (store, progress, permit) = (ledger.store.clone(), ledger.progress(), LOADS.acquire().await);
    let mut recovery = Recovery::default();
    let mut add = |records: &[u8], place: &str| {
        block_in_place(|| recovery.read(records, |_| true)).with_context(|| format!("its {place} is damaged"))?;
        anyhow::Ok(memory::check_store_fits().map(|()| records.len())?)
    };
    let snapshot_bytes = add(&read_snapshot(&store, progress.snapshot.object.as_deref()).await?, "snapshot")?;
    let (mut entries, mut record_bytes) = (ledger.read_entries().await?, 0);
    for (inline, attached) in entries.iter().flat_map(|entry| split_at_attachments(&entry.records)).collect::<Vec<_>>()
    {
        record_bytes += add(inline, "log")?;
        if let Some(name) = attached {
            let records = store.state.get(name, usize::MAX).await?;
            record_bytes += add(&records.with_context(|| format!("the object {name} of its log is missing"))?, "log")?;
        }
    }
    let (engine, corrections) = block_in_place(|| Engine::recover(recovery, settings.clone(), &WithinMemory))?;
    drop(permit);
    let logged_bytes = record_bytes + entries.len() * MESSAGE_BYTES;
    if let Some((last, published)) = entries.last().zip(progress.published) {
        ledger.publish_from(progress.clone(), &last.events, published).await?;
    }
    publish_left_over(ledger).await?;
    let last = entries.pop();
    entries.retain(|entry| progress.outgoing.iter().any(|parcel| parcel.after == entry.previous));
    for (subject, answers) in entries.into_iter().chain(last).flat_map(|entry| entry.answers) {
        send_answers(&store, ledger.number, &subject, answers.into()).await;
    }
    Ok(Loaded { engine, corrections, snapshot_bytes, logged_bytes, has_changed: record_bytes > 0 })
}
