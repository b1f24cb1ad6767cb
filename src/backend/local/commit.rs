//! Puts the shards' results into one order, and commits them in groups.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};

use super::database::{Database, Extent};
use super::event_log::{EventLog, into_batches};
use super::folder::Folder;
use super::gate::Gate;
use super::recover::recover;
use super::shard::{self, Done, Product, Served, Task};
use super::snapshots::Snapshots;
use super::upgrade::upgrade;
use crate::backend::Settings;
use crate::backend::feed::Lines;
use crate::backend::request::{Response, merge};
use crate::backend::threads::{engine_thread, lock};
use crate::engine::Engine;
use crate::error::{Code, Error};
use crate::record::FORMAT_VERSION;

/// A shard waits once it is this far ahead of the committer.
const GROUP_MAX: usize = 4096;
/// How often a store that cannot be written is tried again.
const RETRY: Duration = Duration::from_secs(1);

pub(super) struct Committer {
    folder: Arc<Folder>,
    settings: Settings,
    gate: Arc<Mutex<Gate>>,
    log: Arc<EventLog>,
    results: Receiver<Done>,
    /// By shard, the results that wait behind a shared task which some other shard has yet to reach.
    waiting: Vec<VecDeque<Done>>,
    database: Arc<Database>,
    /// While the store cannot be written: when that was last tried.
    blocked_since: Option<Instant>,
    extent: Extent,
    snapshots: Snapshots,
    /// The answers that this version gives differently, until they and their events can be committed.
    corrections: Option<(Vec<u8>, Lines)>,
}

impl Committer {
    /// Checks and recovers the store before anything is written to it, and then opens the gate.
    pub fn start(
        folder: Arc<Folder>,
        settings: Settings,
        gate: Arc<Mutex<Gate>>,
        log: Arc<EventLog>,
    ) -> anyhow::Result<Self> {
        let (began, mut database) = (Instant::now(), folder.inspect()?);
        if database.checkpoint()?.format < FORMAT_VERSION {
            upgrade(&folder, database).context("cannot upgrade it from format 1")?;
            database = folder.inspect()?;
        }
        let (checkpoint, extent, records) = (database.checkpoint()?, database.extent()?, database.log()?);
        let (mut engines, events): (Vec<_>, Vec<_>) =
            recover(&folder, &checkpoint, &records, &settings)?.into_iter().unzip();
        let corrections = (engines.iter_mut().flat_map(Engine::take_log).collect(), Lines::of(&events.concat()));
        let (snapshot_bytes, replayed_bytes, changed_answers) =
            (checkpoint.snapshot_bytes, records.len(), corrections.1.count);
        tracing::info!(snapshot_bytes, replayed_bytes, changed_answers, took = ?began.elapsed(), "recovered the store");
        let mut snapshots = Snapshots::new(folder.clone(), settings.snapshot_after_bytes, checkpoint);
        snapshots.note_logged(replayed_bytes);
        let database = Arc::new(database);
        log.attach(Some(database.clone()), extent);
        let mut this = Self {
            folder,
            settings,
            gate,
            log,
            results: sync_channel(0).1,
            waiting: Vec::new(),
            database,
            blocked_since: None,
            extent,
            snapshots,
            corrections: Some(corrections),
        };
        this.try_to_write()?;
        this.open_gate(engines)?;
        Ok(this)
    }

    /// Opens the store for writing if it has room. If not, it stays open for reading.
    fn try_to_write(&mut self) -> anyhow::Result<()> {
        let opened =
            self.folder.open_for_writing().and_then(|database| self.snapshots.remove_leftovers().map(|()| database));
        let was_blocked = self.blocked_since.take().is_some();
        match opened {
            Ok(database) => {
                if was_blocked {
                    tracing::info!("the store can be written again");
                }
                self.database = Arc::new(database);
                self.log.attach(Some(self.database.clone()), self.extent);
                if let Some((records, lines)) = self.corrections.take() {
                    self.append(&records, lines)?;
                }
                lock(&self.gate).fault = None;
            }
            Err(fault) => {
                let fault = format!("{fault:#}");
                if !was_blocked {
                    tracing::error!(fault, "the store cannot be written; serving reads only until it can");
                }
                self.blocked_since = Some(Instant::now());
                lock(&self.gate).fault = Some(fault);
            }
        }
        Ok(())
    }

    fn open_gate(&mut self, engines: Vec<Engine>) -> std::io::Result<()> {
        let (results, mut shards);
        ((results, self.results), shards) = (sync_channel(GROUP_MAX), Vec::new());
        for (index, engine) in engines.into_iter().enumerate() {
            let ((sender, jobs), results) = (channel(), results.clone());
            engine_thread(format!("shard-{index}")).spawn(move || shard::work(index, engine, &jobs, &results))?;
            shards.push(sender);
            self.waiting.push(VecDeque::new());
        }
        let mut gate = lock(&self.gate);
        gate.shards = if gate.is_stopping { Vec::new() } else { shards };
        Ok(())
    }

