//! From the store to engines: the snapshot, and then the records since. Any number of shards can share them out.

use anyhow::{Context, anyhow};

use super::database::Checkpoint;
use super::folder::Folder;
use crate::backend::Settings;
use crate::backend::request::home_of;
use crate::backend::threads::engine_thread;
use crate::engine::{Engine, Event, Recovery};

/// Each shard's engine, with the events for the answers that this version gives differently.
pub(super) fn recover(
    folder: &Folder,
    checkpoint: &Checkpoint,
    log: &[u8],
    settings: &Settings,
) -> anyhow::Result<Vec<(Engine, Vec<Event>)>> {
    let in_snapshot = || Folder::damage_in_snapshot(checkpoint);
    let snapshot = folder.read_snapshot(checkpoint).with_context(in_snapshot)?;
    each_shard(settings.shards, |shard| {
        let (mut recovery, is_ours) = (Recovery::default(), |doc: &str| home_of(doc, settings.shards) == shard);
        recovery.read(&snapshot, is_ours).with_context(in_snapshot)?;
        recovery.read(log, is_ours).context("it is damaged: the records in log.redb")?;
        let (mut engine, events) = Engine::recover(recovery, settings.engine.clone())?;
        if shard > 0 {
            engine.omit_subscriptions_from_log();
        }
        Ok((engine, events))
    })
}

pub(super) fn each_shard<T: Send>(
    count: usize,
    make: impl Fn(usize) -> anyhow::Result<T> + Sync,
) -> anyhow::Result<Vec<T>> {
    std::thread::scope(|scope| {
        let make = &make;
        let threads: Vec<_> = (0..count)
            .map(|shard| engine_thread(format!("recover-{shard}")).spawn_scoped(scope, move || make(shard)))
            .collect();
        let results: Vec<_> =
            threads.into_iter().map(|thread| thread?.join().map_err(|_| anyhow!("recovery panicked"))?).collect();
        results.into_iter().collect()
    })
}
