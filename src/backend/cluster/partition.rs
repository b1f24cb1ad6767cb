//! One partition on the worker that owns it: load it, follow the input, and let it go.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Context;
use futures_util::{StreamExt, stream};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::claim::wait_until_free;
use super::health::{Health, Lost};
use super::input::{self, Input};
use super::jetstream::{Delivery, Reader, TakenOver};
use super::ledger::{Cut, Ledger, Missed, snapshot_family};
use super::lengthy::Lengthy;
use super::load::{Loaded, MESSAGE_BYTES, load};
use super::outbox::{Origin, Outbox, Prepared};
use super::outgoing::Outgoing;
use super::pack;
use super::position::{Intake, Position};
use super::roster::Roster;
use super::split::event_messages;
use super::turn::{Replies, Turn};
use crate::backend::Settings;
use crate::backend::debt::SnapshotDebt;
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
/// Requests that take longer when the partition is released are left to the next owner.
const WIND_DOWN_MAX: Duration = Duration::from_secs(8);
/// A snapshot that has failed is not tried again sooner.
const SNAPSHOT_RETRY: Duration = Duration::from_secs(10);
/// How often the owner makes sure that what it has stored is still there.
const AUDIT: Duration = Duration::from_secs(5);
/// After faults in a row, the pause before the next takeover doubles from the first to the last of these.
const RESTART_PAUSES: (Duration, Duration) = (Duration::from_millis(200), Duration::from_secs(5));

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

/// Keeps the partition until it is released. After any fault it starts again from what JetStream holds.
/// Fails if its last snapshot did. The caller then frees the partition, since no write depends on that snapshot.
pub(super) async fn hold(roster: &Roster, settings: &Settings, number: usize, handle: &Handle) -> anyhow::Result<()> {
    let mut pause = RESTART_PAUSES.0;
    while let Some(vacancy) = handle.release.run_until_cancelled(wait_until_free(roster, number)).await {
        let serving = async {
            let mut owner = Owner::load(vacancy?.claim(roster, handle.health.clone()).await?, settings, handle).await?;
            handle.health.takeover.clear();
            pause = RESTART_PAUSES.0;
            owner.follow().await.map(|()| owner)
        };
        match serving.await {
            Ok(mut owner) => {
                return match owner.take_last_snapshot().await {
                    Err(fault) if fault.is::<TakenOver>() => Ok(()),
                    outcome => outcome.context("the last snapshot failed; every answered write is in the log"),
                };
            }
            Err(fault) => {
                handle.epoch.store(0, Ordering::Relaxed);
                handle.health.takeover.note(&fault);
                handle.health.input.clear();
                if fault.is::<Lost>() {
                    tracing::error!(partition = number, fault = format!("{fault:#}"), "the partition is not served");
                } else {
                    tracing::warn!(partition = number, fault = format!("{fault:#}"), "the partition starts over");
                }
                handle.release.run_until_cancelled(tokio::time::sleep(pause)).await;
                pause = RESTART_PAUSES.1.min(2 * pause);
            }
        }
    }
    Ok(())
}

struct Owner<'a> {
    ledger: Ledger,
    handle: &'a Handle,
    scheduler: Scheduler<Outbox>,
    intake: Intake,
    unfinished_bytes: usize,
    /// Large requests that are being fetched.
    arriving: JoinSet<(u64, anyhow::Result<Input>)>,
    turn: Turn,
    outgoing: Outgoing,
    lengthy: Lengthy,
    /// When the turn is committed at the latest.
    turn_ends: Instant,
    /// After the last turn.
    answered: Position,
    /// Where the last [`Product::Mark`] came, in the log and among the events.
    mark: (Cut, u64),
    snapshots: Snapshots,
    audit: JoinSet<anyhow::Result<Option<Missed>>>,
}

struct Snapshots {
    /// This partition's share of the setting, which is for the whole state.
    after_bytes: u64,
    debt: SnapshotDebt,
    /// Since the last turn.
    input_bytes: usize,
    /// The state is not that of the last snapshot that was begun.
    has_changed: bool,
    is_being_taken: bool,
    /// It gives the object's name and length, and the place in the log that it covers.
    upload: JoinSet<anyhow::Result<(String, usize, Cut)>>,
    not_before: Instant,
}

