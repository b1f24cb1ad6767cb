//! One engine, working through its queue.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};

use crate::backend::feed::Lines;
use crate::backend::request::{Replier, Request, Response};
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
    /// What it changed.
    pub records: Vec<u8>,
}

pub(super) fn work(shard: usize, mut engine: Engine, jobs: &Receiver<Job>, results: &SyncSender<Done>) {
    for Job { task, replier, is_shared } in jobs {
        let product = match task {
            Task::Snapshot => {
                let mut part = Vec::new();
                engine.snapshot_into(&mut part, shard == 0);
                Product::Snapshot(vec![part])
            }
            Task::Serve(request) => serve(&mut engine, &request, replier),
        };
        let is_broken = matches!(product, Product::Broken);
        if results.send(Done { shard, is_shared: is_shared && !is_broken, product }).is_err() || is_broken {
            return;
        }
    }
}

fn serve(engine: &mut Engine, request: &Request, replier: Option<Replier>) -> Product {
    let mut lines = Lines::default();
    let result = request.run(engine, &mut lines);
    if result.as_ref().is_err_and(|error| error.code() == Code::Internal) {
        replier.into_iter().zip([result]).for_each(|(replier, result)| replier.reply(result));
        return Product::Broken;
    }
    Product::Served(Served { replier, result, lines, records: engine.take_log() })
}
