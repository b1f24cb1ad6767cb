//! Turns a partition of format 1 into one of today's format, in one commit.

use std::sync::Arc;

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;

use super::jetstream::{
    Committed, Delivery, EventMessage, JetStream, PROTOCOL, Progress, Reader, SnapshotRef, last_sequence,
};
use super::ledger::{Ledger, LogEntry, read_snapshot};
use super::pack;
use super::position::Position;
use super::split::event_messages;
use crate::backend::feed::Lines;
use crate::backend::format_1::{Doubts, Replay, Tail};
use crate::error::Code;

/// In `skipped`, in place of the index of a line.
const WHOLE_MESSAGE: usize = usize::MAX;

/// Format 1's commit record.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct OldProgress {
    pub owner: Option<String>,
    pub epoch: u64,
    /// The events of all input up to this sequence are published, and `offset` messages of the input that follows.
    input: u64,
    offset: usize,
    answered: u64,
    snapshot: OldSnapshotRef,
    /// By input sequence and line, the requests that no engine may run.
    #[serde(default)]
    skipped: Vec<(u64, usize)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct OldSnapshotRef {
    object: Option<String>,
    /// The input that it covers.
    input: u64,
}

struct Upgrade<'a> {
    store: &'a JetStream,
    number: usize,
    old: Committed<OldProgress>,
    replay: Replay,
    /// The last input that has been replayed.
    input: u64,
    unpublished: Vec<EventMessage>,
    spent_objects: Vec<String>,
}

/// Replays all that workers of format 1 appended, under their rules. Some partitions had not reached the end of it, and
/// they must agree with the others on which subscriptions were refused.
pub(super) async fn upgrade(
    store: Arc<JetStream>,
    number: usize,
    old: Committed<OldProgress>,
) -> anyhow::Result<Ledger> {
    let OldSnapshotRef { object, input } = old.record.snapshot.clone();
    let snapshot = read_snapshot(&store, object.as_deref()).await?;
    let replay = block_in_place(|| Replay::start(&snapshot, |_| true, &store.layout.limits, Tail::Asked));
    let replay = replay.context("its snapshot is damaged")?;
    let spent_objects = object.into_iter().collect();
    let mut upgrade = Upgrade { store: &store, number, old, replay, input, unpublished: Vec::new(), spent_objects };
    upgrade.replay_input().await?;
    let object = Some(store.state.put(&number.to_string(), &upgrade.snapshot().await?[..]).await?);
    let Upgrade { old: Committed { record: old, sequence }, input, unpublished, spent_objects, .. } = upgrade;
    let snapshot = SnapshotRef { object, log: 0 };
    let record = Progress { protocol: PROTOCOL, owner: old.owner, epoch: old.epoch, snapshot, ..Progress::default() };
    let mut ledger = Ledger::new(store, number, Committed { record, sequence });
    ledger
        .commit_entry(
            LogEntry { objects: spent_objects, ..LogEntry::default() },
            unpublished,
            None,
            Position { input: input.max(old.input), beyond: None },
        )
        .await?;
    tracing::info!(partition = number, "upgraded from format 1");
    Ok(ledger)
}

impl Upgrade<'_> {
    async fn replay_input(&mut self) -> anyhow::Result<()> {
        let (store, committed) = (self.store, self.old.record.input);
        let subjects = store.input_subjects(self.number);
        let last = store.layout.format_1_input.unwrap_or(0).max(committed);
        let last_stored = last_sequence(&store.input, &subjects).await?;
        let mut reader = Reader::new(&store.context, &store.input, subjects, self.input);
        while reader.cursor < last.min(last_stored) {
            for delivery in reader.next_stored().await? {
                let is_of_a_later_worker = pack::header(&delivery.message, pack::SENDER_PROTOCOL).is_some();
                if delivery.sequence > last || (delivery.sequence > committed && is_of_a_later_worker) {
                    return Ok(());
                }
                self.replay_message(delivery).await?;
            }
        }
        Ok(())
    }

    async fn replay_message(&mut self, Delivery { sequence, message }: Delivery) -> anyhow::Result<()> {
        let old = &self.old.record;
        self.input = sequence;
        if old.skipped.contains(&(sequence, WHOLE_MESSAGE)) {
            return Ok(());
        }
        let body = match pack::disclose(&message, &self.store.state).await? {
            Some(body) => body,
            None if sequence <= old.input => bail!("the object of input {sequence} is missing"),
            None => return Ok(()),
        };
        self.spent_objects.extend(pack::object_of_partition(&message, self.number));
        let mut lines = Lines::default();
        let is_skipped = |index| old.skipped.contains(&(sequence, index));
        if let Err(index) = block_in_place(|| run_requests(&mut self.replay, &body, is_skipped, &mut lines)) {
            let mut record = old.clone();
            record.skipped.push((sequence, index));
            self.store
                .commit(&self.store.record_subject(self.number), self.old.sequence, &record, Arc::default())
                .await?;
            bail!("line {index} of input {sequence} panicked the engine, and is skipped from now on");
        }
        if sequence > old.input {
            let published = if sequence == old.input + 1 { old.offset } else { 0 };
            self.unpublished.extend(event_messages(self.store, lines).into_iter().skip(published));
        }
        Ok(())
    }

    async fn snapshot(&mut self) -> anyhow::Result<Vec<u8>> {
        let (store, mut snapshot) = (self.store, block_in_place(|| self.replay.snapshot(true)));
        let Some(mut doubts) = block_in_place(|| Doubts::about(&snapshot))? else { return Ok(snapshot) };
        // Commit records are read too, since the last of ours is sure to stay, and the last event is not.
        let subjects = vec![store.all_events_subject(), store.record_subject(self.number)];
        let mut reader = Reader::new(&store.context, &store.events, subjects, 0);
        while reader.cursor < self.old.sequence {
            reader.next_stored().await?.iter().for_each(|delivery| doubts.hear(&delivery.message.payload));
        }
        self.unpublished.iter().for_each(|event| doubts.hear(&event.json));
        snapshot.extend(doubts.into_records());
        Ok(snapshot)
    }
}

/// Fails with the index of a line that panicked.
fn run_requests(
    replay: &mut Replay,
    body: &[u8],
    is_skipped: impl Fn(usize) -> bool,
    lines: &mut Lines,
) -> Result<(), usize> {
    for (index, _, request) in pack::read_requests(body) {
        let Some(request) = request.ok().filter(|_| !is_skipped(index)) else { continue };
        if replay.run(&request, lines).is_err_and(|error| error.code() == Code::Internal) {
            return Err(index);
        }
    }
    Ok(())
}
