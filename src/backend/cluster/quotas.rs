//! What each token's documents take in each partition, as far as this worker knows.
//!
//! A partition can check a quota only for its own documents. So the worker that takes a write deducts what the others
//! hold. It learns that from the answers to writes, and from asking now and then.

use std::sync::Arc;

use crate::backend::request::{Request, Response};
use crate::collections::Map;

#[derive(Default)]
pub(super) struct Quotas(Map<Arc<str>, Map<usize, Usage>>);

#[derive(Default)]
struct Usage {
    stored: u64,
    /// Of this worker's writes that have not been answered.
    promised: u64,
}

/// A write under a quota, until it is answered.
pub(super) struct Promise {
    name: Arc<str>,
    partition: usize,
    bytes: u64,
}

impl Quotas {
    /// Leaves the request only what the other partitions do not use of its quota.
    pub fn narrow(&mut self, request: &mut Request, partition: usize) -> Option<Promise> {
        let (name, bytes) = (request.mandate.name.clone()?, request.bytes() as u64);
        let bytes_max = request.mandate.stored_bytes_max.as_mut()?;
        let usages = self.0.entry(name.clone()).or_default();
        let elsewhere = usages.iter().filter(|&(&other, _)| other != partition).map(|(_, it)| it.stored + it.promised);
        *bytes_max = bytes_max.saturating_sub(elsewhere.sum());
        usages.entry(partition).or_default().promised += bytes;
        Some(Promise { name, partition, bytes })
    }

    pub fn settle(&mut self, Promise { name, partition, bytes }: Promise, answer: Option<&Response>) {
        let usage = self.0.entry(name).or_default().entry(partition).or_default();
        usage.promised -= bytes;
        if let Some(Response::Reply(_, extras)) = answer {
            usage.stored = extras.stored_bytes.unwrap_or(usage.stored);
        }
    }

    /// For all that some partitions hold.
    pub fn learn(&mut self, partitions: impl Iterator<Item = usize>, stored: &[(Arc<str>, usize, u64)]) {
        for partition in partitions {
            self.0.values_mut().filter_map(|usages| usages.get_mut(&partition)).for_each(|usage| usage.stored = 0);
        }
        // An engine keeps an empty account for a partition that it no longer has.
        for (name, partition, bytes) in stored.iter().filter(|usage| usage.2 > 0) {
            self.0.entry(name.clone()).or_default().entry(*partition).or_default().stored = *bytes;
        }
    }
}
