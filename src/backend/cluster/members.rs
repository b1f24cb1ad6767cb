//! This worker's membership: its lease, and the partitions that it holds.
//!
//! Each worker renews one lease. From the live leases all workers compute the same assignment; a worker lets go of
//! what is no longer its own, and takes what is, once that is free or its owner's lease has run out.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use async_nats::Subscriber;
use futures_util::{FutureExt, StreamExt};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::boarding::Gangway;
use super::crew::Quarters;
use super::health::Health;
use super::jetstream::{JetStream, LEASE, PROTOCOL};
use super::owner::Handle;
use super::roster::Roster;
use super::scarcity::Scarcity;
use super::{claim, janitor, losses, partition};
use crate::backend::threads::lock;
use crate::backend::{PartitionInfo, Settings, WorkerInfo};

const RENEWAL: Duration = Duration::from_millis(500);
/// How often a worker looks whether a stream has been deleted.
const MENDING: Duration = Duration::from_secs(2);
/// A worker that cannot hand over in this time stops anyway.
const HANDOVER_MAX: Duration = Duration::from_secs(20);

/// A partition that we hold, and the task that runs it.
type Held = (Arc<Handle>, JoinHandle<()>);

pub(super) struct Member {
    pub roster: Arc<Roster>,
    gangway: Gangway,
    held: Mutex<BTreeMap<usize, Held>>,
    holders: TaskTracker,
    renewer: Mutex<Option<JoinHandle<()>>>,
    leaving: CancellationToken,
    /// Cancelled when a later version has taken the cluster over.
    pub superseded: CancellationToken,
    /// The first reason why this worker's stop is not a clean one.
    failure: Mutex<Option<anyhow::Error>>,
}

impl Member {
    pub async fn join(store: Arc<JetStream>, settings: Settings) -> anyhow::Result<Arc<Self>> {
        let (roster, retention) = (Arc::new(Roster::new(store.clone())), settings.retention);
        let news = store.client.subscribe(roster.news_subject()).await?;
        let (held, holders, renewer, superseded, failure, strain, skipped) = Default::default();
        let leaving = CancellationToken::new();
        let gangway =
            Gangway::new(Quarters { store: store.clone(), settings, leaving: leaving.clone(), strain, skipped });
        let this = Arc::new(Self { roster, gangway, held, holders, renewer, leaving, superseded, failure });
        let (deadline, mut scarcity) = (Instant::now() + 8 * LEASE, Scarcity::default());
        while let Err(fault) = this.renew().await {
            anyhow::ensure!(Instant::now() < deadline, "cannot take a lease: {fault:#}");
            scarcity.make_room(&store, 0..store.layout.partitions).await;
            tokio::time::sleep(RENEWAL).await;
        }
        this.roster.announce().await;
        *lock(&this.renewer) = Some(tokio::spawn(this.clone().keep_renewing(news)));
        // Also while it leaves, when its memory may have the only copy of a partition.
        tokio::spawn(keep_mending(store.clone()));
        tokio::spawn(this.clone().keep_making_room());
        let member = this.clone();
        let sweeping = janitor::sweep_forever(store, retention, move || lock(&member.held).contains_key(&0));
        tokio::spawn(this.leaving.clone().run_until_cancelled_owned(sweeping));
        Ok(this)
    }

    async fn keep_making_room(self: Arc<Self>) {
        let mut scarcity = Scarcity::default();
        loop {
            tokio::time::sleep(RENEWAL).await;
            let held: Vec<_> = lock(&self.held).keys().copied().collect();
            scarcity.make_room(&self.roster.store, held).await;
        }
    }

    pub fn describe(&self) -> WorkerInfo {
        let describe = |(&number, (handle, _)): (&usize, &Held)| PartitionInfo {
            number,
            epoch: handle.epoch.load(Ordering::Relaxed),
            lag: handle.lag.load(Ordering::Relaxed),
            trouble: handle.health.trouble(),
        };
        let is_shown = |partition: &PartitionInfo| partition.epoch > 0 || partition.trouble.is_some();
        let partitions = lock(&self.held).iter().map(describe).filter(is_shown).collect();
        WorkerInfo { id: self.roster.id.clone(), process: std::process::id(), partitions }
    }

    async fn keep_renewing(self: Arc<Self>, mut news: Subscriber) {
        loop {
            let _ = timeout(RENEWAL, news.next()).await;
            while news.next().now_or_never().flatten().is_some() {}
            if let Err(fault) = self.renew().await {
                tracing::warn!(fault = format!("{fault:#}"), "cannot renew the lease");
            }
        }
    }

