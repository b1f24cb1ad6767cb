//! Reads events with no silent gap. JetStream skips what has been purged without a word, so the workers publish a
//! floor before they purge, and a reader checks its cursor against that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use async_nats::jetstream;
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::stream::Stream;
use futures_util::TryStreamExt;
use serde::de::DeserializeOwned;

use super::reader::{Delivery, Reader, create_consumer, last_message};
use crate::backend::cluster::unavailable::unavailable;
use crate::backend::feed::{check_cursor, dropped_early};
use crate::error::Result;

/// Events are purged no sooner than this after the floor that covers them was published.
pub(crate) const PURGE_DELAY: Duration = Duration::from_secs(2);

/// For the subscriptions whose events have gone before those of others: the last id that may be gone.
pub(crate) type Thinned = BTreeMap<String, u64>;

struct Gone {
    /// The last event id that may be gone.
    floor: u64,
    thinned: Thinned,
}

impl Gone {
    fn check(&self, cursor: u64, last: u64, subscriptions: &[String]) -> Result<()> {
        check_cursor(cursor, self.floor..=last)?;
        let is_wanted = |id: &String| subscriptions.iter().any(|wanted| wanted == id || wanted == "*");
        if self.thinned.iter().any(|(id, &gone)| gone > cursor && is_wanted(id)) {
            Err(dropped_early())
        } else {
            Ok(())
        }
    }
}

/// The stream of events.
pub(crate) struct EventSource {
    pub context: jetstream::Context,
    pub stream: Stream,
    pub prefix: String,
    pub rights: Rights,
}

/// What the NATS server lets this connection do with the stream.
pub(crate) enum Rights {
    Worker,
    /// It may make consumers, but not ask for single messages.
    Subscriber,
}

pub(crate) struct CheckedReader {
    source: EventSource,
    reader: Reader,
    /// Ids, or `*`.
    subscriptions: Vec<String>,
    /// When the cursor was last known to be above the floor.
    checked_at: Instant,
    /// For one that goes on after a gap: whether there has been one since this was last reset.
    pub has_gap: Option<bool>,
}

impl EventSource {
    /// The events after the cursor `after`, or else from now on, whose `subscription.doc` passes one of the filters.
    pub async fn read(self, filters: &[String], after: Option<u64>, skips_gaps: bool) -> Result<CheckedReader> {
        let last = self.stream.get_info().await.map_err(unavailable)?.state.last_sequence;
        let (start, checked_at) = (after.unwrap_or(last), Instant::now());
        let subscriptions: Vec<_> =
            filters.iter().filter_map(|filter| Some(filter.split_once('.')?.0.to_owned())).collect();
        let mut has_gap = skips_gaps.then_some(false);
        heed(self.gone().await.map_err(unavailable)?.check(start, last, &subscriptions), &mut has_gap)?;
        let events = filters.iter().map(|filter| format!("{}.events.{filter}", self.prefix));
        // Commit records move the cursor on while there is nothing for this reader.
        let subjects = events.chain([format!("{}._commit.*", self.prefix)]).collect();
        Ok(CheckedReader {
            reader: Reader::new(&self.context, &self.stream, subjects, start),
            source: self,
            subscriptions,
            checked_at,
            has_gap,
        })
    }

    async fn gone(&self) -> anyhow::Result<Gone> {
        let (floor, thinned) = tokio::try_join!(self.record("floor"), self.record("thinned"))?;
        Ok(Gone { floor, thinned })
    }

    async fn record<T: DeserializeOwned + Default>(&self, name: &str) -> anyhow::Result<T> {
        let subject = format!("{}._commit.{name}", self.prefix);
        let json = match self.rights {
            Rights::Worker => last_message(&self.stream, &subject).await?.map(|message| message.payload),
            Rights::Subscriber => {
                let consumer = create_consumer(&self.stream, &nuid::next(), vec![subject], DeliverPolicy::Last).await?;
                let mut messages = consumer.fetch().max_messages(1).messages().await?;
                let message = messages.try_next().await.map_err(|fault| anyhow!(fault))?;
                let _ = self.stream.delete_consumer(&consumer.cached_info().name).await;
                message.map(|message| message.message.payload)
            }
        };
        Ok(json.map_or(Ok(T::default()), |json| serde_json::from_slice(&json))?)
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
        // What was above the floor lately cannot have been purged yet.
        while self.checked_at.elapsed() > PURGE_DELAY / 2 {
            let now = Instant::now();
            if let Ok(gone) = self.source.gone().await {
                heed(gone.check(before, u64::MAX, &self.subscriptions), &mut self.has_gap)?;
                self.checked_at = now;
                break;
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        deliveries.retain(|delivery| delivery.message.subject[self.source.prefix.len()..].starts_with(".events."));
        Ok(deliveries)
    }
}

fn heed(check: Result<()>, has_gap: &mut Option<bool>) -> Result<()> {
    let Some(has_gap) = has_gap else { return check };
    *has_gap |= check.is_err();
    Ok(())
}
