//! One engine, working through its queue.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};
use std::time::{Duration, Instant};

use super::recover::log_line;
use crate::backend::feed::Lines;
use crate::backend::request::Replier;
use crate::backend::request::{Request, Response};
use crate::backend::snapshot;
use crate::engine::Engine;
use crate::error::{Code, Result};

#[derive(Clone)]
pub(super) enum Task {
    Serve(Arc<Request>),
    Snapshot,
}

pub(super) struct Job {
    pub task: Task,
    /// Of a shared request, only the first shard's job has it.
    pub replier: Option<Replier>,
    /// Every shard has a job for this task.
    pub is_shared: bool,
}

pub(super) struct Done {
    pub shard: usize,
    pub is_shared: bool,
    pub product: Product,
}

pub(super) enum Product {
    Served(Served),
    /// One part for each shard.
    Snapshot(Vec<Vec<u8>>),
    /// The engine panicked, and the shard has stopped.
    Broken,
}

pub(super) struct Served {
    pub replier: Option<Replier>,
    pub result: Result<Response>,
    pub lines: Lines,
    /// What the command log must hold of it, and how long replaying that will take.
    pub command: Vec<u8>,
    pub took: Duration,
}

pub(super) fn work(shard: usize, mut engine: Engine, jobs: &Receiver<Job>, results: &SyncSender<Done>) {
    for Job { task, replier, is_shared } in jobs {
        let product = match task {
            Task::Snapshot => Product::Snapshot(vec![snapshot::encode(&engine, shard == 0)]),
            Task::Serve(request) => serve(&mut engine, &request, replier, shard, is_shared),
        };
        let is_broken = matches!(product, Product::Broken);
        if results.send(Done { shard, is_shared: is_shared && !is_broken, product }).is_err() || is_broken {
            return;
        }
    }
}

fn serve(engine: &mut Engine, request: &Request, replier: Option<Replier>, shard: usize, is_shared: bool) -> Product {
    let (mut lines, start) = (Lines::default(), Instant::now());
    let result = request.run(engine, &mut lines);
    if result.as_ref().is_err_and(|error| error.code() == Code::Internal) {
        replier.into_iter().zip([result]).for_each(|(replier, result)| replier.reply(result));
        return Product::Broken;
    }
    let lasting = request.lasting_command().filter(|_| result.is_ok() && (!is_shared || shard == 0));
    let (command, took) =
        lasting.map(|command| (log_line((!is_shared).then_some(shard), command), start.elapsed())).unwrap_or_default();
    Product::Served(Served { replier, result, lines, command, took })
}
