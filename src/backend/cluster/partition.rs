//! One partition on the worker that owns it: take it over, follow the input log, and let it go.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use async_nats::{HeaderMap, Subject};
use bytes::Bytes;
use tokio::task::block_in_place;
use tokio_util::sync::CancellationToken;

use super::jetstream::{
    BATCH_BYTES, BATCH_MESSAGES_MAX, Committed, Delivery, EventMessage, JetStream, Progress, Reader, SnapshotRef,
};
use super::members::Member;
use super::split::split_event;
use super::{pack, unavailable};
use crate::backend::cluster::may_reply_to;
use crate::backend::debt::SnapshotDebt;
use crate::backend::feed::{Lines, split_lines};
use crate::backend::request::{Inspection, Request, Response};
use crate::backend::snapshot;
use crate::engine::Engine;
use crate::error::{Code, Error, Result};

/// What is applied before a commit, so that replies keep coming while a backlog is worked off.
const TURN_MAX: Duration = Duration::from_millis(50);
/// An object this old that no input names was left by a worker that died.
const ORPHAN_AGE: Duration = Duration::from_secs(3600);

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
pub(super) async fn hold(member: Arc<Member>, number: usize, handle: Arc<Handle>) {
    while !handle.release.is_cancelled() {
        let owning = async { Owner::take_over(&member, number, &handle).await?.follow().await };
        if let Err(fault) = owning.await {
            tracing::warn!(partition = number, fault = format!("{fault:#}"), "the partition starts over");
            handle.release.run_until_cancelled(tokio::time::sleep(Duration::from_millis(200))).await;
        }
        handle.epoch.store(0, Ordering::Relaxed);
    }
}

struct Owner<'a> {
    member: &'a Member,
    store: &'a Arc<JetStream>,
    number: usize,
    handle: &'a Handle,
    subject: String,
    committed: Committed<Progress>,
    engine: Engine,
    /// The last input that the engine has seen.
    applied: u64,
    debt: SnapshotDebt,
    /// A command since the snapshot may have changed the state.
    has_changed: bool,
    /// Objects that input since the snapshot refers to.
    objects: Vec<String>,
}

/// A reply subject, and the numbered answers that go to it.
type Answers = (String, Vec<(u64, Result<Response>)>);

/// What some input has produced, and is not yet published.
#[derive(Default)]
struct Turn {
    /// Each with its input's sequence, and its own number from 1 among that input's events.
    events: Vec<(u64, usize, EventMessage)>,
    answers: Vec<Answers>,
    /// The last message lists matches, whose cursor is that of the commit.
    lists_matches: bool,
}

impl<'a> Owner<'a> {
    /// Waits until no other live worker has the partition. A lease only decides who tries; the record decides who has.
    async fn take_over(member: &'a Member, number: usize, handle: &'a Handle) -> anyhow::Result<Self> {
        let (store, subject) = (&member.store, member.store.record_subject(number));
        let mut changes = member.changes();
        let mut committed = loop {
            let committed = store.read_record::<Progress>(&subject).await?;
            if member.may_take_from(committed.record.owner.as_deref()) {
                break committed;
            }
            if handle.release.run_until_cancelled(changes.changed()).await.is_none() {
                bail!("it was reassigned before its last owner let go");
            }
        };
        (committed.record.owner, committed.record.epoch) = (Some(member.id.clone()), committed.record.epoch + 1);
        committed.sequence = store.commit(&subject, committed.sequence, &committed.record, &[]).await?;
        let (SnapshotRef { object, input }, settings) = (committed.record.snapshot.clone(), &member.settings);
        let (mut engine, mut bytes) = (Engine::new(settings.strategy, store.layout.limits.clone()), Vec::new());
        if let Some(name) = &object {
            bytes =
                store.state.get(name, usize::MAX).await?.with_context(|| format!("its snapshot {name} is missing"))?;
            block_in_place(|| snapshot::restore(&bytes, &mut engine, |_| true))
                .with_context(|| format!("its snapshot {name} is damaged"))?;
        }
        tracing::info!(partition = number, epoch = committed.record.epoch, "took over");
        handle.epoch.store(committed.record.epoch, Ordering::Relaxed);
        let debt = SnapshotDebt::new(member.snapshot_after_bytes(), bytes.len() as u64, 0);
        Ok(Self {
            member,
            store,
            number,
            handle,
            subject,
            committed,
            engine,
            applied: input,
            debt,
            has_changed: false,
            objects: Vec::new(),
        })
    }

