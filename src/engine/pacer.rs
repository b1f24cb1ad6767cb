//! Passes one document's events through their subscriptions' [holds](super::hold), and makes the events that come out.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::command::Notify;
use super::emit::{DocumentView, Emission, Tally};
use super::event::{Event, EventKind, NodeRef};
use super::fields::Shown;
use super::hold::{Hold, News, after};
use super::listing::Listing;
use super::log::Log;
use super::subscriptions::{Subscription, Subscriptions};
use crate::agenda::{Agenda, NEVER};
use crate::limits::Limits;
use crate::record::DocumentFact;
use crate::tree::{Document, NodeId};
use crate::xpath::Clock;

/// One document's, by the serial of the subscription. Those of a subscription that has ended go when they fall due.
pub(super) type Holds = Agenda<u64, Hold>;

pub(super) struct Pacer<'a> {
    pub subscriptions: &'a Subscriptions,
    pub limits: &'a Limits,
    pub id: &'a Arc<str>,
    /// With its version. `None` if it has been removed.
    pub doc: Option<(&'a Document, u64)>,
    pub clock: Clock,
}

/// A hold while it is being worked on.
struct Open {
    hold: Hold,
    was_stored: bool,
    touched: Vec<u64>,
}

impl DocumentView<'_> {
    pub fn pacer<'a>(&'a self, subscriptions: &'a Subscriptions) -> Pacer<'a> {
        let &Self { limits, id, version, clock, .. } = self;
        Pacer { subscriptions, limits, id, doc: Some((&self.doc, version)), clock }
    }
}

