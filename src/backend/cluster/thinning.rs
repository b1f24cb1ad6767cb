//! Drops the large events of the subscriptions that have most of them, before those push others out.
//!
//! JetStream does not say how many bytes a subject holds. So partitions tell all workers of the large events that they
//! publish. What a worker has not heard of is trimmed in its order, like any event.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;

use super::jetstream::{EventMessage, JetStream, Thinned};
use super::pack;
use crate::backend::large_events::{LARGE_EVENT_BYTES, LargeEvents};
use crate::backend::threads::lock;

/// Older reports are forgotten.
const REPORTS_MAX: usize = 200_000;
/// So that the record fits any message.
const SUBSCRIPTIONS_MAX: usize = 200;

/// In one sweep of the janitor.
const THINNED_MAX: usize = 20_000;
/// So that they fit any message.
const REPORTS_AT_ONCE: usize = 64;

/// Of one event: its sequence, its subscription, and its bytes.
type Report = (u64, String, u64);

fn subject(store: &JetStream) -> String {
    format!("{}._large", store.prefix)
}

/// The events have been stored just before the sequence `end`.
pub(super) async fn report(store: &JetStream, events: &[EventMessage], end: u64) {
    let large = (end - events.len() as u64..).zip(events).filter(|(_, event)| event.json.len() >= LARGE_EVENT_BYTES);
    let describe = |(sequence, event): (u64, &EventMessage)| {
        let subscription = event.subject[store.prefix.len()..].split('.').nth(2).expect("it is `.events.ID.DOC`");
        (sequence, subscription.into(), event.json.len() as u64)
    };
    let reports: Vec<Report> = large.map(describe).collect();
    for some in reports.chunks(REPORTS_AT_ONCE) {
        let _ = store.client.publish(subject(store), serde_json::json!(some).to_string().into()).await;
    }
}

/// What this worker has heard of the large events that are still kept.
#[derive(Default)]
pub(super) struct Reports {
    /// The oldest first.
    kept: VecDeque<Report>,
    large: LargeEvents,
}

impl Reports {
    pub async fn gather(store: Arc<JetStream>, reports: Arc<Mutex<Self>>) {
        let Ok(mut messages) = store.client.subscribe(subject(&store)).await else { return };
        while let Some(message) = messages.next().await {
            let heard: Vec<Report> = pack::read_notice(&message, &subject(&store)).unwrap_or_default();
            let Self { kept, large } = &mut *lock(&reports);
            for (sequence, subscription, bytes) in heard.into_iter().filter(|&(.., bytes)| bytes > 0) {
                large.add(&subscription, bytes);
                kept.push_back((sequence, subscription, bytes));
            }
            let surplus = kept.len().saturating_sub(REPORTS_MAX);
            kept.drain(..surplus).for_each(|(_, subscription, bytes)| large.remove(&subscription, bytes));
        }
    }

    /// Adds to `thinned` what is to go so that `excess` bytes are freed, as far as that is fair.
    /// Returns the sequences of those events.
    pub fn thin(&mut self, thinned: &mut Thinned, floor: u64, excess: u64, bytes_max: u64) -> Vec<u64> {
        thinned.retain(|_, sequence| *sequence > floor);
        let (Self { kept, large }, mut freed, mut doomed) = (self, 0, Vec::new());
        kept.retain(|(sequence, subscription, bytes)| {
            let has_gone = *sequence <= thinned.get(subscription).copied().unwrap_or(floor);
            if has_gone {
                large.remove(subscription, *bytes);
            }
            !has_gone
        });
        kept.retain(|(sequence, subscription, bytes)| {
            let can_be_named = thinned.len() < SUBSCRIPTIONS_MAX || thinned.contains_key(subscription);
            let is_to_go = freed < excess
                && doomed.len() < THINNED_MAX
                && large.crowd_others_out(bytes_max)
                && large.is_heavy(subscription)
                && can_be_named;
            if is_to_go {
                let last = thinned.entry(subscription.clone()).or_default();
                (*last, freed) = (*sequence.max(last), freed + bytes);
                doomed.push(*sequence);
                large.remove(subscription, *bytes);
            }
            !is_to_go
        });
        doomed
    }
}
