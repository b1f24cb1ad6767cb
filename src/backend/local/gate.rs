//! The way in to the shards.

use std::sync::mpsc::Sender;

use super::shard::{Job, Task};
use crate::backend::request::Replier;

/// Under one lock, all shards see the requests that they share in the same order.
#[derive(Default)]
pub(super) struct Gate {
    /// Empty while recovering or stopping.
    pub shards: Vec<Sender<Job>>,
    /// Why the store cannot be written.
    pub fault: Option<String>,
    pub is_stopping: bool,
}

impl Gate {
    pub fn send(&self, task: Task, home: Option<usize>, mut replier: Option<Replier>) {
        for shard in home.and_then(|home| self.shards.get(home..=home)).unwrap_or(&self.shards) {
            let _ = shard.send(Job { task: task.clone(), replier: replier.take(), is_shared: home.is_none() });
        }
    }
}
