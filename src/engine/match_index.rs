//! The ids of the documents that a subscription matches, in order, for those whose pages of matches are hard to find.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::event::{Event, EventKind};

/// By the slot of the subscription. An index has all documents that it matches or has failed on. A failure can end
/// without an event, so the index may also have a document on which it had failed when the index was built.
#[derive(Default)]
pub(super) struct MatchIndexes(pub BTreeMap<u32, BTreeSet<Arc<str>>>);

impl MatchIndexes {
    /// `change` is what the event does to the number of documents that the subscription matches.
    #[inline]
    pub fn follow(&mut self, slot: u32, event: &Event, change: i8) {
        let Some(index) = self.0.get_mut(&slot) else { return };
        match (event.kind, change) {
            (EventKind::Failed, _) => self.forget(slot),
            (_, 1) => _ = index.insert(event.doc.clone()),
            (_, -1) => _ = index.remove(&event.doc),
            _ => {}
        }
    }

    pub fn forget(&mut self, slot: u32) {
        self.0.remove(&slot);
    }
}
