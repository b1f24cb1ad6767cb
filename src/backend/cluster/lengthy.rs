//! Tells the workers that wait for a request about all documents that it is still under way.
//!
//! No time limit fits such a request. Its caller gives up only when these notices end.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::HeaderMap;
use bytes::Bytes;

use super::jetstream::JetStream;
use super::pack;
use crate::backend::threads::lock;

const INTERVAL: Duration = Duration::from_secs(2);

/// A reply subject, and the number of a request.
type Caller = (Arc<str>, u64);

#[derive(Clone, Default)]
pub(super) struct Lengthy(Arc<Mutex<BTreeSet<Caller>>>);

/// A request, until it is answered or dropped.
pub(super) struct Underway(Lengthy, Caller);

impl Lengthy {
    /// `None` if it is under way already.
    pub fn begin(&self, reply_to: Arc<str>, number: u64) -> Option<Underway> {
        let is_new = lock(&self.0).insert((reply_to.clone(), number));
        is_new.then(|| Underway(self.clone(), (reply_to, number)))
    }

    /// Each worker is told of its earliest request, since its later ones may wait for that.
    pub async fn keep_notifying(&self, store: &JetStream) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let earliest: BTreeMap<_, _> = lock(&self.0).iter().rev().cloned().collect();
            for (subject, number) in earliest {
                let mut headers = HeaderMap::new();
                headers.insert(pack::WORKING, number.to_string());
                // The next notice makes up for a lost one.
                let _ = store.client.publish_with_headers(format!("{subject}.working"), headers, Bytes::new()).await;
            }
        }
    }
}

impl Drop for Underway {
    fn drop(&mut self) {
        lock(&self.0.0).remove(&self.1);
    }
}
