//! Whether a partition makes progress, and if not, why.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::backend::threads::lock;

/// A failover or an election ends sooner.
const STRAIN_MAX: Duration = Duration::from_secs(8);

/// Some of a partition's stored data is gone, so it is not served.
#[derive(Debug)]
pub(crate) struct Lost(pub String);

impl std::fmt::Display for Lost {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}; restore a backup, or start the workers with --accept-loss", self.0)
    }
}

/// Of one thing that is tried until it succeeds: since when it has failed, and why it last did.
#[derive(Default)]
pub(crate) struct Strain(Mutex<Option<Failing>>);

struct Failing {
    since: Instant,
    cause: String,
    is_a_loss: bool,
}

impl Strain {
    pub fn note(&self, fault: &anyhow::Error) {
        let mut failing = lock(&self.0);
        let since = failing.as_ref().map_or_else(Instant::now, |failing| failing.since);
        *failing = Some(Failing { since, cause: format!("{fault:#}"), is_a_loss: fault.is::<Lost>() });
    }

    pub fn clear(&self) {
        *lock(&self.0) = None;
    }

    fn cause_if(&self, holds: impl Fn(&Failing) -> bool) -> Option<String> {
        lock(&self.0).as_ref().filter(|failing| holds(failing)).map(|failing| failing.cause.clone())
    }
}

#[derive(Default)]
pub(super) struct Health {
    pub takeover: Strain,
    pub commits: Strain,
    pub input: Strain,
    /// Of reading the changes of subscriptions, which the worker does once for all its partitions.
    pub changes: Arc<Strain>,
}

impl Health {
    /// Why the partition makes no progress.
    pub fn trouble(&self) -> Option<String> {
        let has_lasted = |failing: &Failing| failing.is_a_loss || failing.since.elapsed() >= STRAIN_MAX;
        [&self.takeover, &self.commits, &self.input, &*self.changes]
            .into_iter()
            .find_map(|strain| strain.cause_if(has_lasted))
    }

    /// What is gone.
    pub fn loss(&self) -> Option<String> {
        self.takeover.cause_if(|failing| failing.is_a_loss)
    }
}
