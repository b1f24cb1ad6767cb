//! The backend of a cluster: any worker appends a request to the input, and the owner of its partition answers.
//!
//! Every answer waits for a fenced commit, also that to a read. So no answer can come from a worker that has lost its
//! partition without knowing.

mod answers;
mod append;
mod boarding;
mod changes;
mod claim;
mod crew;
mod dispatch;
mod health;
mod herald;
mod input;
mod janitor;
pub(crate) mod jetstream;
mod ledger;
mod lengthy;
mod load;
mod losses;
mod matches;
mod members;
mod outbox;
mod outgoing;
mod owner;
mod pack;
mod parcel;
mod partition;
mod parts;
mod passage;
mod pieces;
mod position;
mod quotas;
mod roster;
mod scarcity;
mod sequencer;
mod snapshots;
mod split;
mod surveys;
mod tail;
mod thinning;
mod tray;
mod turn;
mod unavailable;
mod upgrade;

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use self::dispatch::Dispatcher;
use self::jetstream::JetStream;
use self::members::Member;
pub(crate) use self::pack::{OBJECT, header, may_reply_to};
pub(crate) use self::parts::Parts;
use self::tail::Tail;
use self::unavailable::unavailable;
use super::feed::{Audience, Feed};
use super::request::Replier;
use super::request::Request;
use crate::backend::{Backend, PartitionInfo, Settings, WorkerInfo};
use crate::error::Result;

pub(crate) struct Cluster {
    store: Arc<JetStream>,
    dispatcher: Arc<Dispatcher>,
    member: Arc<Member>,
    tail: Arc<Tail>,
}

impl Cluster {
    /// Joins the cluster. Requests wait in the input until their partition has an owner.
    pub async fn start(store: Arc<JetStream>, settings: Settings) -> anyhow::Result<Self> {
        let tail = Tail::start(store.clone());
        Ok(Self {
            dispatcher: Dispatcher::start(store.clone(), tail.clone(), settings.engine.clone()).await?,
            member: Member::join(store.clone(), settings).await?,
            store,
            tail,
        })
    }
}

impl Backend for Cluster {
    fn submit(&self, request: Request, replier: Replier) {
        self.dispatcher.submit(request, replier);
    }

    fn events(&self, after: Option<u64>, audience: Audience) -> BoxFuture<'_, Result<Feed>> {
        self.tail.clone().feed(after, audience).boxed()
    }

    fn is_ready(&self) -> bool {
        self.member.roster.has_lease() && self.stalled_partitions().is_empty()
    }

    fn is_store_full(&self) -> bool {
        self.store.reserve.is_short()
    }

    fn stalled_partitions(&self) -> Vec<usize> {
        let partitions = self.member.describe().partitions.into_iter();
        partitions.filter(|partition| partition.trouble.is_some()).map(|partition| partition.number).collect()
    }

    fn partitions(&self) -> (usize, Vec<PartitionInfo>) {
        let mut held = self.member.describe().partitions;
        held.retain(|partition| partition.epoch > 0 && self.member.roster.has_lease());
        (self.store.layout.partitions, held)
    }

    fn workers(&self) -> BoxFuture<'_, Result<Vec<WorkerInfo>>> {
        async { self.store.leases.workers().await.map_err(unavailable) }.boxed()
    }

    fn ended(&self) -> BoxFuture<'_, ()> {
        self.member.superseded.cancelled().boxed()
    }

    fn shut_down(&self) -> BoxFuture<'_, anyhow::Result<()>> {
        self.member.leave().boxed()
    }
}
