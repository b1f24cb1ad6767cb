//! Turns a folder of format 1 into one of today's format, in one commit.

use std::io::Read;

use anyhow::Context;
use serde::Deserialize;

use super::database::{Checkpoint, Database};
use super::folder::Folder;
use super::snapshot_file::SnapshotFile;
use crate::backend::feed::{Lines, split_lines};
use crate::backend::format_1::{Doubts, Replay, Tail};
use crate::backend::resources::each_shard;
use crate::engine::Command;
use crate::limits::Limits;
use crate::record::home_of;

const NO_REPLAY: &str =
    "its command log does not replay; start the version that wrote it, stop that with SIGTERM, and try again";

/// What format 1's checkpoint says the commands were accepted under.
#[derive(Deserialize)]
struct OldCheckpoint {
    shards: usize,
    limits: Limits,
}

/// The store's state as a snapshot of today's format. Nothing is written, so a full disk can still be read.
pub(super) fn convert(folder: &Folder, inspected: &Database) -> anyhow::Result<Vec<u8>> {
    let (checkpoint, cursors) = (inspected.checkpoint()?, inspected.kept_events(|_| {})?.cursors);
    let OldCheckpoint { shards, limits } = inspected.checkpoint_as()?;
    let in_snapshot = || Folder::damage_in_snapshot(&checkpoint);
    let (mut snapshot, mut commands) = (Vec::new(), Vec::new());
    folder
        .open_snapshot(&checkpoint)
        .and_then(|mut file| Ok(file.read_to_end(&mut snapshot)?))
        .with_context(in_snapshot)?;
    inspected.each_group(|_, group| {
        commands.extend_from_slice(group);
        Ok(())
    })?;
    let parts = each_shard(shards, |shard| {
        let is_ours = |doc: &str| home_of(doc, shards) == shard;
        let mut replay = Replay::start(&snapshot, is_ours, &limits, Tail::Accepted).with_context(in_snapshot)?;
        replay_commands(&mut replay, &commands, shard).context(NO_REPLAY)?;
        Ok(replay.snapshot(shard == 0))
    });
    let mut converted = parts?.concat();
    if let Some(mut doubts) = Doubts::about(&converted)? {
        let mut cursor = cursors.oldest;
        while cursor < cursors.last_id {
            for batch in inspected.events_after(cursor, 1 << 20)? {
                split_lines(&batch.lines).for_each(|line| doubts.hear(line.json));
                cursor = batch.last_id;
            }
        }
        converted.extend(doubts.into_records());
    }
    Ok(converted)
}

/// Puts the converted snapshot in the place of all groups up to `last_group`, and returns the new checkpoint.
pub(super) fn upgrade(
    folder: &Folder,
    database: &Database,
    converted: &[u8],
    last_group: u64,
) -> anyhow::Result<Checkpoint> {
    let checkpoint = database.checkpoint()?.next(converted.len() as u64, last_group);
    let file = SnapshotFile::create(folder.snapshot_path(checkpoint.snapshot));
    file.add(converted);
    file.finish()?;
    folder.mark_as_current_format()?;
    folder.move_to_snapshot(database, &checkpoint)?;
    tracing::info!(format = checkpoint.format, "upgraded the store; earlier versions can no longer open it");
    Ok(checkpoint)
}

/// A line is the shard, or `*` for all, a space, and the command's JSON.
fn replay_commands(replay: &mut Replay, commands: &[u8], shard: usize) -> anyhow::Result<()> {
    let ours = shard.to_string();
    for line in std::str::from_utf8(commands)?.lines() {
        let (home, json) = line.split_once(' ').context("a line has no shard")?;
        if home == "*" || home == ours {
            replay.run(&Command::from_json(json)?.into(), &mut Lines::default())?;
        }
    }
    Ok(())
}
