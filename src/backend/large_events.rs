//! Says whose events go first when too many bytes of them are kept.
//!
//! Events normally go in their order. But while large ones take more than half of what may be kept, the subscriptions
//! that have the most of those lose theirs first. So they cannot push the events of others out.

use crate::collections::Map;

/// Dropping a smaller event would free too little, since a note of it must stay.
pub(super) const LARGE_EVENT_BYTES: usize = 1024;

/// The bytes of the large events that are kept.
#[derive(Default)]
pub(super) struct LargeEvents {
    by_subscription: Map<String, u64>,
    bytes: u64,
}

impl LargeEvents {
    pub fn add(&mut self, subscription: &str, bytes: u64) {
        *self.by_subscription.entry(subscription.into()).or_default() += bytes;
        self.bytes += bytes;
    }

    pub fn remove(&mut self, subscription: &str, bytes: u64) {
        let own = self.by_subscription.get_mut(subscription).expect("they have been added");
        (*own, self.bytes) = (*own - bytes, self.bytes - bytes);
        if *own == 0 {
            self.by_subscription.remove(subscription);
        }
    }

    pub fn crowd_others_out(&self, bytes_max: u64) -> bool {
        self.bytes > bytes_max / 2
    }

    /// Whether the subscription has at least half the mean of those that have any. Those that have less hold under half
    /// of the bytes together.
    pub fn is_heavy(&self, subscription: &str) -> bool {
        let count = self.by_subscription.len() as u64;
        self.by_subscription.get(subscription).is_some_and(|own| own * count * 2 >= self.bytes)
    }
}