    /// Runs until the gate is closed for good, or the store cannot be recovered.
    pub fn work(mut self) -> anyhow::Result<()> {
        let _ended = self.log.ended.clone().drop_guard();
        loop {
            let outcome = self.commit_all();
            lock(&self.gate).shards.clear();
            self.snapshots.wait();
            self.log.attach(None, self.extent);
            let Err(fault) = outcome else { return self.snapshots.finish(self.extent.last_group) };
            tracing::error!(fault = format!("{fault:#}"), "recovering from what is on disk");
            let (folder, settings, gate, log) =
                (self.folder.clone(), self.settings.clone(), self.gate.clone(), self.log.clone());
            // This refuses all that was under way, and closes the database once its last reader has finished.
            let database = Arc::downgrade(&self.database);
            drop(self);
            while database.strong_count() > 0 {
                std::thread::sleep(Duration::from_millis(1));
            }
            self = Self::start(folder, settings, gate, log).context("the store cannot be recovered")?;
        }
    }

    fn commit_all(&mut self) -> anyhow::Result<()> {
        loop {
            if self.blocked_since.is_some_and(|since| since.elapsed() >= RETRY) {
                self.try_to_write()?;
            }
            let first = match self.results.recv_timeout(RETRY) {
                Ok(first) => first,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };
            for done in [first].into_iter().chain(self.results.try_iter().take(GROUP_MAX)) {
                self.waiting[done.shard].push_back(done);
            }
            let mut group = Vec::new();
            for product in self.take_ready() {
                match product {
                    Product::Served(served) => group.push(served),
                    Product::Snapshot(parts) => {
                        self.commit(std::mem::take(&mut group))?;
                        let writable = self.blocked_since.is_none().then(|| self.database.clone());
                        self.snapshots.write(parts, self.extent.last_group, writable)?;
                    }
                    Product::Broken => bail!("an engine has panicked"),
                }
            }
            self.commit(group)?;
            if self.snapshots.should_request() {
                lock(&self.gate).send(Task::Snapshot, None, None);
            }
        }
    }

    /// A shared task takes its one place in the order once it is next for every shard.
    fn take_ready(&mut self) -> Vec<Product> {
        let mut ready = Vec::new();
        loop {
            for queue in &mut self.waiting {
                ready
                    .extend(std::iter::from_fn(|| queue.pop_front_if(|done| !done.is_shared)).map(|done| done.product));
            }
            if self.waiting.iter().any(VecDeque::is_empty) {
                return ready;
            }
            ready.extend(self.waiting.iter_mut().filter_map(|queue| Some(queue.pop_front()?.product)).reduce(
                |whole, part| match (whole, part) {
                    (Product::Served(mut whole), Product::Served(part)) => {
                        whole.records.extend(part.records);
                        whole.lines.append(part.lines);
                        Product::Served(Served { result: merge(whole.result, part.result), ..whole })
                    }
                    (Product::Snapshot(parts), Product::Snapshot(more)) => {
                        Product::Snapshot(parts.into_iter().chain(more).collect())
                    }
                    _ => unreachable!("shards get shared tasks in the same order"),
                },
            ));
        }
    }

    fn commit(&mut self, mut group: Vec<Served>) -> anyhow::Result<()> {
        let (mut records, mut lines) = (Vec::new(), Lines::default());
        for served in &mut group {
            if records.is_empty() {
                records = std::mem::take(&mut served.records)
            } else {
                records.append(&mut served.records)
            }
            lines.append(std::mem::take(&mut served.lines));
            if let Ok(Response::Matches(_, cursor)) = &mut served.result {
                *cursor = self.extent.last_id + lines.count;
            }
        }
        let outcome = self.append(&records, lines);
        for Served { replier, result, .. } in group {
            let failure = |fault| {
                Error::new(Code::Busy, format!("the store cannot be written: {fault:#}; retry with the same key"))
            };
            replier
                .into_iter()
                .zip([outcome.as_ref().map_err(failure).and(result)])
                .for_each(|(replier, result)| replier.reply(result));
        }
        outcome
    }

    /// Writes both to disk at once, and then hands the events on.
    fn append(&mut self, records: &[u8], lines: Lines) -> anyhow::Result<()> {
        if records.is_empty() && lines.count == 0 {
            return Ok(());
        }
        let batches = into_batches(lines, self.extent.last_id);
        self.extent = self.database.append(self.extent, records, &batches, self.settings.retention)?;
        self.log.publish(batches, self.extent);
        self.snapshots.note_logged(records.len());
        Ok(())
    }
}
