//! Stores a message on condition that it follows a known one on its subject.
//!
//! That alone makes writes and events exact: of two owners, or two attempts, only one can follow a given message.

use std::time::Duration;

use async_nats::jetstream::stream::Stream;
use tokio::time::Instant;

use super::JetStream;
use super::api::{Stored, last_message};
use super::batch::Attempt;
use super::reserve::is_for_lack_of_room;
use crate::backend::cluster::health::Strain;

/// How long it is retried while JetStream has no leader.
const PATIENCE: Duration = Duration::from_secs(30);
/// From this size on, a write gives up before the last of the reserve does, and so leaves its room to small ones.
pub(crate) const BULKY_BYTES: usize = 64 << 10;
const PATIENCE_FOR_ROOM: Duration = Duration::from_millis(1200);

pub(crate) enum Succession {
    /// With this sequence.
    Stored(u64),
    /// No answer came, but the subject's last message is the same.
    Found(u64),
    /// The subject ends in another message, or has none.
    Other(Option<Stored>),
    /// Nothing was stored, since the server takes fewer messages in a batch.
    TooMany,
}

/// The partition is another worker's now.
#[derive(Debug)]
pub(crate) struct TakenOver;

impl std::fmt::Display for TakenOver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("another worker has taken over")
    }
}

impl Succession {
    pub fn sequence(&self) -> anyhow::Result<u64> {
        match self {
            Self::Stored(sequence) | Self::Found(sequence) => Ok(*sequence),
            Self::Other(_) | Self::TooMany => Err(anyhow::anyhow!(TakenOver)),
        }
    }
}

impl JetStream {
    /// Fails if the outcome cannot be found out, or if there is no room.
    pub async fn follow(&self, stream: &Stream, attempt: Attempt, strain: &Strain) -> anyhow::Result<Succession> {
        let (began, is_bulky) = (Instant::now(), attempt.bytes() + attempt.record.json.len() >= BULKY_BYTES);
        if is_bulky {
            self.reserve.check_room().await?;
        }
        // A record alone needs no batch. A retry goes alone too, so that another's fault cannot fail it again.
        let mut is_shared = !attempt.events.is_empty();
        let succession = loop {
            let outcome = if is_shared {
                self.batcher.publish(attempt.clone()).await
            } else {
                self.batcher.publish_alone(&attempt).await
            };
            let fault = match outcome {
                Ok(sequence) => break Succession::Stored(sequence),
                Err(fault) => fault,
            };
            match last_message(stream, &attempt.record.subject).await {
                Ok(last) if last.as_ref().map_or(0, |last| last.sequence) != attempt.after => match last {
                    Some(last) if last.payload == attempt.record.json => break Succession::Found(last.sequence),
                    other => break Succession::Other(other),
                },
                Ok(_) if attempt.messages() > self.batch_messages_max() => break Succession::TooMany,
                Ok(_) if is_bulky && began.elapsed() >= PATIENCE_FOR_ROOM && is_for_lack_of_room(&fault) => {
                    return Err(fault);
                }
                _ if began.elapsed() >= PATIENCE => return Err(fault),
                _ => {
                    tracing::debug!(fault = format!("{fault:#}"), subject = %attempt.record.subject, "retrying a commit")
                }
            }
            self.reserve.heed(&fault).await;
            strain.note(&fault.context("it cannot commit"));
            if !std::mem::take(&mut is_shared) {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        strain.clear();
        Ok(succession)
    }

    pub fn batch_messages_max(&self) -> usize {
        self.batcher.messages_max()
    }
}
