//! Tells the worker that has asked for a change of subscriptions when every partition has committed it.

use std::collections::BTreeMap;

use async_nats::Message;

use super::jetstream::{JetStream, LineId};
use super::pack;

pub(super) struct Passage {
    /// By partition, the first change that it is not known to have.
    next_changes: Vec<LineId>,
    /// The numbers of this worker's requests.
    waiting: BTreeMap<LineId, u64>,
}

pub(super) fn subject(store: &JetStream) -> String {
    format!("{}._passed", store.prefix)
}

/// For a partition whose events are out.
pub(super) async fn report(store: &JetStream, partition: usize, next_change: LineId) {
    let _ = store.client.publish(subject(store), serde_json::json!((partition, next_change)).to_string().into()).await;
}

impl Passage {
    pub fn new(partitions: usize) -> Self {
        Self { next_changes: vec![LineId::default(); partitions], waiting: BTreeMap::new() }
    }

    /// For the requests in a message of the input, in the order of their lines.
    pub fn expect(&mut self, sequence: u64, numbers: Vec<u64>) {
        self.waiting.extend(numbers.into_iter().enumerate().map(|(line, number)| ((sequence, line), number)));
    }

    pub fn hear(&mut self, store: &JetStream, report: &Message) {
        if let Some((partition, next_change)) = pack::read_notice::<(usize, LineId)>(report, &subject(store))
            && let Some(known) = self.next_changes.get_mut(partition)
        {
            *known = next_change.max(*known);
        }
    }

    /// The numbers of the requests that all partitions have.
    pub fn take_passed(&mut self) -> impl Iterator<Item = u64> + use<> {
        let later = self.waiting.split_off(self.next_changes.iter().min().expect("there is a partition"));
        std::mem::replace(&mut self.waiting, later).into_values()
    }
}
