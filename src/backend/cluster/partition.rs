//! One partition on the worker that owns it: load it, follow the input, and let it go.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use bytes::Bytes;
use tokio::task::{block_in_place, spawn_blocking};
use tokio_util::sync::CancellationToken;

use super::answers::TaggedResponse;
use super::claim::wait_until_free;
use super::jetstream::{Delivery, PROTOCOL, Reader, TakenOver};
use super::ledger::{Ledger, read_snapshot};
use super::pack;
use super::roster::Roster;
use super::split::event_messages;
use super::turn::{Answered, Turn, send_answers};
use super::unavailable::unavailable;
use crate::backend::Settings;
use crate::backend::debt::SnapshotDebt;
use crate::backend::feed::Lines;
use crate::backend::threads::lock;
use crate::engine::{Engine, Recovery};
use crate::error::{Code, Error};

/// What is applied before a commit, so that replies keep coming while a backlog is worked off.
const TURN_MAX: Duration = Duration::from_millis(50);
/// Roughly what JetStream stores for a message beside its body.
const MESSAGE_BYTES: usize = 128;

/// What others can see of a partition that this worker is to have.
#[derive(Default)]
pub(super) struct Handle {
    pub release: CancellationToken,
    /// 0 until it is taken over.
    pub epoch: AtomicU64,
    /// Input messages that wait.
    pub lag: AtomicU64,
}

/// Keeps the partition until it is released. After any fault it starts again from what JetStream holds.
/// Fails if its last snapshot did. The caller then frees the partition, since no write depends on that snapshot.
pub(super) async fn hold(roster: &Roster, settings: &Settings, number: usize, handle: &Handle) -> anyhow::Result<()> {
    while let Some(vacancy) = handle.release.run_until_cancelled(wait_until_free(roster, number)).await {
        let serving = async {
            let mut owner = Owner::load(vacancy?.claim(roster).await?, settings, handle).await?;
            owner.follow().await.map(|()| owner)
        };
        match serving.await {
            Ok(owner) => {
                return match owner.take_last_snapshot().await {
                    Err(fault) if fault.is::<TakenOver>() => Ok(()),
                    outcome => outcome.context("the last snapshot failed; every answered write is in the log"),
                };
            }
            Err(fault) => {
                handle.epoch.store(0, Ordering::Relaxed);
                tracing::warn!(partition = number, fault = format!("{fault:#}"), "the partition starts over");
                handle.release.run_until_cancelled(tokio::time::sleep(Duration::from_millis(200))).await;
            }
        }
    }
    Ok(())
}

struct Owner<'a> {
    ledger: Ledger,
    handle: &'a Handle,
    /// Only this task uses it, but on other threads too.
    engine: Arc<Mutex<Engine>>,
    /// The last input that the engine has seen.
    applied: u64,
    /// This partition's share of the setting, which is for the whole state.
    snapshot_after_bytes: u64,
    debt: SnapshotDebt,
    /// The state is not that of the snapshot.
    has_changed: bool,
}

impl<'a> Owner<'a> {
    /// Reads the state, finishes what the last owner may have left undone, and announces the answers that this version
    /// gives differently.
    async fn load(mut ledger: Ledger, settings: &Settings, handle: &'a Handle) -> anyhow::Result<Self> {
        let (store, progress) = (ledger.store.clone(), ledger.progress());
        let snapshot = read_snapshot(&store, progress.snapshot.object.as_deref()).await?;
        let mut entries = ledger.read_entries().await?;
        let (engine, events) = block_in_place(|| {
            let mut recovery = Recovery::default();
            recovery.read(&snapshot, |_| true).context("its snapshot is damaged")?;
            for entry in &entries {
                recovery.read(&entry.records, |_| true).context("its log is damaged")?;
            }
            anyhow::Ok(Engine::recover(recovery, settings.engine.clone())?)
        })?;
        let engine = Arc::new(Mutex::new(engine));
        let snapshot_after_bytes = settings.snapshot_after_bytes.div_ceil(store.layout.partitions as u64);
        let mut debt = SnapshotDebt::new(snapshot_after_bytes, snapshot.len() as u64);
        entries.iter().for_each(|entry| debt.add(entry.records.len() + MESSAGE_BYTES));
        let has_changed = entries.iter().any(|entry| !entry.records.is_empty());
        if let Some(last) = entries.pop() {
            if let Some(published) = progress.published {
                ledger.publish_from(progress.clone(), &last.events, published).await?;
            }
            for (subject, answers) in last.answers {
                send_answers(&store, ledger.number, &subject, answers.into()).await;
            }
        }
        let changed_answers = events.len();
        tracing::info!(partition = ledger.number, epoch = progress.epoch, changed_answers, "took over");
        let mut this =
            Self { ledger, handle, engine, applied: progress.input, snapshot_after_bytes, debt, has_changed };
        if changed_answers > 0 {
            let turn = Turn { events: event_messages(&store, Lines::of(&events)), ..Turn::default() };
            this.finish(turn, progress.input).await?;
        }
        handle.epoch.store(progress.epoch, Ordering::Relaxed);
        Ok(this)
    }

    /// Returns when the partition is released.
    async fn follow(&mut self) -> anyhow::Result<()> {
        let store = self.ledger.store.clone();
        let mut reader =
            Reader::new(&store.context, &store.input, store.input_subjects(self.ledger.number), self.applied);
        while let Some(deliveries) = self.handle.release.run_until_cancelled(reader.next()).await {
            let mut deliveries = deliveries.into_iter();
            while deliveries.len() > 0 {
                let (mut turn, before, start) = (Turn::default(), self.applied, Instant::now());
                for delivery in deliveries.by_ref() {
                    self.apply(delivery, &mut turn).await?;
                    if turn.lists_matches || start.elapsed() >= TURN_MAX {
                        break;
                    }
                }
                self.finish(turn, before).await?;
                self.handle.lag.store(reader.lag + deliveries.len() as u64, Ordering::Relaxed);
            }
            if self.debt.is_due() {
                match self.store_snapshot().await {
                    Ok(stored) => self.commit_snapshot(stored).await?,
                    Err(fault) => tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be stored"),
                }
            }
        }
        Ok(())
    }

