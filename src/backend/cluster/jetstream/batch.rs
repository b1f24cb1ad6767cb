//! Publishes commits as atomic batches, several to a batch.
//!
//! A stream takes batches one after the other, and one without replicas stages each in files of its own, which takes
//! milliseconds whatever its size. So the commits of all partitions that wait go together.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use async_nats::header::{NATS_BATCH_COMMIT, NATS_BATCH_ID, NATS_BATCH_SEQUENCE, NATS_EXPECTED_LAST_SUBJECT_SEQUENCE};
use async_nats::{HeaderMap, jetstream};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

/// The server's limit.
pub(crate) const BATCH_MESSAGES_MAX: usize = 1000;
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
pub(super) struct Attempt {
    pub events: Arc<[EventMessage]>,
    pub record: EventMessage,
    pub after: u64,
}

type Waiting = (Attempt, oneshot::Sender<anyhow::Result<u64>>);

/// Its queue is bounded by the partitions, which each wait for their commit.
pub(super) struct Batcher(mpsc::UnboundedSender<Waiting>);

impl Batcher {
    pub fn start(context: jetstream::Context) -> Self {
        let (queue, queued) = mpsc::unbounded_channel();
        tokio::spawn(publish_queued(context, queued));
        Self(queue)
    }

    /// The record's sequence. If the condition of any attempt in the batch fails, they all do.
    pub async fn publish(&self, attempt: Attempt) -> anyhow::Result<u64> {
        let (sender, outcome) = oneshot::channel();
        let _ = self.0.send((attempt, sender));
        outcome.await.context("the process is stopping")?
    }
}

impl Attempt {
    fn messages(&self) -> usize {
        self.events.len() + 1
    }

    fn bytes(&self) -> usize {
        self.events.iter().map(|event| event.json.len()).sum()
    }
}

async fn publish_queued(context: jetstream::Context, mut queued: mpsc::UnboundedReceiver<Waiting>) {
    let mut waiting = Vec::new();
    while !waiting.is_empty() || queued.recv_many(&mut waiting, BATCH_MESSAGES_MAX).await > 0 {
        waiting.extend(std::iter::from_fn(|| queued.try_recv().ok()));
        let (mut messages, mut bytes) = (0, 0);
        let fits = |(attempt, _): &&Waiting| {
            let had_room = bytes < BATCH_BYTES;
            (messages, bytes) = (messages + attempt.messages(), bytes + attempt.bytes());
            had_room && messages <= BATCH_MESSAGES_MAX
        };
        let count = waiting.iter().take_while(fits).count().max(1);
        let (attempts, senders): (Vec<_>, Vec<_>) = waiting.drain(..count).unzip();
        let (outcome, mut later_messages) = (publish(&context, &attempts).await, 0);
        // A batch's sequences have no gaps.
        for (attempt, sender) in attempts.iter().zip(senders).rev() {
            let _ =
                sender.send(outcome.as_ref().map(|last| last - later_messages).map_err(|fault| anyhow!("{fault:#}")));
            later_messages += attempt.messages() as u64;
        }
    }
}

/// One batch. Returns the sequence of its last record.
pub(super) async fn publish(context: &jetstream::Context, attempts: &[Attempt]) -> anyhow::Result<u64> {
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
