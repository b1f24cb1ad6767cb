//! Puts the shards' results into one order, and publishes them in groups.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use super::event_log::EventLog;
use super::shard::Done;
use crate::service::feed::Lines;
use crate::service::request::{Response, merge};

const GROUP_MAX: usize = 4096;

pub(super) struct Committer {
    /// By shard, the results that wait behind a shared request which some other shard has yet to reach.
    waiting: Vec<VecDeque<Done>>,
    log: Arc<EventLog>,
}

impl Committer {
    pub fn new(shards: usize, log: Arc<EventLog>) -> Self {
        Self { waiting: (0..shards).map(|_| VecDeque::new()).collect(), log }
    }

    pub fn work(mut self, results: &Receiver<Done>) {
        while let Ok(first) = results.recv() {
            for done in [first].into_iter().chain(results.try_iter().take(GROUP_MAX)) {
                self.waiting[done.shard].push_back(done);
            }
            let group = self.take_ready();
            self.commit(group);
        }
    }

    /// A shared request takes its one place in the order once it is next for every shard.
    fn take_ready(&mut self) -> Vec<Done> {
        let mut ready = Vec::new();
        loop {
            for queue in &mut self.waiting {
                ready.extend(std::iter::from_fn(|| queue.pop_front_if(|done| !done.is_shared)));
            }
            if self.waiting.iter().any(VecDeque::is_empty) {
                return ready;
            }
            ready.extend(self.waiting.iter_mut().filter_map(VecDeque::pop_front).reduce(|mut whole, part| {
                whole.lines.append(part.lines);
                Done { result: merge(whole.result, part.result), ..whole }
            }));
        }
    }

    fn commit(&mut self, mut group: Vec<Done>) {
        let (last_id, mut lines) = (self.log.last_id(), Lines::default());
        for done in &mut group {
            lines.append(std::mem::take(&mut done.lines));
            if let Ok(Response::Matches(_, cursor)) = &mut done.result {
                *cursor = last_id + lines.count;
            }
        }
        self.log.append(lines);
        for Done { replier, result, .. } in group {
            replier.into_iter().zip([result]).for_each(|(replier, result)| replier.reply(result));
        }
    }
}
