//! A partition at work: takes requests from the input to the engine, and commits and answers what that produces.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Context;
use futures_util::{StreamExt, stream};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::boarding::{Boarding, Gangway, Seat};
use super::health::Health;
use super::input::{self, Input, Origin};
use super::jetstream::{Delivery, LineId, Reader, is_for_lack_of_room};
use super::ledger::{Cut, Ledger, Missed};
use super::load::{Loaded, MESSAGE_BYTES, load};
use super::outbox::Tag;
use super::outgoing::Outgoing;
use super::pack;
use super::position::{Intake, Position};
use super::snapshots::{self, Snapshots};
use super::tray::{Item, Portion};
use super::turn::{Replies, Turn};
use crate::backend::request::hit_a_bug;
use crate::backend::threads::lock;
use crate::collections::Set;
use crate::engine::Shortage;

/// Results wait this long at most for others to be committed with.
const TURN_MAX: Duration = Duration::from_millis(20);
/// No more input is taken in while so many requests, or so many bytes of the small ones, are unfinished.
const UNFINISHED_MAX: usize = 4096;
const UNFINISHED_BYTES_MAX: usize = 16 << 20;
/// While storage is short, only small commits are sure to find room.
const UNFINISHED_MAX_WHEN_SHORT: usize = 64;
/// How often the owner makes sure that what it has stored is still there.
const AUDIT: Duration = Duration::from_secs(5);

/// What others can see of a partition that this worker is to have.
#[derive(Default)]
pub(super) struct Handle {
    pub release: CancellationToken,
    /// 0 until it is taken over.
    pub epoch: AtomicU64,
    /// Input messages that wait.
    pub lag: AtomicU64,
    pub health: Arc<Health>,
    /// Requests whose results have found no room. They are refused when the partition has started over.
    pub unstorable: Mutex<Set<LineId>>,
}

pub(super) struct Owner<'a> {
    pub ledger: Ledger,
    pub handle: &'a Handle,
    pub seat: Seat,
    /// The engine's place among the changes of subscriptions, until the partition has skipped to it.
    skip_to: Option<LineId>,
    /// Present during the takeover. No answer may count the partition before that is stored.
    early_proofs: Option<Vec<(oneshot::Sender<u64>, u64)>>,
    pub intake: Intake,
    unfinished_bytes: usize,
    /// Large requests that are being fetched.
    pub arriving: JoinSet<(u64, anyhow::Result<Input>)>,
    pub turn: Turn,
    pub outgoing: Outgoing,
    /// When the turn is committed at the latest.
    turn_ends: Instant,
    /// After the last turn.
    pub answered: Position,
    /// Where the last [`Item::Mark`] came, in the log and among the events.
    pub mark: (Cut, u64),
    pub snapshots: Snapshots,
    audit: JoinSet<anyhow::Result<Option<Missed>>>,
}

impl<'a> Owner<'a> {
    /// Reads the state, gives it to the engine, and announces the answers that have changed.
    pub async fn load(mut ledger: Ledger, gangway: &Gangway, handle: &'a Handle) -> anyhow::Result<Self> {
        let Loaded { recovery, permit, snapshot_bytes, logged_bytes, has_changed } = load(&mut ledger).await?;
        let (progress, partitions) = (ledger.progress(), ledger.store.layout.partitions);
        let boarding = handle.release.run_until_cancelled(gangway.board(ledger.number, recovery, &progress)).await;
        let Boarding { seat, next_change, outcomes, mut adoption } = boarding.context("it is released")??;
        let after_bytes = gangway.quarters.settings.snapshot_after_bytes.div_ceil(partitions as u64);
        // Stored with the first entry, which has the records that make it so.
        ledger.committed.record.may_lack_subscriptions = seat.crew.may_lack_subscriptions;
        let mut this = Self {
            seat,
            skip_to: Some(next_change),
            early_proofs: Some(Vec::new()),
            intake: Intake::after(ledger.position()),
            answered: ledger.position(),
            ledger,
            handle,
            unfinished_bytes: 0,
            arriving: JoinSet::new(),
            turn: Turn::default(),
            outgoing: Outgoing::new(),
            turn_ends: Instant::now(),
            mark: Default::default(),
            snapshots: Snapshots::new(after_bytes, snapshot_bytes, logged_bytes, has_changed),
            audit: JoinSet::new(),
        };
        this.commit_until(&mut adoption).await??;
        drop(permit);
        // Later changes may have come already. Their report also covers those that were skipped.
        this.commit_items().await?;
        this.skip_to = None;
        this.turn.pass_to(this.ledger.progress().next_change().max(next_change));
        while !this.outgoing.is_empty() {
            this.outgoing.publish_piece(&mut this.ledger).await?;
        }
        outcomes.into_iter().for_each(|(origin, outcome)| this.turn.answer(origin, outcome));
        this.finish_turn().await?;
        if this.ledger.is_damaged {
            this.take_snapshot().await?;
        }
        this.early_proofs.take().into_iter().flatten().for_each(|(sender, cursor)| this.turn.prove(sender, cursor));
        tracing::info!(partition = this.ledger.number, epoch = progress.epoch, "took over");
        this.seat.tray.is_due.notify_one();
        handle.epoch.store(progress.epoch, Ordering::Relaxed);
        gangway.quarters.settings.endpoints_changed.send_replace(());
        Ok(this)
    }

