//! Starts threads for the jobs that are ready, and has them take one job after the other.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use super::order::{Job, Task};
use super::outlet::Outlet;
use super::state::{Closed, Core, Guard, PATIENCE, State};

/// So long, the usual number of threads wait for further jobs. The runtime's pool would give the jobs to its idle
/// threads in turn, and so keep all that a burst has started, each with memory of its own.
const LINGER: Duration = Duration::from_millis(100);

impl<O: Outlet> Core<O> {
    /// To be called whenever jobs may have become able to start.
    pub(super) fn dispatch(self: &Arc<Self>, state: &mut State<O::Tag>) {
        self.start_threads(self.plan_threads(state));
    }

    /// As [`Self::dispatch`]. It lets go of the lock first, or else each new thread would wake only to wait for that.
    pub(super) fn dispatch_and_unlock(self: &Arc<Self>, mut state: Guard<'_, O>) {
        let plan = self.plan_threads(&mut state);
        drop(state);
        self.start_threads(plan);
    }

    /// How many lingering ones are to be woken, and how many new ones started.
    fn plan_threads(self: &Arc<Self>, state: &mut State<O::Tag>) -> (usize, usize) {
        if state.order.ready.len() <= state.starting {
            return (0, 0);
        }
        let count = state.order.ready.len().min(state.vacancies(Instant::now())).saturating_sub(state.starting);
        (state.starting, state.workers) = (state.starting + count, state.workers + count);
        if state.order.ready.len() > state.starting && !std::mem::replace(&mut state.is_watched, true) {
            self.runtime.spawn(self.clone().watch());
        }
        let called = count.min(state.lingering);
        (state.lingering, state.calls) = (state.lingering - called, state.calls + called);
        (called, count - called)
    }

    fn start_threads(self: &Arc<Self>, (called, count): (usize, usize)) {
        (0..called).for_each(|_| self.has_call.notify_one());
        for core in std::iter::repeat_with(|| self.clone()).take(count) {
            self.runtime.spawn_blocking(move || core.work());
        }
    }

    /// Time alone makes room for a job: those that are running turn out to be slow.
    async fn watch(self: Arc<Self>) {
        loop {
            tokio::time::sleep(PATIENCE).await;
            let mut state = self.lock();
            self.dispatch(&mut state);
            if state.order.ready.is_empty() {
                state.is_watched = false;
                return;
            }
        }
    }

    fn work(self: Arc<Self>) {
        self.work_while_there_are_jobs();
        while self.wait_for_call() {
            self.work_while_there_are_jobs();
        }
    }

    /// Says whether the thread is wanted again.
    fn wait_for_call(&self) -> bool {
        let mut state = self.lock();
        let may_linger = state.lingering < state.threads;
        (state.workers, state.lingering) = (state.workers - 1, state.lingering + usize::from(may_linger));
        drop(state);
        self.outlet.rest();
        if !may_linger {
            return false;
        }
        let waited =
            self.has_call.wait_timeout_while(self.lock(), LINGER, |state| state.calls == 0 && !state.is_closed);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        let is_called = state.calls > 0;
        match is_called {
            true => state.calls -= 1,
            false => state.lingering -= 1,
        }
        is_called
    }

    fn work_while_there_are_jobs(self: &Arc<Self>) {
        let mut current = None;
        let outcome = catch_unwind(AssertUnwindSafe(|| self.take_jobs(&mut current)));
        if outcome.is_err_and(|panic| !panic.is::<Closed>()) {
            let culprit =
                current.take().and_then(|job| if let Task::Serve(_, tag) = job.task { Some(tag) } else { None });
            self.fail(culprit, anyhow::anyhow!("an engine has panicked"));
        }
    }

    /// `current` has each job for as long as it may panic.
    fn take_jobs(self: &Arc<Self>, current: &mut Option<Job<O::Tag>>) {
        let mut state = self.lock();
        state.starting -= 1;
        let mut deputy = self.take_deputy(&mut state);
        loop {
            let now = Instant::now();
            *current = state.next_job(now);
            self.wake_sleepers(&state);
            state = match current {
                None => break,
                Some(job) if job.is_exclusive() => self.run_exclusive(state, current, &mut deputy, now),
                Some(Job { task: Task::Wake(_), .. }) => self.run_wake(state, current, &mut deputy, now),
                Some(_) => self.run_beside_others(state, current, &mut deputy, now),
            };
        }
        self.dispatch(&mut state);
        // Each has buffers, so those of a burst are not kept.
        if state.deputies.len() < state.threads {
            state.deputies.push(deputy);
        }
    }
}
