//! Tells the workers that wait for a change of subscriptions that it is still under way.
//!
//! Such a change visits every document, so no time limit fits it. Its caller gives up only when these notices end.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use bytes::Bytes;
use tokio::time::Instant;

use super::jetstream::JetStream;
use super::outbox::Origin;
use super::pack;
use super::position::LineId;

const INTERVAL: Duration = Duration::from_secs(2);

pub(super) struct Lengthy {
    /// The reply subject and the number of each request that has not been answered.
    requests: BTreeMap<LineId, (Arc<str>, u64)>,
    pub next_notice: Instant,
}

impl Lengthy {
    pub fn new() -> Self {
        Self { requests: BTreeMap::new(), next_notice: Instant::now() }
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn begin(&mut self, origin: &Origin) {
        if self.is_empty() {
            self.next_notice = Instant::now() + INTERVAL;
        }
        self.requests.extend(origin.reply_to.clone().map(|subject| (origin.line, (subject, origin.number))));
    }

    pub fn end(&mut self, origin: &Origin) {
        self.requests.remove(&origin.line);
    }

    /// Each worker is told of its earliest request, since its later ones may wait for that.
    pub async fn notify(&mut self, store: &JetStream, partition: usize) {
        let earliest: BTreeMap<_, _> = self.requests.values().rev().cloned().collect();
        for (subject, number) in earliest {
            let mut headers = HeaderMap::new();
            headers.insert(pack::WORKING, number.to_string());
            // The next notice makes up for a lost one.
            let _ = store.client.publish_with_headers(format!("{subject}.{partition}"), headers, Bytes::new()).await;
        }
        self.next_notice = Instant::now() + INTERVAL;
    }
}
