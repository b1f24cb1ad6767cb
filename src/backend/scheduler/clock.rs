//! Gives the engine the time, and has the documents woken on which something falls due.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::order::{Job, Task};
use super::outlet::Outlet;
use super::state::{Core, Guard};
use crate::backend::feed::Lines;
use crate::backend::system;
use crate::engine::Deputy;

/// A new deadline is noticed within this time.
const SLEEP_MAX: Duration = Duration::from_millis(100);
/// So many documents at most wait to be woken, in line with the requests.
const WAKING_MAX: usize = 1024;

pub(super) async fn keep_time<O: Outlet>(core: Weak<Core<O>>) {
    while let Some(sleep) = core.upgrade().and_then(|core| core.start_what_is_due()) {
        tokio::time::sleep(sleep).await;
    }
}

impl<O: Outlet> Core<O> {
    /// Returns how long there is nothing more to start, or `None` if the clock has been stopped.
    fn start_what_is_due(self: &Arc<Self>) -> Option<Duration> {
        let (state, now) = (&mut *self.lock(), system::now());
        if state.is_closed || state.is_clock_stopped {
            return None;
        }
        // An event that cannot be stored has to wait.
        let Some(engine) = state.engine.as_mut().filter(|_| self.outlet.disk_room() != Some(0)) else {
            return Some(SLEEP_MAX / 10);
        };
        engine.advance_clock(now);
        while state.waking < WAKING_MAX
            && let Some(doc) = engine.claim_due()
        {
            state.waking += 1;
            state.order.push(Job::new(Task::Wake(doc), 1));
        }
        let until_next = Duration::from_micros(engine.next_due().saturating_sub(now).max(1) as u64);
        self.dispatch(state);
        Some(until_next.min(SLEEP_MAX))
    }

    pub(super) fn run_wake<'a>(
        self: &'a Arc<Self>,
        mut state: Guard<'a, O>,
        current: &mut Option<Job<O::Tag>>,
        deputy: &mut Deputy,
        now: Instant,
    ) -> Guard<'a, O> {
        let Some(Job { task: Task::Wake(doc), .. }) = current else { unreachable!("only a document is woken") };
        state.engine().advance_clock(system::now());
        state.engine().lend_with_patterns(deputy, Some(doc), false);
        state.begin_run(now, true, None);
        self.dispatch(&mut state);
        drop(state);

        // Otherwise it is still due when it comes back.
        if deputy.pay_debt() {
            deputy.catch_up();
        }
        let done = self.gather(&mut deputy.engine, Lines::default(), 0);

        let mut state = self.end_run_with_engine();
        state.engine().take_back(deputy, None);
        state = self.deliver_in_order(state, done);
        state.waking -= 1;
        state.order.end(current.take().expect("the job is running").place);
        state
    }
}
