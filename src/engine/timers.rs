//! The engine's time, and the documents on which something falls due: a held event, or an alarm of a probe.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::SystemTime;

use super::Engine;
use super::documents::Stored;
use super::emit::{DocumentView, Emission};
use super::event::Event;
use super::hold::Hold;
use super::log::Log;
use super::pacer::{Holds, Pacer};
use super::subscriptions::Subscription;
use super::times::{Moment, micros_of, time_of};
use crate::agenda::{Agenda, NEVER};
use crate::error::{Result, refuse};
use crate::probe::Tracker;
use crate::record::DocumentFact;
use crate::xpath::Clock;

#[derive(Default)]
pub(super) struct Timers {
    /// By the document's id.
    pub due: Agenda<Arc<str>, Holds>,
    /// Those among them that are not stored.
    pub gone: BTreeSet<Arc<str>>,
}

impl Timers {
    pub fn holds_of(&self, doc: &str) -> Option<&Holds> {
        self.due.get(doc).map(|(_, holds)| holds)
    }

    pub fn hold_of(&self, doc: &str, subscription: &Subscription) -> Option<&Hold> {
        Some(self.holds_of(doc)?.get(&subscription.serial)?.1)
    }

    pub fn take(&mut self, doc: &str) -> Holds {
        self.gone.remove(doc);
        self.due.remove(doc).map(|(.., holds)| holds).unwrap_or_default()
    }
}

impl Engine {
    /// Sets the engine's time. Returns the events that have fallen due, at a cost that follows their number.
    ///
    /// Until the first tick, `current-dateTime()` is the empty sequence and no time passes. What has been written
    /// before counts as written at that tick.
    ///
    /// # Errors
    /// [`Code::BadRequest`](crate::Code::BadRequest) for a time before the last tick's, or outside the years 1970 to 9999.
    pub fn tick(&mut self, time: SystemTime) -> Result<Vec<Event>> {
        let Some(now) = micros_of(time) else {
            refuse!(BadRequest, "a tick's time is between the years 1970 and 9999")
        };
        if let Some(last) = time_of(self.now).filter(|_| now < self.now) {
            refuse!(BadRequest, "time does not go back, and the last tick was at {}", Moment(last));
        }
        if std::mem::replace(&mut self.now, now) == 0 {
            self.start_clock();
        }
        let mut events = Vec::new();
        while let Some(doc) = self.claim_due() {
            events.extend(self.wake(&doc));
        }
        Ok(events)
    }

    fn start_clock(&mut self) {
        for slot in self.documents.by_id.values() {
            self.documents.stored[*slot].modified = self.now;
        }
        for (doc, _, mut holds) in self.timers.due.drain() {
            for (serial, _, mut hold) in holds.drain() {
                hold.postpone(self.now);
                holds.insert(serial, hold.next_due(), hold);
            }
            self.schedule(doc, holds);
        }
    }

    /// A document on which something is due. It is not given again until it has been [woken](Self::wake).
    pub(crate) fn claim_due(&mut self) -> Option<Arc<str>> {
        let (doc, _, holds) = self.timers.due.pop_due(self.now)?;
        self.timers.due.insert(doc.clone(), NEVER, holds);
        Some(doc)
    }

    /// Does all that is due on the document.
    pub(super) fn wake(&mut self, doc: &Arc<str>) -> Vec<Event> {
        let slot = self.documents.by_id.get(doc).copied();
        let is_ringing = |&slot: &u32| self.documents.stored[slot].probes.next_alarm() <= self.now;
        let mut emission = slot.filter(is_ringing).map(|slot| self.ring(slot)).unwrap_or_default();
        self.pace_now(doc, &mut emission);
        self.count(&emission);
        emission.events
    }

    fn ring(&mut self, slot: u32) -> Emission {
        let (settings, graph, clock) = (&self.settings, &*self.graph, self.clock_of(slot));
        let Stored { id, version, doc, probes, .. } = &mut self.documents.stored[slot];
        let (context, doc) = (settings.context(graph, id, clock, &self.work), doc.read());
        let mut tracker = Tracker::new(context, settings.budget(), probes, &mut self.scratch);
        tracker.ring_due_alarms(&doc);
        let (limits, probes, effects) = (&settings.limits, tracker.probes(), tracker.effects());
        let view = DocumentView { graph, limits, id, version: *version, doc, probes, past: None, clock };
        let emission = view.emit_effects(&self.subscriptions, effects);
        let has_new_failures = probes.failed.len() > effects.failed_before;
        drop(view);
        if has_new_failures {
            self.documents.note_failures(slot);
            self.log.failures(&self.documents.stored[slot]);
        }
        self.log.told(&emission.events);
        self.scratch.trim();
        emission
    }