    /// With it, the next owner has no log to read.
    async fn take_last_snapshot(mut self) -> anyhow::Result<()> {
        if !self.ledger.has_entries() {
            return Ok(());
        }
        let stored = self.store_snapshot().await?;
        self.commit_snapshot(stored).await
    }

    /// `before` is the last input before the turn's.
    async fn finish(&mut self, turn: Turn, before: u64) -> anyhow::Result<()> {
        let records = lock(&self.engine).take_log();
        self.has_changed |= !records.is_empty();
        // A snapshot trims both the input and the log, and is due when either has grown long.
        self.debt.add(records.len().max(turn.input_bytes));
        turn.finish(&mut self.ledger, before, self.applied, records).await
    }

    /// Records that a line of the input is never to be run, by this owner or a later one.
    async fn skip(&mut self, place: (u64, usize)) -> anyhow::Result<()> {
        let mut record = self.ledger.progress();
        record.skipped.push(place);
        self.ledger.commit(record, Arc::default()).await
    }

    async fn apply(&mut self, Delivery { sequence, message }: Delivery, turn: &mut Turn) -> anyhow::Result<()> {
        let store = self.ledger.store.clone();
        let body = pack::disclose(&message, &store.state).await?.unwrap_or_else(|| {
            tracing::error!(partition = self.ledger.number, sequence, "skipping input whose object is missing");
            Bytes::new()
        });
        turn.objects.extend(pack::object_of_partition(&message, self.ledger.number));
        let (answers, lines) = if pack::header(&message, pack::SENDER_PROTOCOL).is_none() {
            (refusals_for_format_1(&body), Lines::default())
        } else {
            let (engine, body) = (self.engine.clone(), body.clone());
            let skipped = self.ledger.committed.record.skipped.iter();
            let skipped: Vec<_> = skipped.filter_map(|&(own, line)| (own == sequence).then_some(line)).collect();
            // `block_in_place` would hand the runtime's work to another thread each time, and under load start dozens.
            match spawn_blocking(move || run(&mut lock(&engine), &body, &skipped)).await? {
                Ok(outcome) => outcome,
                Err(line) => {
                    self.skip((sequence, line)).await?;
                    bail!("line {line} of input {sequence} panicked the engine, and is skipped from now on");
                }
            }
        };
        turn.input_bytes += body.len() + MESSAGE_BYTES;
        self.applied = sequence;
        turn.has_writes |= answers.iter().any(|answered| answered.is_write);
        turn.lists_matches =
            answers.iter().any(|answered| matches!(answered.answer, Ok(TaggedResponse::Matches { .. })));
        let reply_to = pack::header(&message, pack::REPLY_TO).filter(|subject| pack::may_reply_to(subject));
        turn.answers.extend(reply_to.map(|subject| (subject.to_owned(), answers)));
        let is_light = lines.bytes.len() < 64 << 10;
        let messages = || event_messages(&store, lines);
        turn.events.extend(if is_light { messages() } else { block_in_place(messages) });
        Ok(())
    }

    /// The object's name and size, unless the last snapshot still has the state.
    async fn store_snapshot(&mut self) -> anyhow::Result<Option<(String, usize)>> {
        if !self.has_changed {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        block_in_place(|| lock(&self.engine).snapshot_into(&mut bytes, true));
        Ok(Some((self.ledger.store.state.put(&self.ledger.number.to_string(), &bytes[..]).await?, bytes.len())))
    }

    async fn commit_snapshot(&mut self, stored: Option<(String, usize)>) -> anyhow::Result<()> {
        let ((object, bytes), is_caught_up) = (stored.unzip(), self.handle.lag.load(Ordering::Relaxed) == 0);
        self.ledger.commit_snapshot(object, self.applied, is_caught_up).await?;
        tracing::debug!(partition = self.ledger.number, bytes, "stored a snapshot");
        self.debt = SnapshotDebt::new(self.snapshot_after_bytes, bytes.unwrap_or(0) as u64);
        self.has_changed = false;
        Ok(())
    }
}

/// The answers and events of a message, or the index of the line that panicked.
fn run(engine: &mut Engine, body: &[u8], skipped: &[usize]) -> Result<(Vec<Answered>, Lines), usize> {
    let (mut answers, mut lines) = (Vec::new(), Lines::default());
    for (index, number, request) in pack::read_requests(body) {
        let is_write = request.as_ref().is_ok_and(|request| request.is_write());
        let answer = if skipped.contains(&index) {
            Err(Error::new(Code::Internal, "this request hit a bug, and was not applied"))
        } else {
            match request.and_then(|request| request.run(engine, &mut lines)) {
                Err(error) if error.code() == Code::Internal => return Err(index),
                answer => answer.map(Into::into),
            }
        };
        answers.push(Answered { number, is_write, answer });
    }
    Ok((answers, lines))
}

/// For a worker of format 1 that was paused all through the upgrade. Of all answers, it can read only a refusal.
fn refusals_for_format_1(body: &[u8]) -> Vec<Answered> {
    let reason = format!("the cluster has been upgraded to protocol {PROTOCOL}, and this worker speaks 1; replace it");
    let refuse = |(_, number, _)| Answered { number, is_write: false, answer: Err(unavailable(&reason)) };
    pack::read_requests(body).map(refuse).collect()
}
