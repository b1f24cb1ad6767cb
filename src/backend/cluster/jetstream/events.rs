//! Knows which events are gone. JetStream skips what has been purged without a word, so whoever has read past a missing
//! sequence checks its cursor here, before it hands on what it has read.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::anyhow;
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::stream::{Info, Stream};
use futures_util::TryStreamExt;

use super::Rights;
use super::api::{Api, last_message};
use super::reader::{Delivery, Reader, create_consumer};
use crate::backend::cluster::unavailable::unavailable;
use crate::backend::feed::{check_cursor, dropped_early};
use crate::error::Result;

/// In the metadata of a stream from format 1: its first sequence and its floor at the upgrade. That format purged by
/// subject, so that the first sequence did not tell which events were gone.
const FORMAT_1_KEY: &str = "twigwatch_format_1";

/// The name of a record without content, which says that events before it may never have been published.
pub(crate) const GAP: &str = "gap";

/// For the subscriptions whose events have gone before those of others: the last id that may be gone.
pub(crate) type Thinned = BTreeMap<String, u64>;

/// What the stream holds.
pub(crate) struct Kept {
    /// The last id that may be gone.
    pub floor: u64,
    pub last: u64,
    pub bytes: u64,
    /// Some between the first and the last are gone.
    has_holes: bool,
}

impl From<Info> for Kept {
    fn from(Info { config, state, .. }: Info) -> Self {
        let noted = config.metadata.get(FORMAT_1_KEY).and_then(|json| serde_json::from_str(json).ok());
        let (old_first, old_floor): (u64, u64) = noted.unwrap_or_default();
        let trimmed = if state.first_sequence > old_first { state.first_sequence - 1 } else { 0 };
        let has_holes = state.deleted_count.is_some_and(|count| count > 0);
        Self { floor: trimmed.max(old_floor), last: state.last_sequence, bytes: state.bytes, has_holes }
    }
}

/// The stream of events.
pub(crate) struct EventSource {
    pub api: Api,
    pub stream: Stream,
    pub prefix: String,
    pub rights: Rights,
}

/// Reads one subscription's events through a consumer of its own.
pub(crate) struct CheckedReader {
    source: EventSource,
    reader: Reader,
    subscription: String,
}

impl EventSource {
    pub async fn kept(&self) -> anyhow::Result<Kept> {
        Ok(self.stream.get_info().await?.into())
    }

    /// The inner error says that events after the cursor are gone, of subscriptions that are wanted.
    pub async fn check(&self, cursor: u64, is_wanted: impl Fn(&str) -> bool) -> anyhow::Result<Result<()>> {
        let mut kept = self.kept().await?;
        // A client meets the record as it reads.
        if self.rights == Rights::Worker && cursor < kept.last {
            let gap = last_message(&self.stream, &self.record_subject(GAP)).await?;
            kept.floor = kept.floor.max(gap.map_or(0, |gap| gap.sequence));
        }
        let thinned = if kept.has_holes && cursor < kept.last { self.thinned().await? } else { Thinned::new() };
        let has_lost_some = thinned.iter().any(|(id, &gone)| gone > cursor && is_wanted(id));
        Ok(check_cursor(cursor, kept.floor..=kept.last).and(if has_lost_some { Err(dropped_early()) } else { Ok(()) }))
    }

    /// As [`Self::check`], for as long as it takes to get an answer.
    pub async fn check_patiently(&self, cursor: u64, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
        loop {
            match self.check(cursor, &is_wanted).await {
                Ok(verdict) => return verdict,
                Err(_) => tokio::time::sleep(Duration::from_millis(200)).await,
            }
        }
    }

    fn record_subject(&self, name: &str) -> String {
        format!("{}._commit.{name}", self.prefix)
    }

    async fn thinned(&self) -> anyhow::Result<Thinned> {
        let subject = self.record_subject("thinned");
        let json = match self.rights {
            Rights::Worker => last_message(&self.stream, &subject).await?.map(|message| message.payload),
            Rights::Client => {
                let consumer = create_consumer(&self.stream, &nuid::next(), vec![subject], DeliverPolicy::Last).await?;
                let mut messages = consumer.fetch().max_messages(1).messages().await?;
                let message = messages.try_next().await.map_err(|fault| anyhow!(fault))?;
                let _ = self.stream.delete_consumer(&consumer.cached_info().name).await;
                message.map(|message| message.message.payload)
            }
        };
        Ok(json.map_or(Ok(Thinned::new()), |json| serde_json::from_slice(&json))?)
    }

    /// After the cursor `after`, or else from now on.
    pub async fn read(self, subscription: &str, after: Option<u64>) -> Result<CheckedReader> {
        let start = match after {
            Some(cursor) => self.check(cursor, |id| id == subscription).await.map_err(unavailable)?.map(|()| cursor)?,
            None => self.kept().await.map_err(unavailable)?.last,
        };
        // Markers move the cursor on while there is nothing for this reader.
        let subjects = vec![format!("{}.events.{subscription}.>", self.prefix), self.record_subject("*")];
        let reader = Reader::new(&self.api, &self.stream, subjects, start);
        Ok(CheckedReader { reader, source: self, subscription: subscription.into() })
    }
}

impl CheckedReader {
    pub fn cursor(&self) -> u64 {
        self.reader.cursor
    }

    /// Waits until the cursor moves, and returns the events that it passed, which may be none.
    pub async fn next(&mut self) -> Result<Vec<Delivery>> {
        let before = self.reader.cursor;
        let mut deliveries = self.reader.next().await;
        if self.reader.cursor - before > deliveries.len() as u64 {
            self.source.check_patiently(before, |id| id == self.subscription).await?;
        }
        let gap = self.source.record_subject(GAP);
        if let Some(gap) = deliveries.iter().find(|delivery| delivery.message.subject.as_str() == gap) {
            check_cursor(before, gap.sequence..=u64::MAX)?;
        }
        deliveries.retain(|delivery| delivery.message.subject[self.source.prefix.len()..].starts_with(".events."));
        Ok(deliveries)
    }
}

/// Before anything is trimmed in today's way.
pub(super) async fn note_floor_of_format_1(source: &EventSource) -> anyhow::Result<()> {
    let Info { mut config, state, .. } = source.stream.get_info().await?;
    if !config.metadata.contains_key(FORMAT_1_KEY) {
        let record = last_message(&source.stream, &source.record_subject("floor")).await?;
        let floor: u64 = record.map_or(Ok(0), |record| serde_json::from_slice(&record.payload))?;
        config.metadata.insert(FORMAT_1_KEY.into(), serde_json::json!((state.first_sequence, floor)).to_string());
        source.api.context.update_stream(config).await?;
    }
    Ok(())
}
