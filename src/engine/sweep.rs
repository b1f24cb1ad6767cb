//! Work that visits many documents: a subscription that comes or goes, a page of matches, a snapshot.
//!
//! An engine on its own just visits them. One with a [`Host`] lets other commands run in between. Each document then
//! owes its visit, and gets it before any command changes it. So a sweep sees all documents as they were at its start.

use super::Engine;
use super::duty::{Duty, Motive};
use super::event::Event;
use crate::collections::Set;

/// Runs other commands on an engine while one of its own takes long. It has the engine for the length of a call.
pub(crate) trait Host: Send + Sync {
    /// Has deputies visit those of the documents that still owe it, unless the sweep stops short.
    fn sweep(&self, engine: &mut Engine, slots: &[u32]);

    /// Lets the commands run that have waited long.
    fn pause(&self, engine: &mut Engine);

    /// Lets all commands about documents run while the work does.
    fn aside(&self, engine: &mut Engine, work: &mut dyn FnMut());
}

/// One that a host is running.
pub(super) struct Sweep {
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service has deputies"))]
    pub duty: Duty,
    pub owing: Owing,
}

/// The slots of the documents that have yet to be visited.
pub(super) enum Owing {
    AllBut(Set<u32>),
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service visits some documents alone"))]
    Only(Set<u32>),
}

impl Owing {
    #[cfg(feature = "service")]
    pub fn contains(&self, slot: u32) -> bool {
        match self {
            Self::AllBut(visited) => !visited.contains(&slot),
            Self::Only(owing) => owing.contains(&slot),
        }
    }

    /// Says whether the document was owing its visit. It is not any more.
    pub fn take(&mut self, slot: u32) -> bool {
        match self {
            Self::AllBut(visited) => visited.insert(slot),
            Self::Only(owing) => owing.remove(&slot),
        }
    }
}

/// Why a sweep stops short.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GivingUp {
    /// A new table has taken too many steps on a document.
    Overloaded,
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service watches its memory"))]
    ShortOfMemory,
    ListTooLong,
}

/// What visits have made.
#[derive(Default)]
pub(crate) struct Harvest {
    /// For subscribers.
    pub events: Vec<Event>,
    /// For a page of matches.
    pub(super) listed: Vec<Event>,
    pub(super) listed_bytes: usize,
    /// The records of a snapshot.
    pub saved: Vec<u8>,
}

impl Engine {
    /// `find` gives the slots of the documents that the duty may concern. To visit any other does no harm.
    pub(super) fn sweep(&mut self, duty: Duty, owing: Owing, find: impl FnOnce(&mut Self) -> Vec<u32>) {
        let Some(host) = self.host.as_deref().cloned() else {
            for slot in find(self) {
                self.visit(&duty, slot);
                if self.stops(&duty) {
                    return;
                }
            }
            return;
        };
        self.sweep = Some(Sweep { duty, owing });
        let slots = find(self);
        if !slots.is_empty() {
            host.sweep(self, &slots);
        }
        self.sweep = None;
    }

    /// For a moment at which the graph and the subscriptions are whole.
    pub(super) fn pause(&mut self) {
        if let Some(host) = self.host.as_deref().cloned() {
            host.pause(self);
        }
    }

    /// For long work that needs no document of the engine. It gets one that has the same patterns.
    pub(super) fn aside<T>(&mut self, mut work: impl FnMut(&Self) -> T) -> T {
        let Some(host) = self.host.as_deref().cloned() else { return work(self) };
        let (settings, graph, subscriptions) = (self.settings.clone(), self.graph.clone(), self.subscriptions.clone());
        let (patterns, mut made) = (Self { settings, graph, subscriptions, now: self.now, ..Self::default() }, None);
        host.aside(self, &mut || made = Some(work(&patterns)));
        self.work.take_from(&patterns.work);
        made.expect("a host runs the work")
    }

    /// A pattern that is being taken back must still leave every document.
    pub(super) fn stops(&self, duty: &Duty) -> bool {
        self.giving_up.is_some() && !matches!(duty, Duty::Follow(_, Motive::Releasing))
    }

    pub(super) fn visit(&mut self, duty: &Duty, slot: u32) {
        match duty {
            Duty::Follow(changes, motive) => self.follow_in(slot, changes, *motive),
            Duty::Tell(subscription) => self.tell(*subscription, slot),
            Duty::List(subscription) => {
                let events = self.told_match(*subscription, slot);
                self.add_to_list(events);
            }
            Duty::Save(first_of_pattern) => {
                let mut saved = std::mem::take(&mut self.harvest.saved);
                self.save_document(slot, first_of_pattern, &mut saved);
                self.harvest.saved = saved;
            }
        }
    }

    pub(super) fn add_to_list(&mut self, events: Vec<Event>) {
        // A cluster joins the pages of many partitions.
        let bytes_max = self.settings.limits.listing_bytes_max / 16;
        let Harvest { listed, listed_bytes, .. } = &mut self.harvest;
        *listed_bytes += events.iter().map(Event::listed_bytes).sum::<usize>();
        listed.extend(events);
        if *listed_bytes > bytes_max {
            self.giving_up = Some(GivingUp::ListTooLong);
        }
    }
}
