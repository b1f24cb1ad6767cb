//! The nodes on which a twig has read the clock, and when each must be weighed again.
//!
//! An alarm names no twig, so it stays harmless when patterns go. One that rings too early costs an evaluation.

use super::marks::Reason;
use super::tracker::Tracker;
use crate::agenda::{Agenda, Micros};
use crate::collections::Set;
use crate::tree::{Document, NodeId};
use crate::xpath::Validity;

#[derive(Debug, Default)]
pub(super) struct Alarms {
    timed: Agenda<NodeId>,
    /// They have read `modified()`.
    on_write: Set<NodeId>,
}

impl Alarms {
    pub fn set(&mut self, node: NodeId, validity: Validity) {
        if validity.until < self.timed.get(&node).map_or(Validity::LASTING.until, |(due, ())| due) {
            self.timed.insert(node, validity.until, ());
        }
        self.on_write.extend(validity.ends_with_next_write.then_some(node));
    }

    pub fn forget(&mut self, node: NodeId) {
        self.timed.remove(&node);
        self.on_write.remove(&node);
    }

    pub fn next_due(&self) -> Micros {
        self.timed.next_due()
    }
}

impl Tracker<'_> {
    /// Brings the weights and selections up to the present time.
    pub fn ring_due_alarms(&mut self, doc: &Document) {
        let now = self.context.clock.now;
        while let Some((node, ..)) = self.probes.alarms.as_mut().and_then(|alarms| alarms.timed.pop_due(now)) {
            self.mark(node, 0, Reason::ALARM, 0);
        }
        self.settle(doc);
        self.probes.alarms.take_if(|alarms| alarms.timed.is_empty() && alarms.on_write.is_empty());
    }

    /// For a write that is about to be settled: from here on, the document was modified now.
    #[inline]
    pub fn note_write(&mut self) {
        self.context.clock.modified = self.context.clock.now;
        self.ring_on_write();
    }

    /// After this, settling undoes what [`Self::note_write`] has brought about.
    pub(super) fn take_write_back(&mut self) {
        self.context.clock.modified = self.modified_before;
        self.ring_on_write();
    }

    #[inline]
    fn ring_on_write(&mut self) {
        let Some(alarms) = &mut self.probes.alarms else { return };
        // Those of the write itself ring again if it is taken back.
        let mut rung = std::mem::take(&mut self.rung_by_write);
        rung.extend(alarms.on_write.drain());
        rung.iter().for_each(|&node| self.mark(node, 0, Reason::ALARM, 0));
        self.rung_by_write = rung;
    }
}
