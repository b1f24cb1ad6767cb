//! A partition at work: takes requests from the input to its engine, and commits and answers what that produces.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::health::Health;
use super::input::{self, Input};
use super::jetstream::{Delivery, Reader};
use super::ledger::{Cut, Ledger, Missed};
use super::lengthy::Lengthy;
use super::load::{Loaded, MESSAGE_BYTES, load};
use super::outbox::{Origin, Outbox, Prepared};
use super::outgoing::Outgoing;
use super::pack;
use super::position::{Intake, Position};
use super::snapshots::Snapshots;
use super::split::event_messages;
use super::turn::{Replies, Turn};
use crate::backend::Settings;
use crate::backend::feed::Lines;
use crate::backend::request::{Response, hit_a_bug};
use crate::backend::scheduler::{Done, Product, Scheduler};
use crate::backend::threads::lock;
use crate::error::Result;

/// Results wait this long at most for others to be committed with.
const TURN_MAX: Duration = Duration::from_millis(20);
/// No more input is taken in while so many requests, or so many bytes of the small ones, are unfinished.
const UNFINISHED_MAX: usize = 4096;
const UNFINISHED_BYTES_MAX: usize = 16 << 20;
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
}

pub(super) struct Owner<'a> {
    pub ledger: Ledger,
    pub handle: &'a Handle,
    pub scheduler: Scheduler<Outbox>,
    pub intake: Intake,
    unfinished_bytes: usize,
    /// Large requests that are being fetched.
    pub arriving: JoinSet<(u64, anyhow::Result<Input>)>,
    pub turn: Turn,
    pub outgoing: Outgoing,
    lengthy: Lengthy,
    /// When the turn is committed at the latest.
    turn_ends: Instant,
    /// After the last turn.
    pub answered: Position,
    /// Where the last [`Product::Mark`] came, in the log and among the events.
    pub mark: (Cut, u64),
    pub snapshots: Snapshots,
    audit: JoinSet<anyhow::Result<Option<Missed>>>,
}

impl<'a> Owner<'a> {
    /// Reads the state, and announces the answers that this version gives differently.
    pub async fn load(mut ledger: Ledger, settings: &Settings, handle: &'a Handle) -> anyhow::Result<Self> {
        let (store, epoch, now) = (ledger.store.clone(), ledger.progress().epoch, Instant::now());
        let Loaded { mut engine, corrections, snapshot_bytes, logged_bytes, has_changed } =
            load(&mut ledger, &settings.engine).await?;
        tracing::info!(partition = ledger.number, epoch, changed_answers = corrections.len(), "took over");
        let after_bytes = settings.snapshot_after_bytes.div_ceil(store.layout.partitions as u64);
        let snapshots = Snapshots::new(after_bytes, snapshot_bytes, logged_bytes, has_changed);
        let (mut turn, events) = (Turn::default(), event_messages(&store, Lines::of(&corrections)));
        turn.add(engine.take_log(), Prepared { events, ..Prepared::default() }, Default::default());
        let mut this = Self {
            scheduler: Scheduler::start(
                engine,
                Outbox::new(store, ledger.number),
                1,
                tokio::runtime::Handle::current(),
                settings.endpoints_changed.clone(),
            ),
            intake: Intake::after(ledger.position()),
            answered: ledger.position(),
            ledger,
            handle,
            unfinished_bytes: 0,
            arriving: JoinSet::new(),
            turn,
            outgoing: Outgoing::new(),
            lengthy: Lengthy::new(),
            turn_ends: now,
            mark: Default::default(),
            snapshots,
            audit: JoinSet::new(),
        };
        this.commit_products().await?;
        if this.ledger.is_damaged {
            this.begin_snapshot().await?;
            this.complete_snapshot().await?;
        }
        handle.epoch.store(epoch, Ordering::Relaxed);
        Ok(this)
    }

