//! One key for each live worker. It is the worker's protocol, a dot, and its id; in protocol 1, the id alone.

use std::time::Duration;

use async_nats::jetstream::kv;
use futures_util::TryStreamExt;

use super::layout::{PROTOCOL, first_protocol};
use crate::backend::WorkerInfo;

/// A worker that has not renewed its lease for this long loses its partitions.
pub(crate) const LEASE: Duration = Duration::from_secs(4);

pub(crate) struct Leases(pub(super) kv::Store);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Holder {
    pub protocol: u32,
    pub id: String,
}

fn key_of(id: &str) -> String {
    format!("{PROTOCOL}.{id}")
}

impl Leases {
    pub async fn renew(&self, worker: &WorkerInfo) -> anyhow::Result<()> {
        self.0.put(key_of(&worker.id), serde_json::to_vec(worker)?.into()).await?;
        Ok(())
    }

    /// Nothing else may be renewing the lease by now.
    pub async fn give_up(&self, worker: &WorkerInfo) -> anyhow::Result<()> {
        // A purge can overtake a renewal that was sent earlier. Renewals keep their order, so once this one is
        // acknowledged, none is left on its way.
        self.renew(worker).await?;
        self.0.stream.purge().filter(format!("{}{}", self.0.prefix, key_of(&worker.id))).await?;
        Ok(())
    }

    /// Sorted, and from the stream's leader.
    pub async fn holders(&self) -> anyhow::Result<Vec<Holder>> {
        let holder = |key: &str| match key.split_once('.').and_then(|(protocol, id)| Some((protocol.parse().ok()?, id)))
        {
            Some((protocol, id)) => Holder { protocol, id: id.into() },
            None => Holder { protocol: first_protocol(), id: key.into() },
        };
        let subjects = self.0.stream.info_with_subjects(format!("{}>", self.0.prefix)).await?;
        let mut holders: Vec<_> =
            subjects.map_ok(|(subject, _)| holder(&subject[self.0.prefix.len()..])).try_collect().await?;
        holders.sort();
        Ok(holders)
    }

    /// Those of our own protocol.
    pub async fn workers(&self) -> anyhow::Result<Vec<WorkerInfo>> {
        let mut workers = Vec::new();
        for holder in self.holders().await? {
            workers.extend(self.0.get(key_of(&holder.id)).await?.and_then(|json| serde_json::from_slice(&json).ok()));
        }
        Ok(workers)
    }
}
