//! What all transports and callers share.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::admission::{Admission, Place, Ticket};
use super::input::{Envelope, body_bytes_max};
use super::metrics::Metrics;
use crate::backend::Backend;
use crate::backend::request::Request;
use crate::engine::{Command, Subscribe};
use crate::error::Result;
use crate::limits::Limits;

/// A client that does not read its answer cannot hold up a stop for longer.
pub(super) const DRAIN_MAX: Duration = Duration::from_secs(5);

pub(crate) struct Service {
    pub backend: Arc<dyn Backend>,
    pub admission: Admission,
    pub limits: Limits,
    pub metrics: Arc<Metrics>,
    /// Notified when a subscription with a `ttl` passes through.
    pub expiring: tokio::sync::Notify,
    /// Cancelled when the service starts to drain.
    pub stopping: CancellationToken,
}

impl Service {
    /// `queue_max` requests may be under way at once.
    pub fn new(backend: Arc<dyn Backend>, limits: Limits, queue_max: usize) -> Arc<Self> {
        let admission = Admission::new(queue_max, body_bytes_max(&limits));
        let (metrics, expiring, stopping) = Default::default();
        Arc::new(Self { backend, admission, limits, metrics, expiring, stopping })
    }

    /// Reads a command, on a thread of its own if that could hold up the runtime.
    pub async fn open(&self, envelope: Envelope) -> Result<Command> {
        if envelope.is_light() {
            return envelope.open(&self.limits);
        }
        let (limits, _permit) = (self.limits.clone(), self.admission.unpacking.acquire().await);
        tokio::task::spawn_blocking(move || envelope.open(&limits)).await.expect("reading a command does not panic")
    }

    pub(super) fn submit(&self, request: Request, place: Place) -> Ticket {
        let can_expire = matches!(request.command(), Some(Command::Subscribe(Subscribe { ttl: Some(_), .. })));
        let (replier, ticket) = place.into_reply(request.command().map(|command| self.metrics.start(command.op())));
        self.backend.submit(request, replier);
        if can_expire {
            self.expiring.notify_one();
        }
        ticket
    }
}
