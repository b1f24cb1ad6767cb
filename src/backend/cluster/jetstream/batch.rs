//! Publishes events as atomic batches, several to a batch.
//!
//! A stream takes batches one after the other, and one without replicas stages each in files of its own, which takes
//! milliseconds whatever its size. So the events of all partitions that wait go together.

use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use async_nats::header::{NATS_BATCH_COMMIT, NATS_BATCH_ID, NATS_BATCH_SEQUENCE, NATS_EXPECTED_LAST_SUBJECT_SEQUENCE};
use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::PublishError;
use async_nats::{HeaderMap, jetstream};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use crate::backend::threads::lock;

/// A server's default limit.
const MESSAGES_MAX: usize = 1000;
/// A limit that has been lowered doubles this often, since the cause may have been a change of leader.
const REGROWTH: Duration = Duration::from_secs(10);
/// A batch is closed once it has this much.
pub(crate) const BATCH_BYTES: usize = 2 << 20;

/// Part of the stored format, in log entries.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EventMessage {
    pub subject: async_nats::Subject,
    pub json: Bytes,
}

/// Events and then a record, which holds only if the last record on its subject is that at the sequence `after`.
#[derive(Clone)]
pub(crate) struct Attempt {
    pub events: Arc<[EventMessage]>,
    pub record: EventMessage,
    pub after: u64,
}

type Waiting = (Attempt, oneshot::Sender<anyhow::Result<u64>>);

pub(super) struct Batcher {
    /// Bounded by the partitions, which each wait for their events.
    queue: mpsc::UnboundedSender<Waiting>,
    publisher: Arc<Publisher>,
}

struct Publisher {
    context: jetstream::Context,
    /// A server does not tell its limit. This is half of the last batch that it may have found too long, and when.
    lowered: Mutex<Option<(usize, Instant)>>,
}

impl Batcher {
    pub fn start(context: jetstream::Context) -> Self {
        let ((queue, queued), publisher) =
            (mpsc::unbounded_channel(), Arc::new(Publisher { context, lowered: Mutex::default() }));
        tokio::spawn(publish_queued(publisher.clone(), queued));
        Self { queue, publisher }
    }

    pub fn messages_max(&self) -> usize {
        self.publisher.messages_max()
    }

    /// The record's sequence.
    pub async fn publish_alone(&self, attempt: &Attempt) -> anyhow::Result<u64> {
        self.publisher.publish(std::slice::from_ref(attempt)).await
    }

    /// The record's sequence. If the condition of any attempt in the batch fails, they all do.
    pub async fn publish(&self, attempt: Attempt) -> anyhow::Result<u64> {
        let (sender, outcome) = oneshot::channel();
        let _ = self.queue.send((attempt, sender));
        outcome.await.context("the process is stopping")?
    }
}

impl Publisher {
    fn messages_max(&self) -> usize {
        lock(&self.lowered).map_or(MESSAGES_MAX, |(limit, since)| {
            let doublings = (since.elapsed().as_secs() / REGROWTH.as_secs()).min(10);
            MESSAGES_MAX.min(limit << doublings)
        })
    }

    async fn publish(&self, attempts: &[Attempt]) -> anyhow::Result<u64> {
        let outcome = publish(&self.context, attempts).await;
        if outcome.as_ref().is_err_and(may_be_too_long) {
            let messages = attempts.iter().map(Attempt::messages).sum::<usize>();
            *lock(&self.lowered) = Some(((messages / 2).max(2), Instant::now()));
        }
        outcome
    }
}

/// The server drops a batch when it passes the limit, and so finds it incomplete at its end.
fn may_be_too_long(fault: &anyhow::Error) -> bool {
    let cause =
        fault.downcast_ref::<PublishError>().and_then(|fault| fault.source()?.downcast_ref::<jetstream::Error>());
    let codes = [ErrorCode::ATOMIC_PUBLISH_TOO_LARGE_BATCH, ErrorCode::ATOMIC_PUBLISH_INCOMPLETE_BATCH];
    cause.is_some_and(|cause| codes.contains(&cause.error_code()))
}

impl Attempt {
    pub fn without_events(subject: String, payload: impl Into<Bytes>, after: u64) -> Self {
        Self { events: Arc::default(), record: EventMessage { subject: subject.into(), json: payload.into() }, after }
    }

    pub(super) fn messages(&self) -> usize {
        self.events.len() + 1
    }

    pub(super) fn bytes(&self) -> usize {
        self.events.iter().map(|event| event.json.len()).sum()
    }
}

async fn publish_queued(publisher: Arc<Publisher>, mut queued: mpsc::UnboundedReceiver<Waiting>) {
    let mut waiting = Vec::new();
    while !waiting.is_empty() || queued.recv_many(&mut waiting, MESSAGES_MAX).await > 0 {
        waiting.extend(std::iter::from_fn(|| queued.try_recv().ok()));
        let (mut messages, mut bytes, messages_max) = (0, 0, publisher.messages_max());
        let fits = |(attempt, _): &&Waiting| {
            let had_room = bytes < BATCH_BYTES;
            (messages, bytes) = (messages + attempt.messages(), bytes + attempt.bytes());
            had_room && messages <= messages_max
        };
        let count = waiting.iter().take_while(fits).count().max(1);
        let (attempts, senders): (Vec<_>, Vec<_>) = waiting.drain(..count).unzip();
        let (outcome, mut later_messages) = (publisher.publish(&attempts).await, 0);
        // A batch's sequences have no gaps.
        for (attempt, sender) in attempts.iter().zip(senders).rev() {
            let _ =
                sender.send(outcome.as_ref().map(|last| last - later_messages).map_err(|fault| anyhow!("{fault:#}")));
            later_messages += attempt.messages() as u64;
        }
    }
}

/// One batch. Returns the sequence of its last record.
async fn publish(context: &jetstream::Context, attempts: &[Attempt]) -> anyhow::Result<u64> {
    let (client, batch, total) =
        (context.client(), nuid::next(), attempts.iter().map(Attempt::messages).sum::<usize>());
    let mut messages = Vec::with_capacity(total);
    for attempt in attempts {
        messages.extend(attempt.events.iter().map(|event| (event, None)));
        messages.push((&attempt.record, Some(attempt.after)));
    }
    for (number, (message, after)) in (1..).zip(messages) {
        let (EventMessage { subject, json }, mut headers) = (message.clone(), HeaderMap::new());
        after.into_iter().for_each(|after| headers.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, after.to_string()));
        if total > 1 {
            headers.insert(NATS_BATCH_ID, batch.as_str());
            headers.insert(NATS_BATCH_SEQUENCE, number.to_string());
        }
        if number < total {
            client.publish_with_headers(subject, headers, json).await?;
            continue;
        }
        if total > 1 {
            headers.insert(NATS_BATCH_COMMIT, "1");
        }
        return Ok(context.publish_with_headers(subject, headers, json).await?.await?.sequence);
    }
    unreachable!("a batch has a record")
}
