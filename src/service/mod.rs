//! The engine as a service: HTTP and NATS in front, and engines on threads of their own behind.

mod admission;
pub(crate) mod command_lines;
pub(crate) mod feed;
pub(crate) mod http;
pub(crate) mod input;
pub(crate) mod local;
pub(crate) mod nats;
pub(crate) mod request;
pub(crate) mod subscription_file;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use self::admission::{Admission, Replier, Ticket};
use self::feed::{Audience, Feed};
use self::request::{Request, Response};
use crate::error::Result;
use crate::limits::Limits;

/// Where the state lives.
pub(crate) trait Backend: Send + Sync {
    /// Takes the request without waiting. Requests about one document, or about subscriptions, keep their order.
    fn submit(&self, request: Request, replier: Replier);

    /// The events after the cursor `after`, or else from now on.
    fn events(&self, after: Option<u64>, audience: Audience) -> BoxFuture<'_, Result<Feed>>;

    fn is_ready(&self) -> bool;

    /// Finishes what was submitted, and stops.
    fn shut_down(&self) -> BoxFuture<'_, ()>;
}

/// What the transports share.
pub(crate) struct Service {
    pub backend: Arc<dyn Backend>,
    admission: Admission,
    pub limits: Limits,
    /// Cancelled when the service starts to drain.
    pub stopping: CancellationToken,
}

impl Service {
    /// `queue_max` requests may be under way at once.
    pub fn new(backend: Arc<dyn Backend>, limits: Limits, queue_max: usize) -> Arc<Self> {
        let admission = Admission::new(queue_max, input::body_bytes_max(&limits));
        Arc::new(Self { backend, admission, limits, stopping: CancellationToken::new() })
    }

    /// Refuses with `busy` if the queue is full.
    pub fn submit(&self, request: Request) -> Result<Ticket> {
        let (replier, ticket) = self.admission.try_admit(request.bytes())?;
        self.backend.submit(request, replier);
        Ok(ticket)
    }

    /// Waits for room in the queue, for a caller whose own sender can be slowed.
    pub async fn submit_when_room(&self, request: Request) -> Ticket {
        let (replier, ticket) = self.admission.admit(request.bytes()).await;
        self.backend.submit(request, replier);
        ticket
    }

    pub async fn execute(&self, request: impl Into<Request>) -> Result<Response> {
        self.submit(request.into())?.await
    }
}
