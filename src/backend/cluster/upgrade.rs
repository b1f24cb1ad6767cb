//! Turns a partition of format 1 into one of today's format, in one commit.

use anyhow::{Context, bail};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;

use super::health::{Lost, Strain};
use super::jetstream::{
    Attempt, Committed, Delivery, EventMessage, JetStream, Progress, Reader, SnapshotRef, TakenOver, last_message,
    last_sequence, name_of,
};
use super::ledger::{Ledger, LogEntry, snapshot_family};
use super::load::read_object;
use super::pack;
use super::split::event_messages;
use crate::backend::feed::{Lines, split_lines};
use crate::backend::format_1::{Doubts, Replay, Tail};
use crate::error::Code;

/// In `skipped`, in place of the index of a line.
const WHOLE_MESSAGE: usize = usize::MAX;

/// Format 1's commit record, which is on the subject of the marker.
#[derive(Clone, Default, Serialize, Deserialize)]
struct OldProgress {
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

/// A marker with nothing out yet. It keeps the old record, and old workers cannot read it.
#[derive(Serialize, Deserialize)]
struct Fence {
    epoch: u64,
    entry: u64,
    format_1: OldProgress,
}

struct Upgrade<'a> {
    store: &'a JetStream,
    number: usize,
    epoch: u64,
    old: Committed<OldProgress>,
    replay: Replay,
    /// The last input that has been replayed.
    input: u64,
    unpublished: Vec<EventMessage>,
    spent_objects: Vec<String>,
}

/// Replays all that workers of format 1 appended, under their rules. Some partitions had not reached the end of it, and
/// they must agree with the others on which subscriptions were refused.
pub(super) async fn upgrade(ledger: &mut Ledger) -> anyhow::Result<()> {
    let (store, number, epoch) = (ledger.store.clone(), ledger.number, ledger.progress().epoch);
    let old = fence(&store, number, epoch, read_old_progress(&store, number, epoch).await?).await?;
    let OldSnapshotRef { object, input } = old.record.snapshot.clone();
    let snapshot = match &object {
        Some(name) => read_object(&store, name, "its snapshot").await?,
        None => Vec::new(),
    };
    let replay = block_in_place(|| Replay::start(&snapshot, |_| true, &store.layout.limits, Tail::Asked));
    let replay = replay.context("its snapshot is damaged")?;
    let (unpublished, spent_objects) = (Vec::new(), object.into_iter().collect());
    let mut upgrade = Upgrade { store: &store, number, epoch, old, replay, input, unpublished, spent_objects };
    upgrade.replay_input().await?;
    let object = Some(store.state.put(&snapshot_family(number), &upgrade.snapshot().await?[..]).await?);
    let Upgrade { old, input, unpublished, spent_objects, .. } = upgrade;
    let (input, snapshot) = (input.max(old.record.input), SnapshotRef { object, log: ledger.committed.sequence });
    let entry = LogEntry { events: unpublished, objects: spent_objects, ..LogEntry::default() };
    ledger.commit_entry(Progress { input, snapshot, is_of_format_1: false, ..ledger.progress() }, &entry).await?;
    tracing::info!(partition = number, "upgraded from format 1");
    Ok(())
}

async fn read_old_progress(store: &JetStream, number: usize, epoch: u64) -> anyhow::Result<Committed<OldProgress>> {
    let subject = store.record_subject(number);
    let Some(message) = last_message(&store.events, &subject).await? else {
        // Without a record, the state is what the whole input gives.
        if store.input.get_info().await?.state.first_sequence > 1 && !store.accepts_loss {
            bail!(Lost(format!("its commit record in {} is missing", name_of(&store.events))));
        }
        return Ok(Committed::default());
    };
    let record = match serde_json::from_slice::<Fence>(&message.payload) {
        Ok(fence) if fence.epoch > epoch => bail!(TakenOver),
        Ok(fence) => Ok(fence.format_1),
        Err(_) => serde_json::from_slice(&message.payload),
    };
    Ok(Committed { record: record.with_context(|| format!("{subject} is damaged"))?, sequence: message.sequence })
}

/// Stores the record in place of the one at its sequence.
async fn fence(
    store: &JetStream,
    number: usize,
    epoch: u64,
    Committed { record, sequence }: Committed<OldProgress>,
) -> anyhow::Result<Committed<OldProgress>> {
    let json = serde_json::to_vec(&Fence { epoch, entry: 0, format_1: record.clone() })?;
    let attempt = Attempt::without_events(store.record_subject(number), json, sequence);
    Ok(Committed { record, sequence: store.follow(&store.events, attempt, &Strain::default()).await?.sequence()? })
}

impl Upgrade<'_> {
    async fn replay_input(&mut self) -> anyhow::Result<()> {
        let (store, committed) = (self.store, self.old.record.input);
        let subjects = vec![store.input_subject(Some(self.number)), store.input_subject(None)];
        let last = store.layout.format_1_input.unwrap_or(0).max(committed);
        let last_stored = last_sequence(&store.input, &subjects).await?;
        let mut reader = Reader::new(&store.api, &store.input, subjects, self.input);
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
            let mut skipping = self.old.clone();
            skipping.record.skipped.push((sequence, index));
            fence(self.store, self.number, self.epoch, skipping).await?;
            bail!("line {index} of input {sequence} panicked the engine, and is skipped from now on");
        }
        if sequence > old.input {
            let published = if sequence == old.input + 1 { old.offset } else { 0 };
            let lines = Bytes::from(lines.bytes);
            let messages = split_lines(&lines).flat_map(|line| event_messages(self.store, &lines, &line));
            self.unpublished.extend(messages.skip(published));
        }
        Ok(())
    }

    async fn snapshot(&mut self) -> anyhow::Result<Vec<u8>> {
        let (store, mut snapshot) = (self.store, block_in_place(|| self.replay.snapshot(true)));
        let Some(mut doubts) = block_in_place(|| Doubts::about(&snapshot))? else { return Ok(snapshot) };
        // Commit records are read too, since the last of ours is sure to stay, and the last event is not.
        let subjects = vec![store.all_events_subject(), store.record_subject(self.number)];
        let mut reader = Reader::new(&store.api, &store.events, subjects, 0);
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
