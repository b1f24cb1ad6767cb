//! Records what each command did, for a backend to store.

use super::documents::Stored;
use super::event::{Event, EventKind};
use crate::record::{AnswerChange, DocumentFact, Record, SubscriptionFact, Topic};

/// Room for a small edit with its answers, so that the buffer need not grow step by step.
const TYPICAL_BYTES: usize = 128;

/// The records since they were last taken. An engine that nobody stores has its log off, and pays nothing for it.
#[derive(Default)]
pub(super) struct Log {
    pub is_on: bool,
    pub records: Vec<u8>,
}

impl Log {
    pub fn subscription(&mut self, id: &str, fact: SubscriptionFact<'_>) {
        if self.is_on {
            Record::Subscription(id, fact).append_to(&mut self.records);
        }
    }

    pub fn note(&mut self, topic: Topic, key: &str, json: Option<&str>) {
        if self.is_on {
            Record::Note(topic, key, json).append_to(&mut self.records);
        }
    }

    #[inline]
    pub fn document<'a>(&mut self, id: &'a str, fact: impl FnOnce() -> DocumentFact<'a>) {
        if self.is_on {
            self.records.reserve(TYPICAL_BYTES);
            Record::Document(id, fact()).append_to(&mut self.records);
        }
    }

    pub fn modified(&mut self, stored: &Stored) {
        if stored.modified != 0 {
            self.document(&stored.id, || DocumentFact::Modified(stored.modified));
        }
    }

    /// To be called when a twig may just have failed on the document.
    pub fn failures(&mut self, stored: &Stored) {
        if !stored.probes.failed.is_empty() {
            self.document(&stored.id, || DocumentFact::NodesAtFailure(stored.nodes_at_failure));
        }
    }

    /// The answers that events about one stored document have changed.
    #[inline]
    pub fn told(&mut self, events: &[Event]) {
        let Some(first) = events.first().filter(|_| self.is_on) else { return };
        let answers: Vec<_> = events.iter().filter_map(Event::answer).collect();
        if !answers.is_empty() {
            self.document(&first.doc, || DocumentFact::Told(answers));
        }
    }
}

impl Event {
    /// The subscription's answer after this event. `None` if it only lists updated nodes.
    pub(crate) fn answer(&self) -> Option<AnswerChange<'_>> {
        let extent = match self.kind {
            EventKind::Failed => None,
            EventKind::Changed if self.count.is_some() && self.entered.is_empty() && self.left.is_empty() => {
                return None;
            }
            _ => Some(self.extent()),
        };
        let left = if self.kind == EventKind::Unmatched { &[] } else { &self.left[..] };
        let [entered, left] = [&self.entered[..], left].map(|nodes| nodes.iter().map(|node| node.node).collect());
        Some(AnswerChange { subscription: &self.subscription, extent, entered, left })
    }
}