    async fn follow(mut self) -> anyhow::Result<()> {
        let subjects = vec![self.store.input_subject(Some(self.number)), self.store.input_subject(None)];
        let mut reader = Reader::new(&self.store.context, &self.store.input, subjects, self.applied);
        while let Some(deliveries) = self.handle.release.run_until_cancelled(reader.next()).await {
            let mut deliveries = deliveries.into_iter();
            while deliveries.len() > 0 {
                let (mut turn, start) = (Turn::default(), Instant::now());
                while let Some(delivery) =
                    (!turn.lists_matches && start.elapsed() < TURN_MAX).then(|| deliveries.next()).flatten()
                {
                    self.apply(delivery, &mut turn).await?;
                }
                self.publish(turn).await?;
                self.handle.lag.store(reader.lag + deliveries.len() as u64, Ordering::Relaxed);
            }
            if self.debt.is_due() {
                self.snapshot().await?;
            }
        }
        // With a snapshot the next owner has nothing to replay, also if it is of another version.
        if self.has_changed {
            self.snapshot().await?;
        }
        self.commit(Progress { owner: None, ..self.committed.record.clone() }, &[]).await?;
        tracing::info!(partition = self.number, "let go");
        self.member.announce().await;
        Ok(())
    }

    async fn commit(&mut self, record: Progress, events: &[EventMessage]) -> anyhow::Result<()> {
        let sequence = self.store.commit(&self.subject, self.committed.sequence, &record, events).await?;
        self.committed = Committed { record, sequence };
        Ok(())
    }

    /// Records that a line of the input is never to be run, by this owner or a later one.
    async fn skip(&mut self, place: (u64, usize)) -> anyhow::Result<()> {
        let mut record = self.committed.record.clone();
        record.skipped.push(place);
        self.commit(record, &[]).await
    }

    async fn apply(&mut self, Delivery { sequence, message }: Delivery, turn: &mut Turn) -> anyhow::Result<()> {
        const WHOLE: usize = usize::MAX;
        let (is_skipped, is_replay) =
            (self.committed.record.skipped.contains(&(sequence, WHOLE)), sequence <= self.committed.record.input);
        let body = if is_skipped { Some(Bytes::new()) } else { pack::disclose(&message, &self.store.state).await? };
        if body.is_none() {
            if is_replay {
                bail!("the object of input {sequence} is missing");
            }
            tracing::error!(partition = self.number, sequence, "skipping input whose object is missing");
            self.skip((sequence, WHOLE)).await?;
        }
        self.objects.extend(
            pack::header(&message, pack::OBJECT)
                .filter(|name| name.starts_with(&format!("{}.", self.number)))
                .map(Into::into),
        );
        let reply_to = pack::header(&message, pack::REPLY_TO)
            .filter(|subject| sequence > self.committed.record.answered && may_reply_to(subject));
        let (body, start, mut lines) = (body.unwrap_or_default(), Instant::now(), Lines::default());
        let answers = match block_in_place(|| self.run(sequence, &body, reply_to.is_some(), &mut lines)) {
            Ok(answers) => answers,
            Err(line) => {
                self.skip((sequence, line)).await?;
                bail!("line {line} of input {sequence} panicked the engine, and is skipped from now on");
            }
        };
        self.debt.add(body.len() + 128, start.elapsed());
        self.applied = sequence;
        turn.lists_matches = answers.iter().any(|(_, answer)| matches!(answer, Ok(Response::Matches(..))));
        turn.answers.extend(reply_to.map(|subject| (subject.to_owned(), answers)));
        if !is_replay && lines.count > 0 {
            let is_light = lines.bytes.len() < 64 << 10;
            let collect = || self.collect_events(sequence, lines.bytes.into(), turn);
            if is_light { collect() } else { block_in_place(collect) }
        }
        Ok(())
    }

    /// The answers, or the index of the line that panicked.
    fn run(
        &mut self,
        sequence: u64,
        body: &[u8],
        is_awaited: bool,
        lines: &mut Lines,
    ) -> Result<Vec<(u64, Result<Response>)>, usize> {
        let (record, mut answers) = (&self.committed.record, Vec::new());
        for (index, line) in body.split(|&byte| byte == b'\n').enumerate() {
            let Some((number, request)) = pack::read_request(line) else { continue };
            let answer = match request {
                _ if record.skipped.contains(&(sequence, index)) => {
                    Err(Error::new(Code::Internal, "this request hit a bug, and was not applied"))
                }
                Err(error) => Err(error),
                Ok(request) if !is_awaited && !request.is_write() => continue,
                Ok(Request::Inspect(Inspection::Matches(..))) if sequence <= record.input => {
                    Err(unavailable("its partition has just moved"))
                }
                Ok(request) => {
                    self.has_changed |= request.lasting_command().is_some();
                    match request.run(&mut self.engine, lines) {
                        Err(error) if error.code() == Code::Internal => return Err(index),
                        answer => answer,
                    }
                }
            };
            answers.push((number, answer));
        }
        Ok(answers)
    }

