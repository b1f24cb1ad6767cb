//! The ids of the documents that a subscription matches, in order, for those whose pages of matches are hard to find.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::emit::Tally;

/// By the slot of the subscription. An index has all documents that it matches or has failed on. A failure can end
/// without an event, so the index may also have a document on which it had failed when the index was built.
#[derive(Default)]
pub(super) struct MatchIndexes(pub BTreeMap<u32, BTreeSet<Arc<str>>>);

impl MatchIndexes {
    #[inline]
    pub fn follow(&mut self, tally: Tally, doc: &Arc<str>) {
        let Some(index) = self.0.get_mut(&tally.slot) else { return };
        match tally.change {
            _ if tally.is_failure => self.forget(tally.slot),
            1 => _ = index.insert(doc.clone()),
            -1 => _ = index.remove(doc),
            _ => {}
        }
    }

    pub fn forget(&mut self, slot: u32) {
        self.0.remove(&slot);
    }
}