    /// Returns when the partition is released.
    pub async fn follow(&mut self) -> anyhow::Result<()> {
        let store = self.ledger.store.clone();
        let subjects = vec![store.input_subject(Some(self.ledger.number))];
        let reader = Reader::new(&store.api, &store.input, subjects, self.answered.input);
        // As a stream, a read that another branch interrupts goes on where it was.
        let strain = &self.handle.health.input;
        let reads =
            stream::unfold(reader, async |mut reader| Some(((reader.next_under(strain).await, reader.lag), reader)));
        let mut audits = tokio::time::interval_at(Instant::now() + AUDIT, AUDIT);
        audits.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut reads, mut unread, mut lag) = (std::pin::pin!(reads), VecDeque::new(), 0);
        loop {
            if !self.is_busy() {
                self.turn_ends = Instant::now() + TURN_MAX;
            }
            while self.has_room()
                && let Some(delivery) = unread.pop_front()
            {
                self.take_in(delivery).await?;
            }
            self.handle.lag.store(lag + unread.len() as u64, Ordering::Relaxed);
            tokio::select! {
                biased;
                () = self.handle.release.cancelled() => return Ok(()),
                () = sleep_until(self.outgoing.next_piece), if !self.outgoing.is_empty() => {
                    self.outgoing.publish_piece(&mut self.ledger).await?;
                }
                permit = snapshots::wait_for_turn(), if self.is_snapshot_due() => self.begin_snapshot(permit).await?,
                _ = timeout_at(self.turn_ends, self.seat.tray.is_due.notified()), if self.is_busy() => {
                    self.commit_items().await?;
                }
                () = self.seat.tray.has_items.notified(), if !self.is_busy() => {}
                Some(arrived) = self.arriving.join_next() => {
                    let (sequence, input) = arrived?;
                    self.intake.finish((sequence, 0));
                    self.submit(input?);
                }
                Some(uploaded) = self.snapshots.upload.join_next() => self.end_upload(uploaded?).await?,
                _ = audits.tick(), if self.audit.is_empty() => drop(self.audit.spawn(self.ledger.audit())),
                Some(audit) = self.audit.join_next() => self.ledger.make_up_for(audit?).await?,
                Some(read) = reads.next(), if unread.is_empty() => (unread, lag) = (read.0.into(), read.1),
            }
        }
    }

    /// Something is yet to be committed.
    fn is_busy(&self) -> bool {
        self.intake.unfinished() > 0 || !self.turn.is_empty() || !self.seat.tray.is_empty()
    }

    fn has_room(&self) -> bool {
        let count_max = if self.ledger.store.reserve.is_short() { UNFINISHED_MAX_WHEN_SHORT } else { UNFINISHED_MAX };
        self.intake.unfinished() < count_max && self.unfinished_bytes < UNFINISHED_BYTES_MAX
    }

    async fn take_in(&mut self, delivery: Delivery) -> anyhow::Result<()> {
        let (sequence, is_apart) = (delivery.sequence, pack::header(&delivery.message, pack::APART).is_some());
        let opened = input::open(self.ledger.store.clone(), Some(self.ledger.number), delivery);
        if is_apart && self.intake.begin((sequence, 0)) {
            self.arriving.spawn(async move { (sequence, opened.await) });
        } else if !is_apart && self.intake.wants_any(sequence) {
            self.submit(opened.await?);
        }
        self.intake.note_read(sequence);
        Ok(())
    }

    fn submit(&mut self, Input { bytes, requests }: Input) {
        self.snapshots.input_bytes += bytes + MESSAGE_BYTES;
        let (mut accepted, mut unstorable) = (Vec::with_capacity(requests.len()), lock(&self.handle.unstorable));
        for (origin, request) in requests {
            if !self.intake.begin(origin.line) {
                continue;
            }
            self.unfinished_bytes += counted_bytes(&origin);
            let request = match request {
                _ if self.ledger.committed.record.skipped.contains(&origin.line) => Err(hit_a_bug()),
                _ if unstorable.remove(&origin.line) => Err(Shortage::Disk.refusal()),
                request => request,
            };
            match request {
                Err(error) => self.add(Portion { answer: Some((origin, Err(error))), ..Portion::default() }),
                Ok(request) => {
                    accepted
                        .push((request, Tag::Partition(origin, self.ledger.number, self.seat.tray.requests.token())));
                }
            }
        }
        self.seat.crew.scheduler.submit(accepted);
    }

    fn add(&mut self, portion: Portion) {
        if let Some((origin, _)) = &portion.answer {
            self.intake.finish(origin.line);
            self.unfinished_bytes -= counted_bytes(origin);
        }
        self.skip_to.take().into_iter().for_each(|next_change| self.turn.skip_to(next_change));
        self.turn.add(portion);
    }

    async fn commit_items(&mut self) -> anyhow::Result<()> {
        for item in self.seat.tray.take() {
            match item {
                Item::Portion(Portion { fault: Some(fault), answer, .. }) => {
                    let line = answer.filter(|_| is_for_lack_of_room(&fault)).map(|(origin, _)| origin.line);
                    lock(&self.handle.unstorable).extend(line);
                    return Err(fault);
                }
                Item::Portion(mut portion) => match portion.parcel.take() {
                    None => self.add(portion),
                    // It has a turn of its own, so that no other answer waits for its events.
                    Some(parcel) => {
                        self.finish_turn().await?;
                        self.add(portion);
                        let replies = self.commit_turn(Some(parcel.object.clone())).await?;
                        self.outgoing.push(parcel, replies);
                    }
                },
                Item::Mark => {
                    self.snapshots.is_dispensable = false;
                    self.finish_turn().await?;
                    self.ledger.herald.renew().await?;
                    self.mark = (self.ledger.cut(), self.ledger.herald.sequence);
                }
                Item::Saved => self.upload_snapshot(),
                Item::Proof(sender) => match &mut self.early_proofs {
                    Some(early) => early.push((sender, self.mark.1)),
                    None => self.turn.prove(sender, self.mark.1),
                },
                Item::Broken(None, fault) => return Err(fault),
                Item::Broken(Some(id @ (sequence, line)), fault) => {
                    let mut record = self.ledger.progress();
                    record.skipped.push(id);
                    self.ledger.commit(record).await?;
                    return Err(fault.context(format!("line {line} of input {sequence} is skipped from now on")));
                }
            }
        }
        if !self.turn.is_empty() {
            self.finish_turn().await?;
        }
        self.turn_ends = Instant::now() + TURN_MAX;
        Ok(())
    }

    async fn finish_turn(&mut self) -> anyhow::Result<()> {
        self.commit_turn(None).await?.send(&self.ledger).await;
        Ok(())
    }

    async fn commit_turn(&mut self, parcel: Option<String>) -> anyhow::Result<Replies> {
        let (turn, after) = (std::mem::take(&mut self.turn), self.intake.position());
        self.snapshots.note_logged(&turn);
        turn.commit(&mut self.ledger, parcel, std::mem::replace(&mut self.answered, after.clone()), after).await
    }

    pub async fn commit_when_due(&mut self) -> anyhow::Result<()> {
        if self.outgoing.is_empty() {
            let _ = timeout(TURN_MAX, self.seat.tray.is_due.notified()).await;
        }
        self.commit_what_is_there().await
    }

    async fn commit_what_is_there(&mut self) -> anyhow::Result<()> {
        self.outgoing.publish_piece(&mut self.ledger).await?;
        self.commit_items().await
    }

    /// Goes on committing, and takes no input in, until the future ends.
    pub async fn commit_until<T>(&mut self, end: &mut (impl Future<Output = T> + Unpin)) -> anyhow::Result<T> {
        loop {
            let pause = if self.outgoing.is_empty() { TURN_MAX } else { Duration::ZERO };
            tokio::select! {
                biased;
                outcome = &mut *end => return Ok(outcome),
                _ = timeout(pause, self.seat.tray.is_due.notified()) => self.commit_what_is_there().await?,
            }
        }
    }
}

/// One large request must not keep the small ones out.
fn counted_bytes(origin: &Origin) -> usize {
    origin.bytes.min(UNFINISHED_BYTES_MAX / 16)
}