    fn collect_events(&self, sequence: u64, lines: Bytes, turn: &mut Turn) {
        // A last owner may have got part of the way through the first input after its commit.
        let published = if sequence == self.committed.record.input + 1 { self.committed.record.offset } else { 0 };
        let messages = split_lines(&lines).flat_map(|line| {
            let subject = Subject::from(format!("{}.events.{}.{}", self.store.prefix, line.subscription, line.doc));
            let parts = split_event(lines.slice_ref(line.json), self.store.layout.message_bytes_max);
            parts.into_iter().map(move |json| EventMessage { subject: subject.clone(), json })
        });
        turn.events.extend((1..).zip(messages).skip(published).map(|(number, message)| (sequence, number, message)));
    }

    /// Commits the events, in as many batches as they need, and then answers.
    async fn publish(&mut self, turn: Turn) -> anyhow::Result<()> {
        let (mut events, answered) = (turn.events.into_iter(), self.committed.record.input);
        if self.applied <= answered && !turn.answers.is_empty() {
            // A replay has nothing to publish, but its answers too must wait for proof of ownership.
            self.commit(self.committed.record.clone(), &[]).await?;
        }
        while self.applied > self.committed.record.input {
            let (mut batch, mut bytes, mut record) =
                (Vec::new(), 0, Progress { answered, ..self.committed.record.clone() });
            while let Some((sequence, number, message)) =
                (batch.len() + 1 < BATCH_MESSAGES_MAX && bytes < BATCH_BYTES).then(|| events.next()).flatten()
            {
                (record.input, record.offset, bytes) = (sequence - 1, number, bytes + message.json.len());
                batch.push(message);
            }
            if events.len() == 0 {
                (record.input, record.offset) = (self.applied, 0);
            }
            self.commit(record, &batch).await?;
        }
        for (subject, mut answers) in turn.answers {
            let (mut body, mut headers) = (Vec::new(), HeaderMap::new());
            for (number, answer) in &mut answers {
                if let Ok(Response::Matches(_, cursor)) = answer {
                    *cursor = self.committed.sequence;
                }
                pack::write_answer(*number, answer, &mut body);
            }
            let sent = async {
                let payload = pack::enclose(
                    body,
                    self.store.layout.message_bytes_max,
                    &self.store.transfer,
                    "answer",
                    &mut headers,
                )
                .await?;
                anyhow::Ok(
                    self.store
                        .client
                        .publish_with_headers(format!("{subject}.{}", self.number), headers, payload)
                        .await?,
                )
            };
            if let Err(fault) = sent.await {
                tracing::warn!(fault = format!("{fault:#}"), "answers could not be sent");
            }
        }
        Ok(())
    }

    /// Moves the snapshot up to the commit, and trims what it covers.
    async fn snapshot(&mut self) -> anyhow::Result<()> {
        // A replay that has not reached the commit yet has nothing new to record.
        if self.applied < self.committed.record.input {
            return Ok(());
        }
        let (mut record, family, mut size) = (self.committed.record.clone(), self.number.to_string(), 0);
        if self.has_changed {
            let bytes = block_in_place(|| snapshot::encode(&self.engine, true));
            match self.store.state.put(&family, &bytes[..]).await {
                Ok(name) => self.objects.extend(record.snapshot.object.replace(name)),
                Err(fault) => {
                    tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be stored");
                    return Ok(());
                }
            }
            size = bytes.len() as u64;
        }
        record.snapshot.input = self.applied;
        record.skipped.retain(|&(sequence, _)| sequence > self.applied);
        self.commit(record, &[]).await?;
        tracing::debug!(partition = self.number, bytes = size, "stored a snapshot");
        (self.debt, self.has_changed) = (SnapshotDebt::new(self.member.snapshot_after_bytes(), size, 0), false);
        let (store, covered, subject) = (self.store.clone(), self.applied, self.store.input_subject(Some(self.number)));
        let (mut spent, current) = (std::mem::take(&mut self.objects), self.committed.record.snapshot.object.clone());
        let (record_subject, epoch) = (self.subject.clone(), self.committed.record.epoch);
        let is_caught_up = self.handle.lag.load(Ordering::Relaxed) == 0;
        tokio::spawn(async move {
            let _ = store.input.purge().filter(subject).sequence(covered + 1).await;
            let orphans = store.state.older_than(&family, ORPHAN_AGE).await.unwrap_or_default();
            // This worker may have been paused meanwhile, and one of them be a later owner's snapshot.
            if is_caught_up
                && store.read_record::<Progress>(&record_subject).await.is_ok_and(|latest| latest.record.epoch == epoch)
            {
                spent.extend(orphans);
            }
            for name in spent.iter().filter(|&name| Some(name) != current.as_ref()) {
                store.state.delete(name).await;
            }
        });
        Ok(())
    }
}
