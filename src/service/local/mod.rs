//! The backend of one process: documents are spread over shards, each an engine on a thread of its own.
//!
//! A request about one document goes to its shard, and any other to all of them. One more thread, the committer,
//! puts the shards' results into one order, numbers their events, and only then sends the replies.

mod commit;
mod event_log;
mod shard;

use std::sync::mpsc::{Sender, channel, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use self::event_log::EventLog;
use self::shard::Job;
use super::Backend;
use super::admission::Replier;
use super::feed::{Audience, Feed};
use super::request::Request;
use crate::engine::Engine;
use crate::error::Result;

/// A shard waits once it is this far ahead of the committer.
const RESULTS_QUEUED_MAX: usize = 4096;

pub(crate) struct Local {
    /// Under one lock, so that all shards see the requests that they share in the same order. Empty once stopping.
    shards: Mutex<Vec<Sender<Job>>>,
    committer: Mutex<Option<JoinHandle<()>>>,
    log: Arc<EventLog>,
}

impl Local {
    pub fn start(engines: Vec<Engine>) -> std::io::Result<Self> {
        let (results, done) = sync_channel(RESULTS_QUEUED_MAX);
        let (log, count) = (Arc::new(EventLog::default()), engines.len());
        let mut shards = Vec::new();
        for (index, engine) in engines.into_iter().enumerate() {
            let ((sender, jobs), results) = (channel(), results.clone());
            shard::thread(format!("shard-{index}")).spawn(move || shard::work(index, engine, &jobs, &results))?;
            shards.push(sender);
        }
        let committer = commit::Committer::new(count, log.clone());
        let committer = std::thread::Builder::new().name("committer".into()).spawn(move || committer.work(&done))?;
        Ok(Self { shards: Mutex::new(shards), committer: Mutex::new(Some(committer)), log })
    }
}

impl Backend for Local {
    fn submit(&self, request: Request, replier: Replier) {
        let (shards, request, mut replier) = (lock(&self.shards), Arc::new(request), Some(replier));
        let home = request.home(shards.len());
        for shard in home.and_then(|home| shards.get(home..=home)).unwrap_or(&shards) {
            let _ = shard.send(Job { request: request.clone(), replier: replier.take(), is_shared: home.is_none() });
        }
    }

    fn events(&self, after: Option<u64>, audience: Audience) -> BoxFuture<'_, Result<Feed>> {
        std::future::ready(self.log.clone().feed(after, audience)).boxed()
    }

    fn is_ready(&self) -> bool {
        !lock(&self.shards).is_empty()
    }

    fn shut_down(&self) -> BoxFuture<'_, ()> {
        lock(&self.shards).clear();
        let committer = lock(&self.committer).take();
        tokio::task::spawn_blocking(move || committer.map(JoinHandle::join)).map(drop).boxed()
    }
}

/// What our mutexes guard is valid at every moment, so a panic elsewhere does not spoil it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
