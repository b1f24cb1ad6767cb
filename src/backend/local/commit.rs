//! Puts the shards' results into one order, and commits them in groups.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};

use super::database::{Checkpoint, Database, Extent};
use super::event_log::{EventLog, into_batches};
use super::folder::Folder;
use super::gate::Gate;
use super::recover;
use super::shard::{self, Done, Product, Served, Task};
use crate::backend::Settings;
use crate::backend::debt::SnapshotDebt;
use crate::backend::feed::Lines;
use crate::backend::request::{Response, merge};
use crate::backend::snapshot;
use crate::backend::threads::{engine_thread, lock};
use crate::engine::Engine;
use crate::error::{Code, Error};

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
    checkpoint: Checkpoint,
    extent: Extent,
    debt: SnapshotDebt,
    is_snapshot_requested: bool,
    snapshot_writer: Option<JoinHandle<()>>,
}

impl Committer {
    /// Checks and recovers the store before anything is written to it, and then opens the gate.
    pub fn start(
        folder: Arc<Folder>,
        settings: Settings,
        gate: Arc<Mutex<Gate>>,
        log: Arc<EventLog>,
    ) -> anyhow::Result<Self> {
        let (began, database) = (Instant::now(), Arc::new(folder.inspect()?));
        let (checkpoint, extent) = (database.checkpoint()?, database.extent()?);
        let (mut engines, replayed) = recover::recover(&folder, &database, &checkpoint, &settings)?;
        tracing::info!(snapshot_bytes = checkpoint.snapshot_bytes, replayed_bytes = replayed, took = ?began.elapsed(), "recovered the store");
        log.attach(Some(database.clone()), extent);
        let (results, debt) =
            (sync_channel(0).1, SnapshotDebt::new(settings.snapshot_after_bytes, checkpoint.snapshot_bytes, replayed));
        let (waiting, blocked_since, snapshot_writer) = Default::default();
        let mut this = Self {
            folder,
            settings,
            gate,
            log,
            results,
            waiting,
            database,
            blocked_since,
            checkpoint,
            extent,
            debt,
            is_snapshot_requested: false,
            snapshot_writer,
        };
        let writable = this.open_for_writing();
        if (this.checkpoint.shards, &this.checkpoint.limits) != (this.settings.shards, &this.settings.limits) {
            writable.context("other shards or limits than last time need a new snapshot")?;
            let whole =
                [(0..).zip(engines).flat_map(|(shard, engine)| snapshot::encode(&engine, shard == 0)).collect()];
            let checkpoint = this.next_checkpoint(&whole);
            this.folder.install_snapshot(&this.database, &whole, &checkpoint)?;
            engines = recover::rearrange(&whole[0], &this.settings)?;
        }
        this.open_gate(engines)?;
        Ok(this)
    }

    fn open_for_writing(&mut self) -> anyhow::Result<()> {
        let opened = self
            .folder
            .open_for_writing()
            .and_then(|database| self.folder.keep_only_snapshot(self.checkpoint.snapshot).map(|()| database));
        let fault = opened.as_ref().err().map(|fault| format!("{fault:#}"));
        if let Some(fault) = fault.as_ref().filter(|_| self.blocked_since.is_none()) {
            tracing::error!(fault, "the store cannot be written; serving reads only until it can");
        }
        self.blocked_since = fault.is_some().then(Instant::now);
        let result = opened.map(|database| {
            self.database = Arc::new(database);
            self.log.attach(Some(self.database.clone()), self.extent);
        });
        lock(&self.gate).fault = fault;
        result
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
            self.snapshot_writer.take().map(JoinHandle::join);
            self.log.attach(None, self.extent);
            let Err(fault) = outcome else { return Ok(()) };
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
            if self.blocked_since.is_some_and(|since| since.elapsed() >= RETRY) && self.open_for_writing().is_ok() {
                tracing::info!("the store can be written again");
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
                        self.commit(std::mem::take(&mut group)).and_then(|()| self.write_snapshot(parts))?
                    }
                    Product::Broken => bail!("an engine has panicked"),
                }
            }
            self.commit(group)?;
            if self.debt.is_due()
                && !self.is_snapshot_requested
                && self.snapshot_writer.as_ref().is_none_or(JoinHandle::is_finished)
            {
                self.is_snapshot_requested = true;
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
        let (mut commands, mut lines) = (Vec::new(), Lines::default());
        for served in &mut group {
            self.debt.add(served.command.len(), served.took);
            if commands.is_empty() {
                commands = std::mem::take(&mut served.command)
            } else {
                commands.append(&mut served.command)
            }
            lines.append(std::mem::take(&mut served.lines));
            if let Ok(Response::Matches(_, cursor)) = &mut served.result {
                *cursor = self.extent.last_id + lines.count;
            }
        }
        let mut outcome = Ok(());
        if !commands.is_empty() || lines.count > 0 {
            let batches = into_batches(lines, self.extent.last_id);
            outcome = self.database.append(self.extent, &commands, &batches, self.settings.retention).map(|extent| {
                self.extent = extent;
                self.log.publish(batches, extent);
            });
        }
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

    /// The checkpoint for a snapshot of everything committed so far.
    fn next_checkpoint(&mut self, parts: &[Vec<u8>]) -> Checkpoint {
        let (snapshot, snapshot_bytes) =
            (self.checkpoint.snapshot + 1, parts.iter().map(|part| part.len() as u64).sum());
        let (shards, limits) = (self.settings.shards, self.settings.limits.clone());
        self.debt = SnapshotDebt::new(self.settings.snapshot_after_bytes, snapshot_bytes, 0);
        self.checkpoint = Checkpoint { snapshot, snapshot_bytes, group: self.extent.last_group, shards, limits };
        self.checkpoint.clone()
    }

    /// On a thread of its own, while commits go on. If it fails, the last snapshot and the log still stand.
    fn write_snapshot(&mut self, parts: Vec<Vec<u8>>) -> anyhow::Result<()> {
        self.is_snapshot_requested = false;
        self.snapshot_writer.take().map(JoinHandle::join);
        if self.blocked_since.is_some() || self.debt.is_none() {
            return Ok(());
        }
        let (folder, database, checkpoint) = (self.folder.clone(), self.database.clone(), self.next_checkpoint(&parts));
        self.snapshot_writer = Some(std::thread::Builder::new().name("snapshot".into()).spawn(move || {
            tracing::debug!(number = checkpoint.snapshot, "writing a snapshot");
            match folder.install_snapshot(&database, &parts, &checkpoint) {
                Ok(()) => {
                    tracing::debug!(number = checkpoint.snapshot, bytes = checkpoint.snapshot_bytes, "wrote a snapshot")
                }
                Err(fault) => tracing::warn!(fault = format!("{fault:#}"), "a snapshot could not be written"),
            }
        })?);
        Ok(())
    }
}
