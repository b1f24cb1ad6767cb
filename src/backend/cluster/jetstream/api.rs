//! The way to JetStream's API, and reading a stream without a consumer, of which a server allows only so many.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail};
use async_nats::header::{NATS_SEQUENCE, NATS_SUBJECT, NATS_TIME_STAMP};
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{LastRawMessageErrorKind, RawMessageErrorKind, Stream};
use async_nats::{Client, Message, StatusCode, Subject, jetstream};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::time::timeout;

/// For any one request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
const READ_MESSAGES_MAX: usize = 1000;

#[derive(Clone)]
pub(crate) struct Api {
    pub context: jetstream::Context,
    /// `$JS.API`, unless JetStream is in another domain or account.
    prefix: Arc<str>,
}

/// A message of a stream.
pub(crate) struct Stored {
    pub sequence: u64,
    pub subject: Subject,
    pub payload: Bytes,
    pub time: SystemTime,
}

impl From<StreamMessage> for Stored {
    fn from(StreamMessage { sequence, subject, payload, time, .. }: StreamMessage) -> Self {
        Self { sequence, subject, payload, time: time.into() }
    }
}

impl Api {
    const USUAL_PREFIX: &str = "$JS.API";

    pub fn new(client: Client, prefix: Option<&str>) -> Self {
        let prefix = prefix.unwrap_or(Self::USUAL_PREFIX);
        let builder = jetstream::ContextBuilder::new().timeout(REQUEST_TIMEOUT).ack_timeout(REQUEST_TIMEOUT);
        Self { context: builder.api_prefix(prefix).build(client), prefix: prefix.into() }
    }

    /// It is not the JetStream of the server and account that the client is connected to.
    pub(super) fn is_remote(&self) -> bool {
        *self.prefix != *Self::USUAL_PREFIX
    }

    pub(super) fn subject(&self, call: &str) -> String {
        format!("{}.{call}", self.prefix)
    }

    /// The next messages after a sequence under a subject, of about `bytes_max` together. None if there is none.
    pub async fn read_after(
        &self,
        stream: &Stream,
        subject: &str,
        after: u64,
        bytes_max: usize,
    ) -> anyhow::Result<Vec<Stored>> {
        let mut messages = Vec::new();
        if let Err(fault) = self.ask_any_replica(stream, subject, after, bytes_max, &mut messages).await {
            tracing::debug!(fault = format!("{fault:#}"), subject, "a direct read failed");
        }
        // A replica can be behind, so only the leader can say that there is no more.
        if messages.is_empty() {
            messages.extend(next_message(stream, subject, after).await?);
        }
        Ok(messages)
    }

    async fn ask_any_replica(
        &self,
        stream: &Stream,
        subject: &str,
        after: u64,
        bytes_max: usize,
        out: &mut Vec<Stored>,
    ) -> anyhow::Result<()> {
        let (client, mut last) = (self.context.client(), 0);
        let (inbox, call) = (client.new_inbox(), self.subject(&format!("DIRECT.GET.{}", name_of(stream))));
        let mut replies = client.subscribe(inbox.clone()).await?;
        let wanted =
            json!({"seq": after + 1, "next_by_subj": subject, "batch": READ_MESSAGES_MAX, "max_bytes": bytes_max});
        client.publish_with_reply(call, inbox, wanted.to_string().into()).await?;
        while let Some(reply) = timeout(REQUEST_TIMEOUT, replies.next()).await? {
            match reply.status {
                // Each names the one before it, which shows whether any was lost on the way.
                None if number_in(&reply, "Nats-Last-Sequence") != Some(last) => bail!("a message was lost"),
                None => {
                    let stored = stored_in(reply).context("a message does not say where it is stored")?;
                    last = stored.sequence;
                    out.push(stored);
                }
                Some(status) if status == StatusCode::NOT_FOUND || status.is_success() => break,
                Some(status) => bail!("the server says {status} {}", reply.description.unwrap_or_default()),
            }
        }
        Ok(())
    }

    /// Unlike a purge by subject, this reads only the block that has the message.
    pub async fn delete_message(&self, stream: &Stream, sequence: u64) -> anyhow::Result<()> {
        let (call, body) =
            (format!("STREAM.MSG.DELETE.{}", name_of(stream)), json!({"seq": sequence, "no_erase": true}));
        match self.context.request::<_, _, Response<IgnoredAny>>(call, &body).await? {
            Response::Err { error } => Err(error.into()),
            Response::Ok(_) => Ok(()),
        }
    }
}

fn number_in(reply: &Message, header: impl async_nats::header::IntoHeaderName) -> Option<u64> {
    reply.headers.as_ref()?.get_last(header)?.as_str().parse().ok()
}

fn stored_in(reply: Message) -> Option<Stored> {
    let (sequence, headers) = (number_in(&reply, NATS_SEQUENCE)?, reply.headers?);
    let time = humantime::parse_rfc3339(headers.get_last(NATS_TIME_STAMP)?.as_str()).ok()?;
    Some(Stored { sequence, subject: headers.get_last(NATS_SUBJECT)?.as_str().into(), payload: reply.payload, time })
}

pub(crate) fn name_of(stream: &Stream) -> &str {
    &stream.cached_info().config.name
}

/// From the stream's leader, since a replica can be behind.
pub(crate) async fn last_message(stream: &Stream, subject: &str) -> anyhow::Result<Option<Stored>> {
    match stream.get_last_raw_message_by_subject(subject).await {
        Ok(message) => Ok(Some(message.into())),
        Err(fault) if fault.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
        Err(fault) => Err(fault.into()),
    }
}

/// Likewise, the first after a sequence.
pub(crate) async fn next_message(stream: &Stream, subject: &str, after: u64) -> anyhow::Result<Option<Stored>> {
    match stream.get_first_raw_message_by_subject(subject, after + 1).await {
        Ok(message) => Ok(Some(message.into())),
        Err(fault) if fault.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(fault) => Err(fault.into()),
    }
}

/// Removes the messages up to a sequence. With a subject, the server first reads every block of the stream that has that
/// subject, also those beyond the sequence, and takes no message meanwhile.
pub(crate) async fn purge_through(stream: &Stream, subject: Option<String>, last: u64) -> anyhow::Result<()> {
    // The server takes a limit of 1 for none.
    if last > 0 {
        let purge = stream.purge().sequence(last + 1);
        match subject {
            Some(subject) => purge.filter(subject).await?,
            None => purge.await?,
        };
    }
    Ok(())
}
