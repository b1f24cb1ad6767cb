//! The engine as a service: HTTP and NATS in front, and engines on threads of their own behind.

pub(crate) mod access;
mod admission;
pub(crate) mod cluster;
pub(crate) mod command_lines;
mod describe;
pub(crate) mod expiry;
pub(crate) mod export;
pub(crate) mod feed;
pub(crate) mod http;
pub(crate) mod input;
pub(crate) mod local;
mod metrics;
pub(crate) mod nats;
pub(crate) mod pipeline;
pub(crate) mod request;
pub(crate) mod subscription_file;
pub(crate) mod subscription_folder;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use self::access::{Caller, Role};
use self::admission::{Admission, Replier, Ticket};
use self::feed::{Audience, Feed};
use self::metrics::Metrics;
use self::request::{Request, Response};
use crate::engine::{Command, Subscribe};
use crate::error::Result;
use crate::limits::Limits;
use crate::probe::Strategy;
use crate::store::Retention;

/// A client that does not read its answer cannot hold up a stop for longer.
const DRAIN_MAX: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Settings {
    /// A cluster has partitions instead.
    pub shards: usize,
    pub strategy: Strategy,
    pub limits: Limits,
    pub retention: Retention,
    /// A snapshot is taken once the command log is this long, and as long as the last snapshot.
    pub snapshot_after_bytes: u64,
}

/// What a worker of a cluster says of itself in its lease.
#[derive(Serialize, Deserialize, schemars::JsonSchema)]
pub(crate) struct WorkerInfo {
    pub id: String,
    pub process: u32,
    pub partitions: Vec<PartitionInfo>,
}

#[derive(Serialize, Deserialize, schemars::JsonSchema)]
pub(crate) struct PartitionInfo {
    pub number: usize,
    /// How often it has been taken over.
    pub epoch: u64,
    /// Input messages that wait.
    pub lag: u64,
}

/// Where the state lives.
pub(crate) trait Backend: Send + Sync {
    /// Takes the request without waiting. Requests about one document, or about subscriptions, keep their order.
    fn submit(&self, request: Request, replier: Replier);

    /// The events after the cursor `after`, or else from now on.
    fn events(&self, after: Option<u64>, audience: Audience) -> BoxFuture<'_, Result<Feed>>;

    fn is_ready(&self) -> bool;

    /// Empty outside a cluster.
    fn workers(&self) -> BoxFuture<'_, Result<Vec<WorkerInfo>>> {
        Box::pin(std::future::ready(Ok(Vec::new())))
    }

    /// Completes if the backend cannot go on. [`Self::shut_down`] then says why.
    fn ended(&self) -> BoxFuture<'_, ()>;

    /// Finishes what was submitted, and stops.
    fn shut_down(&self) -> BoxFuture<'_, anyhow::Result<()>>;
}

/// What the transports share.
pub(crate) struct Service {
    pub backend: Arc<dyn Backend>,
    pub admission: Admission,
    pub limits: Limits,
    pub metrics: Arc<Metrics>,
    /// Notified when a subscription with a `ttl` passes through.
    pub leased: tokio::sync::Notify,
    /// Cancelled when the service starts to drain.
    pub stopping: CancellationToken,
}

impl Service {
    /// `queue_max` requests may be under way at once.
    pub fn new(backend: Arc<dyn Backend>, limits: Limits, queue_max: usize) -> Arc<Self> {
        let admission = Admission::new(queue_max, input::body_bytes_max(&limits));
        let (metrics, leased, stopping) = Default::default();
        Arc::new(Self { backend, admission, limits, metrics, leased, stopping })
    }

    fn submit(&self, request: Request, mut replier: Replier) {
        let is_leased = matches!(request.command(), Some(Command::Subscribe(Subscribe { ttl: Some(_), .. })));
        replier.timer = request.command().map(|command| self.metrics.start(command.op()));
        self.backend.submit(request, replier);
        if is_leased {
            self.leased.notify_one();
        }
    }
}

/// The service, as one caller may use it.
#[derive(Clone)]
pub(crate) struct Session {
    pub service: Arc<Service>,
    pub caller: Caller,
}

impl Session {
    /// Refuses with `busy` if the queue is full.
    pub fn submit(&self, mut request: Request) -> Result<Ticket> {
        self.caller.permit(&mut request)?;
        let (replier, ticket) = self
            .service
            .admission
            .try_admit(request.bytes())
            .inspect_err(|error| self.service.metrics.refused(error.code()))?;
        self.service.submit(request, replier);
        Ok(ticket)
    }

    /// Waits for room in the queue, for a caller whose own sender can be slowed.
    pub async fn submit_when_room(&self, mut request: Request) -> Result<Ticket> {
        self.caller.permit(&mut request)?;
        let (replier, ticket) = self.service.admission.admit(request.bytes()).await;
        self.service.submit(request, replier);
        Ok(ticket)
    }

    pub async fn execute(&self, request: impl Into<Request>) -> Result<Response> {
        self.submit(request.into())?.await
    }

    pub async fn events(&self, after: Option<u64>, mut audience: Audience) -> Result<Feed> {
        self.caller.require(Role::Subscriber)?;
        audience.documents = self.caller.confine(&audience.documents.0)?;
        self.service.backend.events(after, audience).await
    }
}

/// What a recovery would have to replay, and whether that calls for a snapshot.
pub(crate) struct SnapshotDebt {
    bytes: u64,
    time: Duration,
    bytes_max: u64,
    time_max: Duration,
}

impl SnapshotDebt {
    /// Both bounds grow with the last snapshot, so that taking snapshots stays a small share of the work.
    pub fn new(bytes_min: u64, snapshot_bytes: u64, bytes: u64) -> Self {
        let time_max = Duration::from_secs(5.max(snapshot_bytes / (20 << 20)));
        Self { bytes, time: Duration::ZERO, bytes_max: bytes_min.max(snapshot_bytes), time_max }
    }

    pub fn add(&mut self, bytes: usize, time: Duration) {
        self.bytes += bytes as u64;
        self.time += time;
    }

    pub fn is_none(&self) -> bool {
        self.bytes == 0
    }

    pub fn is_due(&self) -> bool {
        self.bytes >= self.bytes_max || self.time >= self.time_max
    }
}

/// Whether a subject that came with a message is one to publish to. The server's own start with `$`, and it drops
/// a connection that sends an overlong or malformed one.
fn may_reply_to(subject: &str) -> bool {
    !subject.starts_with('$') && subject.len() <= 1024 && subject.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Enough for the deepest pattern that the limits allow.
pub(crate) const ENGINE_STACK_BYTES: usize = 16 << 20;

pub(crate) fn engine_thread(name: String) -> std::thread::Builder {
    std::thread::Builder::new().name(name).stack_size(ENGINE_STACK_BYTES)
}

/// What our mutexes guard is valid at every moment, so a panic elsewhere does not spoil it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