    async fn renew(self: &Arc<Self>) -> anyhow::Result<()> {
        let (leases, began) = (&self.roster.store.leases, Instant::now());
        let renewal = async {
            if let Err(fault) = leases.renew(&self.describe()).await {
                self.roster.store.reserve.heed(&fault).await;
                return Err(fault);
            }
            leases.holders().await
        };
        let holders = timeout(LEASE / 4, renewal).await??;
        // Only a worker that was paused or cut off all through an upgrade can meet a later one.
        if let Some(later) = holders.iter().find(|holder| holder.protocol > PROTOCOL) {
            self.fail(anyhow!(
                "the worker {} has upgraded the cluster to protocol {}, and this one speaks {PROTOCOL}; run a newer one",
                later.id,
                later.protocol
            ));
            self.leaving.cancel();
            self.superseded.cancel();
        }
        let ours = holders.into_iter().filter(|holder| holder.protocol == PROTOCOL);
        self.roster.note_alive(ours.map(|holder| holder.id).collect(), began);
        self.rebalance();
        let lost: Vec<_> = lock(&self.held)
            .iter()
            .filter_map(|(&number, (handle, _))| Some((number, handle.health.loss()?)))
            .collect();
        for (number, cause) in lost {
            losses::report(&self.roster.store, number, &cause).await;
        }
        Ok(())
    }

    fn rebalance(self: &Arc<Self>) {
        let mut held = lock(&self.held);
        held.retain(|_, (_, task)| !task.is_finished());
        let Some(alive) = self.roster.alive() else { return };
        for (number, owner) in assign(self.roster.store.layout.partitions, &alive).into_iter().enumerate() {
            match (held.get(&number), *owner == self.roster.id && !self.leaving.is_cancelled()) {
                (Some((handle, _)), false) => handle.release.cancel(),
                (None, true) => {
                    let health = Health { changes: self.gangway.quarters.strain.clone(), ..Health::default() }.into();
                    let handle = Arc::new(Handle { release: self.leaving.child_token(), health, ..Handle::default() });
                    held.insert(number, (handle.clone(), self.holders.spawn(self.clone().hold(number, handle))));
                }
                _ => {}
            }
        }
    }

    async fn hold(self: Arc<Self>, number: usize, handle: Arc<Handle>) {
        if let Err(fault) = partition::hold(&self.roster, &self.gangway, number, &handle).await {
            tracing::warn!(partition = number, fault = format!("{fault:#}"), "letting go without a snapshot");
            if self.leaving.is_cancelled() {
                self.fail(fault.context(format!("partition {number}")));
            }
        }
        handle.epoch.store(0, Ordering::Relaxed);
        // A worker that leaves need not insist: the partition is free once its lease is gone.
        while claim::disown(&self.roster, number).await.is_err() && !self.leaving.is_cancelled() {
            tokio::time::sleep(RENEWAL).await;
        }
    }

    fn fail(&self, fault: anyhow::Error) {
        lock(&self.failure).get_or_insert(fault);
    }

    /// Lets go of all partitions, and then of the lease, so that others take over at once.
    pub async fn leave(&self) -> anyhow::Result<()> {
        // A partition can tell that its data has gone only from a stream that exists.
        let _ = timeout(MENDING, self.roster.store.mend()).await;
        self.leaving.cancel();
        self.holders.close();
        let handover = timeout(HANDOVER_MAX, self.holders.wait()).await;
        let renewer = lock(&self.renewer).take();
        if let Some(renewer) = renewer {
            renewer.abort();
            let _ = renewer.await;
        }
        let farewell = async {
            self.roster.store.leases.give_up(&self.describe()).await?;
            self.roster.announce().await;
            self.roster.store.trims.close();
            self.roster.store.trims.wait().await;
            anyhow::Ok(self.roster.store.client.flush().await?)
        };
        // By then the lease has run out anyway.
        let _ = timeout(LEASE, farewell).await;
        lock(&self.failure).take().map_or(Ok(()), Err)?;
        handover.context("the last snapshots were not stored in time; every answered write is in the log")
    }
}

async fn keep_mending(store: Arc<JetStream>) {
    loop {
        tokio::time::sleep(MENDING).await;
        if let Err(fault) = store.mend().await {
            tracing::debug!(fault = format!("{fault:#}"), "the streams were not checked");
        }
    }
}

/// Each partition's worker: the one that ranks it highest among those with room. Loads differ by one at most, and a
/// worker that comes or goes moves little more than its own share.
fn assign(partitions: usize, workers: &[String]) -> Vec<&String> {
    let Some(share) = partitions.checked_div(workers.len()) else { return Vec::new() };
    let (mut loads, mut extras) = (vec![0; workers.len()], partitions % workers.len());
    let choose = |number: usize| {
        let rank = |&index: &usize| {
            ring::digest::digest(&ring::digest::SHA256, format!("{number} {}", workers[index]).as_bytes())
                .as_ref()
                .to_vec()
        };
        let index = (0..workers.len())
            .filter(|&index| loads[index] < share + usize::from(extras > 0))
            .max_by_key(rank)
            .expect("there is room for all");
        extras -= usize::from(loads[index] == share);
        loads[index] += 1;
        &workers[index]
    };
    (0..partitions).map(choose).collect()
}