impl<'a> Owner<'a> {
    /// Reads the state, and announces the answers that this version gives differently.
    async fn load(mut ledger: Ledger, settings: &Settings, handle: &'a Handle) -> anyhow::Result<Self> {
        let (store, epoch, now) = (ledger.store.clone(), ledger.progress().epoch, Instant::now());
        let Loaded { mut engine, corrections, snapshot_bytes, logged_bytes, has_changed } =
            load(&mut ledger, &settings.engine).await?;
        tracing::info!(partition = ledger.number, epoch, changed_answers = corrections.len(), "took over");
        let after_bytes = settings.snapshot_after_bytes.div_ceil(store.layout.partitions as u64);
        let mut debt = SnapshotDebt::new(after_bytes, snapshot_bytes as u64);
        debt.add(logged_bytes);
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
            snapshots: Snapshots {
                after_bytes,
                debt,
                input_bytes: 0,
                has_changed,
                is_being_taken: false,
                upload: JoinSet::new(),
                not_before: now,
            },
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
    async fn follow(&mut self) -> anyhow::Result<()> {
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
                Some(uploaded) = self.snapshots.upload.join_next() => match uploaded? {
                    Ok(stored) => self.commit_snapshot(stored).await?,
                    Err(fault) => {
                        tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be stored");
                        (self.snapshots.has_changed, self.snapshots.not_before) = (true, Instant::now() + SNAPSHOT_RETRY);
                    }
                },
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

    async fn snapshot_if_due(&mut self) -> anyhow::Result<()> {
        let Snapshots { debt, is_being_taken, upload, not_before, .. } = &self.snapshots;
        // It would trim the entries that name the parcels.
        let is_in_the_way = *is_being_taken || !upload.is_empty() || !self.outgoing.is_empty();
        if (debt.is_due() || self.ledger.is_damaged) && !is_in_the_way && Instant::now() >= *not_before {
            self.begin_snapshot().await?;
        }
        Ok(())
    }

    /// If the last snapshot still has the state, this only trims the input and the log.
    async fn begin_snapshot(&mut self) -> anyhow::Result<()> {
        if std::mem::take(&mut self.ledger.is_damaged) {
            tracing::warn!(partition = self.ledger.number, "some of what it had stored is gone; storing it all again");
            self.snapshots.has_changed = true;
            self.snapshots.debt.make_due();
        }
        if std::mem::take(&mut self.snapshots.has_changed) {
            self.snapshots.is_being_taken = true;
            self.scheduler.take_snapshot();
            return Ok(());
        }
        self.move_snapshot(None, 0, self.ledger.cut()).await
    }

    fn upload_snapshot(&mut self) {
        let pieces = std::mem::take(&mut *lock(&self.scheduler.outlet().snapshot));
        let (store, family, cut) = (self.ledger.store.clone(), snapshot_family(self.ledger.number), self.mark.0);
        self.snapshots.is_being_taken = false;
        self.snapshots.upload.spawn(async move {
            Ok((store.state.put_patiently(&family, &pieces).await?, pieces.iter().map(Vec::len).sum(), cut))
        });
    }

    async fn commit_snapshot(&mut self, (object, bytes, cut): (String, usize, Cut)) -> anyhow::Result<()> {
        self.move_snapshot(Some(object), bytes, cut).await
    }

    async fn move_snapshot(&mut self, object: Option<String>, bytes: usize, cut: Cut) -> anyhow::Result<()> {
        let is_caught_up = self.handle.lag.load(Ordering::Relaxed) == 0 && self.answered.beyond.is_none();
        self.ledger.commit_snapshot(object, cut, self.answered.clone(), is_caught_up).await?;
        tracing::debug!(partition = self.ledger.number, bytes, "stored a snapshot");
        self.snapshots.debt = SnapshotDebt::new(self.snapshots.after_bytes, bytes as u64);
        Ok(())
    }

    /// With it, the next owner has no log to read.
    async fn take_last_snapshot(&mut self) -> anyhow::Result<()> {
        let arriving = self.arriving.len();
        self.arriving.abort_all();
        self.scheduler.stop_clock();
        let deadline = Instant::now() + WIND_DOWN_MAX;
        while self.intake.unfinished() > arriving || !self.turn.is_empty() || !self.outgoing.is_empty() {
            if Instant::now() >= deadline {
                return Ok(());
            }
            self.commit_when_due().await?;
        }
        self.complete_snapshot().await?;
        let audit = self.ledger.audit().await;
        self.ledger.make_up_for(audit).await?;
        if self.ledger.has_entries() || self.ledger.is_damaged || self.snapshots.has_changed {
            self.begin_snapshot().await?;
            self.complete_snapshot().await?;
        }
        Ok(())
    }

    /// If one has been begun.
    async fn complete_snapshot(&mut self) -> anyhow::Result<()> {
        while self.snapshots.is_being_taken {
            self.commit_when_due().await?;
        }
        match self.snapshots.upload.join_next().await {
            Some(uploaded) => self.commit_snapshot(uploaded??).await,
            None => Ok(()),
        }
    }

    async fn commit_when_due(&mut self) -> anyhow::Result<()> {
        if self.outgoing.is_empty() {
            let _ = timeout(TURN_MAX, self.scheduler.outlet().is_due.notified()).await;
        }
        self.outgoing.publish_piece(&mut self.ledger).await?;
        self.commit_products().await
    }
}

impl Snapshots {
    fn note_logged(&mut self, turn: &Turn) {
        self.has_changed |= turn.changes_state();
        // A snapshot trims both the input and the log, and is due when either has grown long.
        self.debt.add(turn.logged_bytes().max(std::mem::take(&mut self.input_bytes)));
    }
}

/// One large request must not keep the small ones out.
fn counted_bytes(origin: &Origin) -> usize {
    origin.bytes.min(UNFINISHED_BYTES_MAX / 16)
}