impl Pacer<'_> {
    /// Takes the events of subscriptions with a pace out of the emission, and puts those in that are due.
    pub fn pace(&self, holds: &mut Holds, emission: &mut Emission, log: &mut Log) {
        let (now, mut open, mut passed) = (self.clock.now, BTreeMap::new(), Vec::new());
        for (event, mut tally) in emission.events.drain(..).zip(emission.tallies.drain(..)) {
            let subscription = &self.subscriptions[tally.slot];
            let Some(pace) = subscription.pace() else {
                passed.push((subscription.serial, event, tally));
                continue;
            };
            let mut entry = match holds.remove(&subscription.serial) {
                Some((_, _, hold)) => Open { hold, was_stored: true, touched: Vec::new() },
                None => Open { hold: Hold::new(tally.slot, tally.old), was_stored: false, touched: Vec::new() },
            };
            if tally.is_failure {
                tally.change = -i8::from(entry.hold.told > 0);
                passed.push((subscription.serial, event, tally));
                entry.hold = Hold::new(tally.slot, 0);
            } else {
                entry.hold.take_in(event, pace, now, &mut entry.touched);
            }
            open.insert(subscription.serial, entry);
        }
        while let Some((serial, _, hold)) = holds.pop_due(now) {
            if self.subscriptions.is_in_force(hold.slot, serial) {
                open.insert(serial, Open { hold, was_stored: true, touched: Vec::new() });
            }
        }
        emission.listed_bytes = 0;
        for (serial, Open { mut hold, was_stored, mut touched }) in open {
            if hold.advance(now, &mut touched) {
                touched.extend(hold.ready.keys().filter(|_| was_stored));
                passed.extend(self.announce(&mut hold, emission).map(|(event, tally)| (serial, event, tally)));
            }
            self.put_back(holds, serial, Open { hold, was_stored, touched }, log);
        }
        passed.sort_by_key(|&(serial, ..)| serial);
        (emission.events, emission.tallies) = passed.into_iter().map(|(_, event, tally)| (event, tally)).unzip();
    }

    /// For a dry run.
    pub fn preview(&self, holds: Option<&Holds>, emission: &mut Emission) {
        let copy_of = |tally: &Tally| {
            let serial = self.subscriptions[tally.slot].serial;
            holds?.get(&serial).map(|(due, hold)| (serial, due, hold.clone()))
        };
        let mut copies = Holds::default();
        copies.extend(emission.tallies.iter().filter_map(copy_of));
        self.pace(&mut copies, emission, &mut Log::default());
    }

    /// For a document that is not kept. Its matches do not last, and there is no net effect to send later.
    /// `extent_of` gives a subscription's extent on the stored document of the same id.
    pub fn pace_message(
        &self,
        holds: &mut Holds,
        emission: &mut Emission,
        extent_of: impl Fn(&Subscription) -> u64,
        log: &mut Log,
    ) {
        let now = self.clock.now;
        let mut passes = |tally: &Tally| {
            let subscription = &self.subscriptions[tally.slot];
            let Some(pace) = subscription.pace().filter(|_| !tally.is_failure) else { return true };
            let known = holds.get(&subscription.serial).map(|(_, hold)| hold);
            if after(now, pace.held_for).is_some() || known.is_some_and(|hold| hold.quiet_until.is_some()) {
                return false;
            }
            if let Some(end) = after(now, pace.dampen) {
                let extent = extent_of(subscription);
                let known = holds.remove(&subscription.serial).map(|(.., hold)| hold);
                let hold = Hold { quiet_until: Some(end), ..known.unwrap_or_else(|| Hold::new(tally.slot, extent)) };
                self.put_back(holds, subscription.serial, Open { hold, was_stored: true, touched: Vec::new() }, log);
            }
            true
        };
        let all = emission.events.drain(..).zip(emission.tallies.drain(..));
        (emission.events, emission.tallies) = all.filter(|(_, tally)| passes(tally)).unzip();
    }

    fn put_back(&self, holds: &mut Holds, serial: u64, Open { hold, was_stored, touched }: Open, log: &mut Log) {
        let (subscription, due) = (&self.subscriptions[hold.slot].id, hold.next_due());
        if due != NEVER {
            log.document(self.id, || DocumentFact::Held(hold.to_stored(subscription, &touched)));
            holds.insert(serial, due, hold);
        } else if was_stored {
            log.document(self.id, || DocumentFact::Released(subscription));
        }
    }

    /// The event for all that is ready, unless that comes to nothing.
    fn announce(&self, hold: &mut Hold, emission: &mut Emission) -> Option<(Event, Tally)> {
        let (subscription, ready) = (&self.subscriptions[hold.slot], std::mem::take(&mut hold.ready));
        let (old, new) = (std::mem::replace(&mut hold.told, hold.settled), hold.settled);
        let mut event = self.event(subscription, hold, EventKind::between(old, Some(new))?);
        if subscription.notify == Notify::Nodes {
            self.list(&mut event, subscription, hold, ready, emission.room_to_list(self.limits));
            emission.listed_bytes += event.listed_bytes();
        }
        if old == new && event.entered.is_empty() && event.updated.is_empty() {
            return None;
        }
        hold.quiet_until = after(self.clock.now, subscription.pace()?.dampen);
        Some((event, Tally::new(hold.slot, old, Some(new))))
    }

    /// The event that tells a newcomer what the subscriber has been told. `selected` are the nodes as they are now.
    pub fn as_told(&self, hold: &Hold, selected: &[NodeId]) -> Option<Event> {
        let subscription = &self.subscriptions[hold.slot];
        let mut event = self.event(subscription, hold, EventKind::between(0, Some(hold.told))?);
        let selected = self.doc.into_iter().flat_map(|(doc, _)| selected.iter().map(|&node| doc.public_id(node)));
        let known = selected.chain(hold.nodes()).filter(|&node| !matches!(hold.first_news(node), Some(News::Entered)));
        let nodes = known.map(|node| (node, News::Entered)).collect();
        self.list(&mut event, subscription, hold, nodes, self.limits.listing_bytes_max);
        Some(event)
    }

    fn event(&self, subscription: &Subscription, hold: &Hold, kind: EventKind) -> Event {
        let version = self.doc.map_or(hold.version, |(_, version)| version);
        subscription.event(kind, (self.id, version), Some(hold.told), self.clock.now)
    }

    /// Nodes are described as they are now. One that has since stopped being selected has only its last fields.
    fn list(&self, event: &mut Event, subscription: &Subscription, hold: &Hold, all: BTreeMap<u64, News>, room: usize) {
        let set = subscription.fields.as_deref();
        let (mut selected, mut others) = (BTreeMap::new(), Vec::new());
        for (id, news) in all {
            let later = hold.waiting.get(&id).map(|(_, news)| news).or(hold.ready.get(&id));
            let node = self.doc.and_then(|(doc, _)| doc.by_public_id(id));
            match (&news, later, node) {
                (News::Left(last), ..) | (_, Some(News::Left(last)), _) => others.push((as_shown(id, last), news)),
                (_, _, Some(node)) => _ = selected.insert(node, news),
                (_, _, None) => others.push((as_shown(id, &Shown::default()), news)),
            }
        }
        let mut listed = Vec::new();
        if let Some((doc, _)) = self.doc {
            let mut nodes: smallvec::SmallVec<[_; 4]> = selected.keys().copied().collect();
            doc.sort(&mut nodes);
            let mut listing = Listing::new(doc, self.limits, subscription.include_xml, set, self.clock).within(room);
            listed.extend(nodes.into_iter().filter_map(|node| Some((listing.describe(node), selected.remove(&node)?))));
            event.truncated = listing.is_cut();
        }
        for (node, news) in listed.into_iter().chain(others) {
            match news {
                News::Entered => event.entered.push(node),
                News::Left(_) => event.left.push(node),
                News::Updated(before) if before.is_some() && before == node.fields => {}
                News::Updated(before) => event.updated.push(NodeRef { before, ..node }),
            }
        }
    }
}

fn as_shown(node: u64, Shown { fields, text }: &Shown) -> NodeRef {
    NodeRef { node, path: None, xml: None, text: text.clone(), fields: fields.clone(), before: None }
}
