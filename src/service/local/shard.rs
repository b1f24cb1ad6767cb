//! One engine, working through its queue.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};

use crate::engine::Engine;
use crate::error::Result;
use crate::service::admission::Replier;
use crate::service::feed::Lines;
use crate::service::request::{Request, Response};

pub(super) struct Job {
    pub request: Arc<Request>,
    /// Of a shared request, only the first shard's job has it.
    pub replier: Option<Replier>,
    /// Every shard has a job for this request.
    pub is_shared: bool,
}

pub(super) struct Done {
    pub shard: usize,
    pub replier: Option<Replier>,
    pub is_shared: bool,
    pub result: Result<Response>,
    pub lines: Lines,
}

/// A thread with stack enough for the deepest pattern that the limits allow.
pub(crate) fn thread(name: String) -> std::thread::Builder {
    std::thread::Builder::new().name(name).stack_size(16 << 20)
}

pub(super) fn work(shard: usize, mut engine: Engine, jobs: &Receiver<Job>, results: &SyncSender<Done>) {
    for Job { request, replier, is_shared } in jobs {
        let mut lines = Lines::default();
        let result = request.run(&mut engine, &mut lines);
        if results.send(Done { shard, replier, is_shared, result, lines }).is_err() {
            return;
        }
    }
}
