//! Runs the requests for one engine on as many threads as it takes to keep small ones quick.
//!
//! A request about one document borrows it and runs beside others. Usually a few threads do that. Whenever one has been
//! at a request for a few milliseconds, another is started in its place, so a slow request delays only its own document.
//!
//! Requests that change the patterns or visit many documents run one at a time. They have the engine to themselves only
//! for moments; see [`exclusive`].

mod allowance;
mod backlog;
mod clock;
mod document;
mod exclusive;
mod order;
mod outlet;
mod state;
mod workers;

use std::sync::{Arc, Mutex};

pub(super) use self::backlog::Share;
pub(super) use self::order::Move;
use self::order::{Job, Task};
pub(super) use self::outlet::{Done, Outlet, Product};
use self::state::{Core, State};
use super::memory;
use super::request::Request;
use crate::engine::Engine;

/// Dropping it drops the requests that have not begun.
pub(super) struct Scheduler<O: Outlet>(Arc<Core<O>>);

impl<O: Outlet> Scheduler<O> {
    /// `threads` requests run at once while all are quick. They run on the blocking pool of the runtime.
    pub fn start(
        engine: Engine,
        outlet: O,
        threads: usize,
        runtime: tokio::runtime::Handle,
        endpoints_changed: tokio::sync::watch::Sender<()>,
    ) -> Self {
        endpoints_changed.send_replace(());
        let mut settings = engine.settings().clone();
        // A listing is held three times on its way out, and a write's events can list twice the limit.
        let affordable = usize::try_from(memory::max() / 24).unwrap_or(usize::MAX);
        settings.limits.listing_bytes_max = settings.limits.listing_bytes_max.min(affordable);
        let core = Arc::new_cyclic(|core| {
            let state = Mutex::new(State::new(engine.hosted(Arc::new(core.clone()), settings.clone()), threads));
            let (has_changed, has_call, backlog) = Default::default();
            Core { state, has_changed, has_call, outlet, settings, runtime, backlog, endpoints_changed }
        });
        core.runtime.spawn(clock::keep_time(Arc::downgrade(&core)));
        Self(core)
    }

    /// No further document is woken, so that the scheduler can become idle.
    pub fn stop_clock(&self) {
        self.0.lock().is_clock_stopped = true;
    }

    pub fn outlet(&self) -> &O {
        &self.0.outlet
    }

    /// Requests about one document keep their order. So do those about subscriptions, and those of one stream.
    pub fn submit(&self, requests: impl IntoIterator<Item = (Request, O::Tag)>) {
        self.push(requests.into_iter().map(|(request, tag)| Task::Serve(request, tag)));
    }

    /// Brings a [`Product::Mark`], the records for [`Outlet::save`], and then [`Product::Saved`].
    pub fn take_snapshot(&self, partition: Option<usize>) {
        self.push([Task::Snapshot(partition)]);
    }

    /// It is answered as a request is.
    pub fn move_partition(&self, movement: Move, tag: O::Tag) {
        self.push([Task::Move(movement, tag)]);
    }

    fn push(&self, tasks: impl IntoIterator<Item = Task<O::Tag>>) {
        let mut state = self.0.lock();
        if !state.is_closed {
            let lanes = self.0.settings.partitions.unwrap_or(state.threads);
            tasks.into_iter().for_each(|task| state.order.push(Job::new(task, lanes)));
            self.0.dispatch_and_unlock(state);
        }
    }

    /// All products of what has been submitted are delivered.
    pub fn is_idle(&self) -> bool {
        self.0.lock().order.is_empty()
    }

    /// About the length of a snapshot.
    pub fn state_bytes(&self) -> u64 {
        self.0.lock().state_bytes
    }

    /// Nothing more is begun or delivered.
    pub fn close(&self) {
        self.0.close(&mut self.0.lock());
    }

    /// Requests that were running when it was closed have not ended yet.
    pub fn has_workers(&self) -> bool {
        self.0.lock().workers > 0
    }

    /// For one that is closed, so that its engine and the next are not in memory together.
    pub fn drop_engine(&self) {
        let engine = self.0.lock().engine.take();
        drop(engine);
    }
}

impl<O: Outlet> Drop for Scheduler<O> {
    fn drop(&mut self) {
        self.close();
    }
}
