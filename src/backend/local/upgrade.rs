//! Turns a folder of format 1 into one of today's format, in one commit.

use anyhow::Context;
use serde::Deserialize;

use super::database::Database;
use super::folder::Folder;
use super::recover::each_shard;
use crate::backend::feed::{Lines, split_lines};
use crate::backend::format_1::{Doubts, Replay, Tail};
use crate::backend::request::home_of;
use crate::engine::Command;
use crate::limits::Limits;

const NO_REPLAY: &str =
    "its command log does not replay; start the version that wrote it, stop that with SIGTERM, and try again";

/// What format 1's checkpoint says the commands were accepted under.
#[derive(Deserialize)]
struct OldCheckpoint {
    shards: usize,
    limits: Limits,
}

/// Nothing is written until all of the store has been read.
pub(super) fn upgrade(folder: &Folder, inspected: Database) -> anyhow::Result<()> {
    let (checkpoint, extent) = (inspected.checkpoint()?, inspected.extent()?);
    let OldCheckpoint { shards, limits } = inspected.checkpoint_as()?;
    let in_snapshot = || Folder::damage_in_snapshot(&checkpoint);
    let (snapshot, commands) = (folder.read_snapshot(&checkpoint).with_context(in_snapshot)?, inspected.log()?);
    let parts = each_shard(shards, |shard| {
        let is_ours = |doc: &str| home_of(doc, shards) == shard;
        let mut replay = Replay::start(&snapshot, is_ours, &limits, Tail::Accepted).with_context(in_snapshot)?;
        replay_commands(&mut replay, &commands, shard).context(NO_REPLAY)?;
        Ok(replay.snapshot(shard == 0))
    });
    let mut parts = vec![parts?.concat()];
    if let Some(mut doubts) = Doubts::about(&parts[0])? {
        let mut cursor = extent.oldest_cursor;
        while cursor < extent.last_id {
            for batch in inspected.events_after(cursor, 1 << 20)? {
                split_lines(&batch.lines).for_each(|line| doubts.hear(line.json));
                cursor = batch.last_id;
            }
        }
        parts.push(doubts.into_records());
    }
    drop(inspected);
    let (database, checkpoint) = (folder.open_for_writing()?, checkpoint.next(&parts, extent.last_group));
    folder.write_snapshot(&parts, &checkpoint)?;
    folder.mark_as_current_format()?;
    folder.move_to_snapshot(&database, &checkpoint)?;
    tracing::info!(format = checkpoint.format, "upgraded the store; earlier versions can no longer open it");
    Ok(())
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