    /// Returns when the partition is released.
    pub async fn follow(&mut self) -> anyhow::Result<()> {
        let store = self.ledger.store.clone();
        let reader =
            Reader::new(&store.api, &store.input, store.input_subjects(self.ledger.number), self.answered.input);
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
                () = sleep_until(self.lengthy.next_notice), if !self.lengthy.is_empty() => {
                    self.lengthy.notify(&store, self.ledger.number).await;
                }
                () = sleep_until(self.outgoing.next_piece), if !self.outgoing.is_empty() => {
                    self.outgoing.publish_piece(&mut self.ledger).await?;
                }
                _ = timeout_at(self.turn_ends, self.scheduler.outlet().is_due.notified()), if self.is_busy() => {
                    self.commit_products().await?;
                    self.snapshot_if_due().await?;
                }
                () = self.scheduler.outlet().has_products.notified(), if !self.is_busy() => {}
                Some(arrived) = self.arriving.join_next() => {
                    let (sequence, input) = arrived?;
                    self.intake.finish((sequence, 0));
                    self.submit(input?);
                }
                Some(uploaded) = self.snapshots.upload.join_next() => self.end_upload(uploaded?).await?,
                _ = audits.tick(), if self.audit.is_empty() => drop(self.audit.spawn(self.ledger.audit())),
                Some(audit) = self.audit.join_next() => {
                    self.ledger.make_up_for(audit?).await?;
                    self.snapshot_if_due().await?;
                }
                Some(read) = reads.next(), if unread.is_empty() => (unread, lag) = (read.0.into(), read.1),
            }
        }
    }

    /// Something is yet to be committed.
    fn is_busy(&self) -> bool {
        let has_products = || !lock(&self.scheduler.outlet().products).is_empty();
        self.intake.unfinished() > 0 || !self.turn.is_empty() || self.snapshots.is_being_taken || has_products()
    }

    fn has_room(&self) -> bool {
        self.intake.unfinished() < UNFINISHED_MAX && self.unfinished_bytes < UNFINISHED_BYTES_MAX
    }

    async fn take_in(&mut self, delivery: Delivery) -> anyhow::Result<()> {
        let (sequence, is_apart) = (delivery.sequence, pack::header(&delivery.message, pack::APART).is_some());
        let opened = input::open(self.ledger.store.clone(), self.ledger.number, delivery);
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
        let mut accepted = Vec::with_capacity(requests.len());
        for (origin, request) in requests {
            if !self.intake.begin(origin.line) {
                continue;
            }
            self.unfinished_bytes += counted_bytes(&origin);
            match request {
                _ if self.ledger.committed.record.skipped.contains(&origin.line) => {
                    self.answer(origin, Err(hit_a_bug()))
                }
                Err(error) => self.answer(origin, Err(error)),
                Ok(request) => {
                    if origin.is_write && request.document().is_none() {
                        self.lengthy.begin(&origin);
                    }
                    accepted.push((request, origin));
                }
            }
        }
        self.scheduler.submit(accepted);
    }

    fn answer(&mut self, origin: Origin, mut answer: Result<Response>) {
        if let Ok(Response::Matches(page)) = &mut answer {
            page.cursor = self.mark.1;
        }
        self.intake.finish(origin.line);
        self.lengthy.end(&origin);
        self.unfinished_bytes -= counted_bytes(&origin);
        self.turn.answer(origin, answer);
    }

    fn add(&mut self, Done { records, prepared, answer, share }: Done<Outbox>) {
        self.turn.add(records, prepared, share);
        answer.into_iter().for_each(|(origin, answer)| self.answer(origin, answer));
    }

    async fn commit_products(&mut self) -> anyhow::Result<()> {
        let products = std::mem::take(&mut *lock(&self.scheduler.outlet().products));
        for product in products {
            match product {
                Product::Done(mut done) => match done.prepared.parcel.take() {
                    None => self.add(done),
                    // It has a turn of its own, so that no other answer waits for its events.
                    Some(parcel) => {
                        self.finish_turn().await?;
                        self.add(done);
                        let replies = self.commit_turn(Some(parcel.object.clone())).await?;
                        self.outgoing.push(parcel, replies);
                    }
                },
                Product::Mark => {
                    self.finish_turn().await?;
                    self.ledger.herald.renew().await?;
                    self.mark = (self.ledger.cut(), self.ledger.herald.sequence);
                }
                Product::Saved => self.upload_snapshot(),
                Product::Broken(None, fault) => return Err(fault),
                Product::Broken(Some(Origin { line: id @ (sequence, line), .. }), fault) => {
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
            let _ = timeout(TURN_MAX, self.scheduler.outlet().is_due.notified()).await;
        }
        self.outgoing.publish_piece(&mut self.ledger).await?;
        self.commit_products().await
    }
}

/// One large request must not keep the small ones out.
fn counted_bytes(origin: &Origin) -> usize {
    origin.bytes.min(UNFINISHED_BYTES_MAX / 16)
}
