//! From the store to engines: the snapshot, and then the commands since, replayed without events.

use std::io::Write;

use anyhow::{Context, anyhow};

use super::database::{Checkpoint, Database};
use super::folder::Folder;
use crate::backend::Settings;
use crate::backend::request::home_of;
use crate::backend::snapshot;
use crate::backend::threads::engine_thread;
use crate::engine::{Command, Engine};
use crate::limits::Limits;

/// A line of the command log: the shard, or `*` for all, a space, and the command's JSON.
pub(super) fn log_line(shard: Option<usize>, command: &Command) -> Vec<u8> {
    let mut line = Vec::with_capacity(256);
    let _ = match shard {
        Some(shard) => write!(line, "{shard} "),
        None => write!(line, "* "),
    };
    serde_json::to_writer(&mut line, command).expect("a command serialises to JSON");
    line.push(b'\n');
    line
}

/// The engines as they were under the checkpoint's settings, and how many bytes of commands were replayed.
pub(super) fn recover(
    folder: &Folder,
    database: &Database,
    checkpoint: &Checkpoint,
    settings: &Settings,
) -> anyhow::Result<(Vec<Engine>, u64)> {
    let in_snapshot = || format!("it is damaged: {}", Folder::snapshot_name(checkpoint.snapshot));
    let (snapshot, commands) = (folder.read_snapshot(checkpoint).with_context(in_snapshot)?, database.commands()?);
    let engines = each_shard(checkpoint.shards, |shard| {
        let mut engine =
            restored(&snapshot, shard, checkpoint.shards, &checkpoint.limits, settings).with_context(in_snapshot)?;
        replay(&mut engine, &commands, shard).context("its command log does not replay")?;
        Ok(engine)
    });
    Ok((engines?, commands.len() as u64))
}

/// Engines for today's settings, from a snapshot of those for others.
pub(super) fn rearrange(snapshot: &[u8], settings: &Settings) -> anyhow::Result<Vec<Engine>> {
    each_shard(settings.shards, |shard| restored(snapshot, shard, settings.shards, &settings.limits, settings))
}

fn restored(
    snapshot: &[u8],
    shard: usize,
    shards: usize,
    limits: &Limits,
    settings: &Settings,
) -> anyhow::Result<Engine> {
    let mut engine = Engine::new(settings.strategy, limits.clone());
    snapshot::restore(snapshot, &mut engine, |doc| home_of(doc, shards) == shard).map(|()| engine)
}

fn replay(engine: &mut Engine, commands: &[u8], shard: usize) -> anyhow::Result<()> {
    let ours = shard.to_string();
    for line in std::str::from_utf8(commands)?.lines() {
        let (home, json) = line.split_once(' ').context("a line has no shard")?;
        if home == "*" || home == ours {
            engine.apply(&Command::from_json(json)?)?;
        }
    }
    Ok(())
}

fn each_shard(count: usize, make: impl Fn(usize) -> anyhow::Result<Engine> + Sync) -> anyhow::Result<Vec<Engine>> {
    std::thread::scope(|scope| {
        let make = &make;
        let threads: Vec<_> = (0..count)
            .map(|shard| engine_thread(format!("recover-{shard}")).spawn_scoped(scope, move || make(shard)))
            .collect();
        let engines: Vec<_> =
            threads.into_iter().map(|thread| thread?.join().map_err(|_| anyhow!("recovery panicked"))?).collect();
        engines.into_iter().collect()
    })
}
