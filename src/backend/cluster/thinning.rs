//! Drops the large events of the subscriptions that have most of them, before those push others out.
//!
//! JetStream does not say how many bytes a subject holds. So partitions tell all workers of the large events that they
//! commit. What a worker has not heard of is trimmed in its order, like any event.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;

use super::jetstream::{EventMessage, JetStream, Thinned};
use crate::backend::large_events::{LARGE_EVENT_BYTES, LargeEvents};
use crate::backend::threads::lock;

/// Older reports are forgotten.
const REPORTS_MAX: usize = 200_000;
/// So that the record fits any message.
const SUBSCRIPTIONS_MAX: usize = 200;

/// By subscription.
type Weights = BTreeMap<String, u64>;

fn subject(store: &JetStream) -> String {
    format!("{}._large", store.prefix)
}

pub(super) fn weigh(store: &JetStream, events: &[EventMessage]) -> Weights {
    let mut weights = Weights::new();
    for event in events.iter().filter(|event| event.json.len() >= LARGE_EVENT_BYTES) {
        let subscription = event.subject[store.prefix.len()..].split('.').nth(2).expect("it is `.events.ID.DOC`");
        if weights.len() < SUBSCRIPTIONS_MAX || weights.contains_key(subscription) {
            *weights.entry(subscription.into()).or_default() += event.json.len() as u64;
        }
    }
    weights
}

/// The events have been committed, with `sequence` or before.
pub(super) async fn report(store: &JetStream, sequence: u64, weights: Weights) {
    if !weights.is_empty() {
        let _ = store.client.publish(subject(store), serde_json::json!((sequence, weights)).to_string().into()).await;
    }
}

/// What this worker has heard of the large events that are still kept.
#[derive(Default)]
pub(super) struct Reports {
    /// The oldest first: a sequence, a subscription, and bytes.
    kept: VecDeque<(u64, String, u64)>,
    large: LargeEvents,
}

impl Reports {
    pub async fn gather(store: Arc<JetStream>, reports: Arc<Mutex<Self>>) {
        let Ok(mut messages) = store.client.subscribe(subject(&store)).await else { return };
        while let Some(message) = messages.next().await {
            let (sequence, weights): (u64, Weights) = serde_json::from_slice(&message.payload).unwrap_or_default();
            let Self { kept, large } = &mut *lock(&reports);
            for (subscription, bytes) in weights.into_iter().filter(|&(_, bytes)| bytes > 0) {
                large.add(&subscription, bytes);
                kept.push_back((sequence, subscription, bytes));
            }
            let surplus = kept.len().saturating_sub(REPORTS_MAX);
            kept.drain(..surplus).for_each(|(_, subscription, bytes)| large.remove(&subscription, bytes));
        }
    }

    /// Adds to `thinned` what is to go so that `excess` bytes are freed, as far as that is fair. Returns those bytes.
    pub fn thin(&mut self, thinned: &mut Thinned, floor: u64, excess: u64, bytes_max: u64) -> u64 {
        thinned.retain(|_, sequence| *sequence > floor);
        let (Self { kept, large }, mut freed) = (self, 0);
        kept.retain(|(sequence, subscription, bytes)| {
            let has_gone = *sequence <= thinned.get(subscription).copied().unwrap_or(floor);
            if has_gone {
                large.remove(subscription, *bytes);
            }
            !has_gone
        });
        kept.retain(|(sequence, subscription, bytes)| {
            let can_be_named = thinned.len() < SUBSCRIPTIONS_MAX || thinned.contains_key(subscription);
            let is_to_go =
                freed < excess && large.crowd_others_out(bytes_max) && large.is_heavy(subscription) && can_be_named;
            if is_to_go {
                let last = thinned.entry(subscription.clone()).or_default();
                (*last, freed) = (*sequence.max(last), freed + bytes);
                large.remove(subscription, *bytes);
            }
            !is_to_go
        });
        freed
    }
}
