//! Who is alive, and who should have which partition.
//!
//! Each worker renews one lease. From the live leases all workers compute the same assignment; a worker lets go of
//! what is no longer its own, and takes what is, once that is free or its owner's lease has run out.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::janitor;
use super::jetstream::{JetStream, LEASE};
use super::partition::{self, Handle};
use crate::backend::threads::lock;
use crate::backend::{PartitionInfo, Settings, WorkerInfo};

const RENEWAL: Duration = Duration::from_millis(500);
/// A worker that cannot hand over in this time stops anyway, and its lease runs out.
const HANDOVER_MAX: Duration = Duration::from_secs(20);

/// A partition that we hold, and the task that runs it.
type Holder = (Arc<Handle>, JoinHandle<()>);

pub(super) struct Member {
    pub id: String,
    pub store: Arc<JetStream>,
    pub settings: Settings,
    view: watch::Sender<View>,
    held: Mutex<BTreeMap<usize, Holder>>,
    holders: TaskTracker,
    leaving: CancellationToken,
    left: CancellationToken,
}

struct View {
    /// Sorted.
    alive: Vec<String>,
    seen_at: Instant,
    /// After an outage all leases may have run out. Until this time, a missing one proves nothing.
    trusted_from: Instant,
}

impl Member {
    pub async fn join(store: Arc<JetStream>, settings: Settings) -> anyhow::Result<Arc<Self>> {
        let view =
            watch::Sender::new(View { alive: Vec::new(), seen_at: Instant::now(), trusted_from: Instant::now() });
        let (held, holders, leaving, left) = Default::default();
        let this = Arc::new(Self { id: nuid::next().to_string(), store, settings, view, held, holders, leaving, left });
        let mut news = this.store.client.subscribe(this.news_subject()).await?;
        let deadline = Instant::now() + 8 * LEASE;
        while let Err(fault) = this.renew().await {
            anyhow::ensure!(Instant::now() < deadline, "cannot take a lease: {fault:#}");
            tokio::time::sleep(RENEWAL).await;
        }
        this.announce().await;
        let member = this.clone();
        tokio::spawn(this.left.clone().run_until_cancelled_owned(async move {
            loop {
                let _ = tokio::time::timeout(RENEWAL, news.next()).await;
                while futures_util::FutureExt::now_or_never(news.next()).flatten().is_some() {}
                if let Err(fault) = member.renew().await {
                    tracing::warn!(fault = format!("{fault:#}"), "cannot renew the lease");
                }
            }
        }));
        tokio::spawn(this.leaving.clone().run_until_cancelled_owned(janitor::sweep_forever(this.clone())));
        Ok(this)
    }

    fn news_subject(&self) -> String {
        format!("{}._members", self.store.prefix)
    }

    /// Has all workers look again now, rather than at their next renewal.
    pub async fn announce(&self) {
        let _ = self.store.client.publish(self.news_subject(), "".into()).await;
    }

    /// Fires at each renewal.
    pub fn changes(&self) -> watch::Receiver<impl Send + Sync + use<>> {
        self.view.subscribe()
    }

    pub fn has_lease(&self) -> bool {
        self.view.borrow().seen_at.elapsed() < LEASE / 2
    }

    pub fn may_take_from(&self, owner: Option<&str>) -> bool {
        let is_gone = |owner: &str| {
            let view = self.view.borrow();
            view.trusted_from <= view.seen_at && view.alive.iter().all(|alive| alive != owner)
        };
        self.has_lease() && owner.is_none_or(|owner| owner == self.id || is_gone(owner))
    }

    pub fn holds(&self, partition: usize) -> bool {
        lock(&self.held).get(&partition).is_some_and(|(handle, _)| handle.epoch.load(Ordering::Relaxed) > 0)
    }

    /// The setting is for the whole state, and each partition has its share.
    pub fn snapshot_after_bytes(&self) -> u64 {
        self.settings.snapshot_after_bytes.div_ceil(self.store.layout.partitions as u64)
    }

    async fn renew(self: &Arc<Self>) -> anyhow::Result<()> {
        let describe = |(&number, (handle, _)): (&usize, &(Arc<Handle>, _))| PartitionInfo {
            number,
            epoch: handle.epoch.load(Ordering::Relaxed),
            lag: handle.lag.load(Ordering::Relaxed),
        };
        let partitions = lock(&self.held).iter().map(describe).filter(|partition| partition.epoch > 0).collect();
        let began = Instant::now();
        let renewal = async {
            self.store
                .leases
                .put(
                    &self.id,
                    serde_json::to_vec(&WorkerInfo { id: self.id.clone(), process: std::process::id(), partitions })?
                        .into(),
                )
                .await?;
            self.alive().await
        };
        let alive = tokio::time::timeout(LEASE / 4, renewal).await??;
        self.view.send_modify(|view| {
            if view.seen_at.elapsed() > LEASE / 2 {
                view.trusted_from = Instant::now() + LEASE / 2;
            }
            (view.alive, view.seen_at) = (alive, began);
        });
        self.rebalance();
        Ok(())
    }

    async fn alive(&self) -> anyhow::Result<Vec<String>> {
        let leases = &self.store.leases;
        let subjects = leases.stream.info_with_subjects(format!("{}>", leases.prefix)).await?;
        let mut alive: Vec<_> =
            subjects.map_ok(|(subject, _)| subject[leases.prefix.len()..].to_owned()).try_collect().await?;
        alive.sort();
        Ok(alive)
    }

    pub async fn workers(&self) -> anyhow::Result<Vec<WorkerInfo>> {
        let mut workers = Vec::new();
        for id in self.alive().await? {
            workers.extend(self.store.leases.get(id).await?.and_then(|json| serde_json::from_slice(&json).ok()));
        }
        Ok(workers)
    }

    fn rebalance(self: &Arc<Self>) {
        let (view, mut held) = (self.view.borrow(), lock(&self.held));
        held.retain(|_, (_, task)| !task.is_finished());
        if view.trusted_from > view.seen_at {
            return;
        }
        for (number, owner) in assign(self.store.layout.partitions, &view.alive).into_iter().enumerate() {
            match (held.get(&number), *owner == self.id && !self.leaving.is_cancelled()) {
                (Some((handle, _)), false) => handle.release.cancel(),
                (None, true) => {
                    let handle = Arc::new(Handle { release: self.leaving.child_token(), ..Handle::default() });
                    held.insert(
                        number,
                        (handle.clone(), self.holders.spawn(partition::hold(self.clone(), number, handle))),
                    );
                }
                _ => {}
            }
        }
    }

    /// Lets go of all partitions, and then of the lease, so that others take over at once.
    pub async fn leave(&self) {
        self.leaving.cancel();
        self.holders.close();
        let _ = tokio::time::timeout(HANDOVER_MAX, self.holders.wait()).await;
        self.left.cancel();
        let farewell = async {
            let _ = self.store.leases.stream.purge().filter(format!("{}{}", self.store.leases.prefix, self.id)).await;
            self.announce().await;
            self.store.client.flush().await
        };
        let _ = tokio::time::timeout(LEASE / 2, farewell).await;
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
