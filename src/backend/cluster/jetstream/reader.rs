//! Reads a stream in order, without a gap or a repeat, whatever happens to its servers.
//!
//! The client's ordered consumer can restart from the beginning, and stalls for long after a server dies. This one
//! trusts only its own cursor: at any doubt it makes a new consumer from there.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use async_nats::{Message, StatusCode, Subscriber, jetstream};
use futures_util::{FutureExt, StreamExt};
use tokio::time::timeout;

use super::api::{Api, last_message, name_of};
use crate::backend::cluster::health::Strain;

const PULL_MESSAGES: usize = 1024;
const PULL_BYTES: usize = 2 << 20;
/// The server answers a pull by then, if only to say that nothing came.
const PULL_EXPIRES: Duration = Duration::from_millis(1000);
const SILENCE_MAX: Duration = Duration::from_millis(2500);

pub(crate) struct Delivery {
    pub sequence: u64,
    pub message: Message,
}

pub(crate) struct Reader {
    api: Api,
    stream: Stream,
    subjects: Vec<String>,
    /// The last sequence handed out.
    pub cursor: u64,
    /// Messages that are waiting beyond it.
    pub lag: u64,
    consumer: Option<Consumer>,
}

struct Consumer {
    stream: Stream,
    name: String,
    /// The server may have a limit.
    pull_messages: usize,
    inbox: String,
    messages: Subscriber,
    delivered: u64,
    /// The number of the open pull, and how many messages it may still bring.
    pull: (u64, usize),
}

/// A stream allows only so many, and would keep this one for a while.
impl Drop for Consumer {
    fn drop(&mut self) {
        let (stream, name) = (self.stream.clone(), std::mem::take(&mut self.name));
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { stream.delete_consumer(&name).await });
        }
    }
}

impl Reader {
    pub fn new(api: &Api, stream: &Stream, subjects: Vec<String>, after: u64) -> Self {
        Self { stream: stream.clone(), api: api.clone(), subjects, cursor: after, lag: 0, consumer: None }
    }

    /// Waits for a message, and returns it with those that have arrived behind it.
    /// Dropping the future loses nothing that a later call would not bring.
    pub async fn next(&mut self) -> Vec<Delivery> {
        self.next_under(&Strain::default()).await
    }

    /// As [`Self::next`], and notes for how long the stream cannot be read.
    pub async fn next_under(&mut self, strain: &Strain) -> Vec<Delivery> {
        loop {
            let mut deliveries = Vec::new();
            let outcome = self.read(&mut deliveries).await;
            if let Some(last) = deliveries.last() {
                self.cursor = last.sequence;
                strain.clear();
                return deliveries;
            }
            let Err(fault) = outcome else {
                strain.clear();
                continue;
            };
            tracing::debug!(fault = format!("{fault:#}"), cursor = self.cursor, "starting a new consumer");
            strain.note(&fault.context(format!("it cannot read {}", name_of(&self.stream))));
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// As [`Self::next`], for messages that are known to be stored. They may have been trimmed since, so it gives up.
    pub async fn next_stored(&mut self) -> anyhow::Result<Vec<Delivery>> {
        timeout(4 * SILENCE_MAX, self.next()).await.context("stored messages could not be read")
    }

    /// The consumer is kept only if all goes well.
    async fn read(&mut self, out: &mut Vec<Delivery>) -> anyhow::Result<()> {
        let mut consumer = match self.consumer.take() {
            Some(consumer) => consumer,
            None => self.create().await?,
        };
        if consumer.pull.1 == 0 {
            consumer.pull = (consumer.pull.0 + 1, consumer.pull_messages);
            let client = self.api.context.client();
            let subject = self.api.subject(&format!("CONSUMER.MSG.NEXT.{}.{}", name_of(&self.stream), consumer.name));
            let (bytes, expires) = (PULL_BYTES.max(2 * client.max_payload()), PULL_EXPIRES.as_nanos() as u64);
            let pull = serde_json::json!({"batch": consumer.pull_messages, "max_bytes": bytes, "expires": expires});
            let inbox = format!("{}.{}", consumer.inbox, consumer.pull.0);
            client.publish_with_reply(subject, inbox, pull.to_string().into()).await?;
        }
        let mut next = timeout(SILENCE_MAX, consumer.messages.next()).await?;
        while let Some(message) = next {
            self.accept(&mut consumer, message, out)?;
            next = tokio::task::unconstrained(consumer.messages.next()).now_or_never().flatten();
        }
        self.consumer = Some(consumer);
        Ok(())
    }

    fn accept(&mut self, consumer: &mut Consumer, message: Message, out: &mut Vec<Delivery>) -> anyhow::Result<()> {
        if let Some(status) = message.status {
            let description = message.description.unwrap_or_default();
            let is_end_of_pull = status == StatusCode::TIMEOUT
                || description.contains("MaxBytes")
                || description.contains("Batch Completed");
            if !is_end_of_pull {
                bail!("the server says {status} {description}");
            }
            if message.subject.rsplit('.').next() == Some(&consumer.pull.0.to_string()) {
                consumer.pull.1 = 0;
            }
            return Ok(());
        }
        let message = jetstream::Message { message, context: self.api.context.clone() };
        let info = message.info().ok().context("a message is not from a stream")?;
        consumer.delivered += 1;
        consumer.pull.1 = consumer.pull.1.saturating_sub(1);
        ensure!(info.consumer_sequence == consumer.delivered, "a delivery was lost");
        let sequence = info.stream_sequence;
        self.lag = info.pending;
        if sequence > out.last().map_or(self.cursor, |last| last.sequence) {
            out.push(Delivery { sequence, message: message.message });
        }
        Ok(())
    }

    async fn create(&self) -> anyhow::Result<Consumer> {
        let (name, client) = (nuid::next().to_string(), self.api.context.client());
        let deliver_policy = DeliverPolicy::ByStartSequence { start_sequence: self.cursor + 1 };
        let created = create_consumer(&self.stream, &name, self.subjects.clone(), deliver_policy).await?;
        let limit = usize::try_from(created.cached_info().config.max_batch).ok().filter(|&limit| limit > 0);
        let inbox = client.new_inbox();
        Ok(Consumer {
            messages: client.subscribe(format!("{inbox}.*")).await?,
            stream: self.stream.clone(),
            pull_messages: PULL_MESSAGES.min(limit.unwrap_or(usize::MAX)),
            name,
            inbox,
            delivered: 0,
            pull: (0, 0),
        })
    }
}

/// How far a reader of these subjects can get without waiting for a new message; 0 if there is none.
pub(crate) async fn last_sequence(stream: &Stream, subjects: &[String]) -> anyhow::Result<u64> {
    let mut last = 0;
    for subject in subjects {
        last = last.max(last_message(stream, subject).await?.map_or(0, |message| message.sequence));
    }
    Ok(last)
}

/// One that the server forgets soon after its last use.
pub(super) async fn create_consumer(
    stream: &Stream,
    name: &str,
    filter_subjects: Vec<String>,
    deliver_policy: DeliverPolicy,
) -> anyhow::Result<PullConsumer> {
    let config = pull::Config {
        name: Some(name.into()),
        deliver_policy,
        ack_policy: AckPolicy::None,
        filter_subjects,
        inactive_threshold: Duration::from_secs(10),
        num_replicas: 1,
        memory_storage: true,
        ..Default::default()
    };
    Ok(timeout(SILENCE_MAX, stream.create_consumer(config)).await??)
}