    pub(super) fn clock_of(&self, slot: u32) -> Clock {
        Clock { now: self.now, modified: self.documents.stored[slot].modified }
    }

    /// For a document that is being written.
    pub(super) fn clock_of_write(&self) -> Clock {
        Clock { now: self.now, modified: self.now }
    }

    /// For the events that work on a stored document's probes has made, also if there are none.
    #[inline]
    pub(super) fn pace(&mut self, slot: u32, emission: &mut Emission) {
        let Stored { id, probes, .. } = &self.documents.stored[slot];
        if self.subscriptions.have_paces() || probes.next_alarm() != NEVER {
            self.pace_now(&id.clone(), emission);
        }
    }

    /// For work on the probes that makes no events.
    #[inline]
    pub(super) fn note_alarms(&mut self, slot: u32) {
        let Stored { id, probes, .. } = &self.documents.stored[slot];
        if probes.next_alarm() != NEVER {
            let holds = self.timers.take(id);
            self.schedule(id.clone(), holds);
        }
    }

    /// The document may have been removed.
    pub(super) fn pace_now(&mut self, id: &Arc<str>, emission: &mut Emission) {
        let mut holds = self.timers.take(id);
        if !holds.is_empty() || emission.has_paced(&self.subscriptions) {
            let stored = self.documents.by_id.get(id).map(|&slot| &self.documents.stored[slot]);
            let doc = stored.map(|stored| (stored.doc.read(), stored.version));
            let pacer = Pacer {
                subscriptions: &self.subscriptions,
                limits: &self.settings.limits,
                id,
                doc: doc.as_ref().map(|(doc, version)| (&**doc, *version)),
                clock: Clock { now: self.now, modified: stored.map_or(0, |stored| stored.modified) },
            };
            pacer.pace(&mut holds, emission, &mut self.log);
        }
        self.schedule(id.clone(), holds);
    }

    pub(super) fn pace_message(&mut self, emission: &mut Emission, is_dry_run: bool) {
        let Some(first) = emission.events.first().filter(|_| emission.has_paced(&self.subscriptions)) else {
            return;
        };
        let (id, mut no_log) = (first.doc.clone(), Log::default());
        let mut holds =
            if is_dry_run { self.timers.holds_of(&id).cloned().unwrap_or_default() } else { self.timers.take(&id) };
        let stored = self.documents.by_id.get(&id).map(|&slot| &self.documents.stored[slot]);
        let view = stored.map(|stored| stored.view(&self.graph, &self.settings, self.now));
        let extent_of =
            |subscription: &Subscription| view.as_ref().and_then(|it| it.answer(subscription.top)).unwrap_or(0);
        let (subscriptions, limits, clock) = (&*self.subscriptions, &self.settings.limits, self.clock_of_write());
        let log = if is_dry_run { &mut no_log } else { &mut self.log };
        Pacer { subscriptions, limits, id: &id, doc: None, clock }.pace_message(&mut holds, emission, extent_of, log);
        drop(view);
        if !is_dry_run {
            self.schedule(id, holds);
        }
    }

    /// Enters the document with its holds, for the earliest time at which one of them or an alarm is due.
    pub(super) fn schedule(&mut self, doc: Arc<str>, holds: Holds) {
        let stored = self.documents.by_id.get(&doc).map(|&slot| &self.documents.stored[slot]);
        let due = holds.next_due().min(stored.map_or(NEVER, |stored| stored.probes.next_alarm()));
        if due != NEVER {
            self.timers.gone.extend(stored.is_none().then(|| doc.clone()));
            self.timers.due.insert(doc, due, holds);
        }
    }

    /// The records of what is held back about one document.
    pub(super) fn holds_to_stored(&self, doc: &str) -> impl Iterator<Item = DocumentFact<'_>> {
        let holds = self.timers.holds_of(doc).map(Agenda::sorted).unwrap_or_default();
        let in_force =
            holds.into_iter().filter(|(serial, _, hold)| self.subscriptions.is_in_force(hold.slot, **serial));
        in_force.map(|(.., hold)| DocumentFact::Held(hold.to_stored(&self.subscriptions[hold.slot].id, &hold.nodes())))
    }
}

/// A service sets the time without a tick, and has each document woken on its own.
#[cfg(feature = "service")]
impl Engine {
    pub(crate) fn advance_clock(&mut self, now: crate::agenda::Micros) {
        self.now = self.now.max(now);
    }

    pub(crate) fn next_due(&self) -> crate::agenda::Micros {
        self.timers.due.next_due()
    }
}
