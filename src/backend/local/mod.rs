//! The backend of one process: documents are spread over shards, each an engine on a thread of its own.
//!
//! A request about one document goes to its shard, and any other to all of them. One more thread, the committer,
//! puts the shards' results into one order and writes them to disk, and only then do replies and events go out.
//! If that fails, the engines are ahead of the disk, so they are thrown away and recovered from it.

mod commit;
mod database;
mod event_log;
mod folder;
mod gate;
mod overlay;
mod recover;
mod shard;
mod snapshots;
mod upgrade;

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use anyhow::Context;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use self::commit::Committer;
use self::event_log::EventLog;
use self::folder::Folder;
use self::gate::Gate;
use self::shard::Task;
use super::feed::{Audience, Feed};
use super::request::{Replier, Request};
use crate::backend::threads::lock;
use crate::backend::{Backend, Settings};
use crate::error::{Code, Error, Result};

pub(crate) struct Local {
    gate: Arc<Mutex<Gate>>,
    committer: Mutex<Option<JoinHandle<anyhow::Result<()>>>>,
    log: Arc<EventLog>,
}

impl Local {
    pub fn holds_store(path: &Path) -> bool {
        Folder::holds_store(path)
    }

    /// Recovers the store, and returns once requests can be taken.
    pub fn start(path: &Path, settings: Settings) -> anyhow::Result<Self> {
        let start = || {
            let (folder, gate, log) =
                (Arc::new(Folder::open(path)?), Arc::<Mutex<Gate>>::default(), Arc::<EventLog>::default());
            let committer = Committer::start(folder, settings, gate.clone(), log.clone())?;
            let committer = std::thread::Builder::new().name("committer".into()).spawn(move || committer.work())?;
            anyhow::Ok(Self { gate, committer: Mutex::new(Some(committer)), log })
        };
        start().with_context(|| format!("cannot open the store in {path:?}"))
    }
}

impl Backend for Local {
    fn submit(&self, request: Request, replier: Replier) {
        let gate = lock(&self.gate);
        if let Some(fault) = gate.fault.as_ref().filter(|_| request.is_write()) {
            return replier.reply(Err(Error::new(Code::Busy, format!("the store cannot be written: {fault}"))));
        }
        let home = request.home(gate.shards.len());
        gate.send(Task::Serve(Arc::new(request)), home, Some(replier));
    }

    fn events(&self, after: Option<u64>, audience: Audience) -> BoxFuture<'_, Result<Feed>> {
        std::future::ready(self.log.clone().feed(after, audience)).boxed()
    }

    fn is_ready(&self) -> bool {
        let gate = lock(&self.gate);
        !gate.shards.is_empty() && gate.fault.is_none()
    }

    fn ended(&self) -> BoxFuture<'_, ()> {
        self.log.ended.cancelled().boxed()
    }

    fn shut_down(&self) -> BoxFuture<'_, anyhow::Result<()>> {
        let mut gate = lock(&self.gate);
        // With a last snapshot the next start has no log to read.
        gate.send(Task::Snapshot, None, None);
        gate.shards.clear();
        gate.is_stopping = true;
        let committer = lock(&self.committer).take();
        let join = move || committer.map_or(Ok(()), |thread| thread.join().ok().context("the committer panicked")?);
        async { tokio::task::spawn_blocking(join).await? }.boxed()
    }
}
