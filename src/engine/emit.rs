//! Makes events from what a command did to the probes.

use std::sync::Arc;

use smallvec::SmallVec;

use super::command::Notify;
use super::event::{Event, EventKind};
use super::failures::FAILURE_REASON;
use super::fields::FieldSet;
use super::listing::Listing;
use super::past::Past;
use super::subscriptions::{Subscription, Subscriptions};
use super::times::time_of;
use crate::agenda::Micros;
use crate::limits::Limits;
use crate::probe::{Effects, Motion, NodeChange, Probes};
use crate::tree::Readable;
use crate::twig::{Graph, TwigId};
use crate::xpath::{BYTES_PER_STEP, Clock, SOLUTIONS_CAP};

/// A weight as it is reported, and whether it is capped.
pub(super) fn as_solutions(weight: u64) -> (u64, bool) {
    (weight.min(SOLUTIONS_CAP - 1), weight == SOLUTIONS_CAP)
}

/// What happened to one pattern on one document.
pub(super) struct Transition<'a> {
    /// The top twig's weight or, for a pattern that selects, the number of its nodes.
    pub old: u64,
    /// `None` if the pattern has just failed.
    pub new: Option<u64>,
    /// Sorted.
    pub nodes: &'a [NodeChange],
}

/// One document, as a command leaves it.
pub(super) struct DocumentView<'a> {
    pub graph: &'a Graph,
    pub limits: &'a Limits,
    pub id: &'a Arc<str>,
    pub version: u64,
    pub doc: Readable<'a>,
    pub probes: &'a Probes,
    /// Absent if the command has not changed the document, or no subscription has fields.
    pub past: Option<&'a Past>,
    pub clock: Clock,
}

/// Events under construction, with what they do to the subscriptions' counts.
#[derive(Default)]
pub(super) struct Emission {
    pub events: Vec<Event>,
    /// One for each event.
    pub tallies: SmallVec<[Tally; 4]>,
    /// The events' paths, XML and fields.
    pub listed_bytes: usize,
}

/// What an event does to its subscription's counts.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub slot: u32,
    /// In the number of documents that it matches.
    pub change: i8,
    pub is_failure: bool,
    /// The extent before the event; see [`Transition::old`].
    pub old: u64,
    /// What it took to make the event.
    pub steps: u32,
}

impl Tally {
    pub fn new(slot: u32, old: u64, new: Option<u64>) -> Self {
        let change = i8::from(new.is_some_and(|new| new > 0)) - i8::from(old > 0);
        Self { slot, change, is_failure: new.is_none(), old, steps: 1 }
    }
}

impl Subscription {
    /// One that lists no nodes yet. `extent` is as [`Transition::new`].
    #[inline]
    pub fn event(&self, kind: EventKind, (doc, version): (&Arc<str>, u64), extent: Option<u64>, now: Micros) -> Event {
        let solutions = extent.filter(|_| self.notify == Notify::Solutions).map(as_solutions);
        Event {
            kind,
            subscription: self.id.clone(),
            doc: doc.clone(),
            version,
            time: time_of(now),
            reason: (kind == EventKind::Failed).then(|| FAILURE_REASON.into()),
            solutions: solutions.map(|(solutions, _)| solutions),
            solutions_capped: solutions.is_some_and(|(_, is_capped)| is_capped),
            count: extent.filter(|_| self.notify == Notify::Nodes).map(|count| count as usize),
            entered: Vec::new(),
            updated: Vec::new(),
            left: Vec::new(),
            truncated: false,
        }
    }
}

impl Emission {
    #[inline]
    pub fn has_paced(&self, subscriptions: &Subscriptions) -> bool {
        subscriptions.have_paces() && self.tallies.iter().any(|tally| subscriptions[tally.slot].pace().is_some())
    }

    /// What the next event may list. The events of one write list twice the limit at most, apart from the little that
    /// each is sure of. No event takes more than half of what is left, so that later ones get some too.
    pub fn room_to_list(&self, limits: &Limits) -> usize {
        const ASSURED_BYTES: usize = 16 << 10;
        let share = limits.listing_bytes_max.saturating_sub(self.listed_bytes / 2);
        share.max(ASSURED_BYTES.min(limits.listing_bytes_max))
    }
}

impl DocumentView<'_> {
    /// The size of a pattern's present match; see [`Transition::old`].
    pub fn extent(&self, top: TwigId) -> u64 {
        if self.graph.twig(top).is_spine {
            self.probes.selected_count(self.graph, top) as u64
        } else {
            self.probes.top_weight(self.graph, top)
        }
    }

    /// The pattern's extent, or `None` if it has failed.
    pub fn answer(&self, top: TwigId) -> Option<u64> {
        (!self.probes.has_failed(self.graph, top)).then(|| self.extent(top))
    }

    /// Each once, the subscribed patterns that have failed on the document.
    pub fn failed_tops(&self, subscriptions: &Subscriptions) -> Vec<TwigId> {
        self.tops_above(&self.probes.failed, subscriptions)
    }

    /// Each once, the subscribed patterns that match the document or have failed on it.
    pub fn tops_with_news(&self, subscriptions: &Subscriptions) -> Vec<TwigId> {
        let mut tops = self.probes.holding_tops();
        tops.retain(|&top| self.answer(top).is_some_and(|extent| extent > 0));
        tops.extend(self.failed_tops(subscriptions));
        tops
    }

    /// Sorted, so that the same commands log the same records.
    fn tops_above(&self, twigs: &[TwigId], subscriptions: &Subscriptions) -> Vec<TwigId> {
        let mut tops = self.graph.above(twigs);
        tops.retain(|&top| subscriptions.watches(top, self.id));
        tops.sort_unstable();
        tops
    }

    /// The events for what a write did, in the order in which their subscriptions were made.
    #[inline]
    pub fn emit_effects(&self, subscriptions: &Subscriptions, effects: &Effects) -> Emission {
        let has_new_failures = self.probes.failed.len() > effects.failed_before;
        if effects.weights.is_empty() && effects.nodes.is_empty() && !has_new_failures {
            return Emission::default();
        }
        let weights = effects.weights.iter().filter(|&&(top, ..)| !self.graph.twig(top).is_spine);
        let mut transitions: Vec<_> =
            weights.map(|&(top, old, new)| (top, Transition { old, new: Some(new), nodes: &[] })).collect();
        for nodes in effects.nodes.chunk_by(|a, b| a.top == b.top) {
            let (new, moved) =
                (self.extent(nodes[0].top), |motion| nodes.iter().filter(|it| it.motion == motion).count() as u64);
            transitions.push((
                nodes[0].top,
                Transition { old: new + moved(Motion::Left) - moved(Motion::Entered), new: Some(new), nodes },
            ));
        }
        if !self.probes.failed.is_empty() {
            self.account_for_failures(subscriptions, effects.failed_before, &mut transitions);
        }
        self.emit_transitions(subscriptions, &transitions)
    }

    /// A pattern that has failed is silent, but for the one event that says so.
    fn account_for_failures(
        &self,
        subscriptions: &Subscriptions,
        failed_before: usize,
        transitions: &mut Vec<(TwigId, Transition<'_>)>,
    ) {
        let (earlier, fresh) = self.probes.failed.split_at(failed_before);
        let had_failed = |top| !earlier.is_empty() && self.graph.below(top).iter().any(|twig| earlier.contains(twig));
        transitions.retain(|(top, _)| !had_failed(*top));
        let mut tops = self.tops_above(fresh, subscriptions);
        tops.retain(|&top| !had_failed(top));
        transitions.sort_unstable_by_key(|(top, _)| *top);
        let changed = transitions.len();
        for top in tops {
            match transitions[..changed].binary_search_by_key(&top, |(top, _)| *top) {
                Ok(index) => transitions[index].1.new = None,
                Err(_) => transitions.push((top, Transition { old: self.extent(top), new: None, nodes: &[] })),
            }
        }
    }

    /// The events for these patterns' whole matches coming or going.
    pub fn emit_whole(&self, subscriptions: &Subscriptions, tops: &[TwigId], motion: Motion) -> Emission {
        let nodes: Vec<_> = tops.iter().map(|&top| self.whole_selection(top, motion)).collect();
        let transitions: Vec<_> =
            tops.iter().zip(&nodes).map(|(&top, nodes)| (top, self.whole_transition(top, motion, nodes))).collect();
        self.emit_transitions(subscriptions, &transitions)
    }

    pub fn whole_selection(&self, top: TwigId, motion: Motion) -> Vec<NodeChange> {
        self.probes.selected(self.graph, top).into_iter().map(|node| NodeChange { top, motion, node }).collect()
    }

    pub fn whole_transition<'n>(&self, top: TwigId, motion: Motion, nodes: &'n [NodeChange]) -> Transition<'n> {
        match (motion, self.probes.has_failed(self.graph, top)) {
            (Motion::Left, true) => Transition { old: 0, new: Some(0), nodes: &[] },
            (Motion::Left, false) => Transition { old: self.extent(top), new: Some(0), nodes },
            (_, has_failed) => Transition { old: 0, new: (!has_failed).then(|| self.extent(top)), nodes },
        }
    }

    fn emit_transitions(&self, subscriptions: &Subscriptions, transitions: &[(TwigId, Transition<'_>)]) -> Emission {
        let mut audience = SmallVec::<[_; 4]>::new();
        for (top, transition) in transitions {
            audience
                .extend(subscriptions.of(*top).into_iter().map(|slot| (subscriptions[slot].serial, slot, transition)));
        }
        audience.sort_unstable_by_key(|&(serial, ..)| serial);
        let mut emission = Emission::default();
        emission.events.reserve_exact(audience.len());
        audience
            .into_iter()
            .for_each(|(_, slot, transition)| self.emit(slot, &subscriptions[slot], transition, &mut emission));
        emission
    }

    pub fn emit(&self, slot: u32, subscription: &Subscription, transition: &Transition<'_>, emission: &mut Emission) {
        let &Transition { old, new, nodes } = transition;
        let Some(kind) = EventKind::between(old, new) else { return };
        let mut event = subscription.event(kind, (self.id, self.version), new, self.clock.now);
        let mut tally = Tally::new(slot, old, new);
        if event.count.is_some() {
            let room = emission.room_to_list(self.limits);
            let listing = self.list_nodes(nodes, subscription, room, &mut event);
            let bytes = room - listing.room_left();
            emission.listed_bytes += bytes;
            tally.steps = (1 + listing.steps_taken() + (bytes / BYTES_PER_STEP) as u64).try_into().unwrap_or(u32::MAX);
            if new == Some(old) && event.entered.is_empty() && event.updated.is_empty() {
                return;
            }
        }
        emission.events.push(event);
        emission.tallies.push(tally);
    }

    fn list_nodes<'l>(
        &'l self,
        changes: &[NodeChange],
        subscription: &'l Subscription,
        room: usize,
        event: &mut Event,
    ) -> Listing<'l> {
        let set = subscription.fields.as_deref();
        let before = |node| self.past?.shown(subscription.top, set?, node);
        let is_updated = |change: &NodeChange| match change.motion {
            Motion::Entered | Motion::Left => false,
            _ if set.is_some_and(FieldSet::has_fields) => before(change.node).is_some(),
            motion => motion == Motion::Updated,
        };
        let in_order = |is_listed: &dyn Fn(&NodeChange) -> bool| {
            let mut nodes: SmallVec<[_; 4]> = changes.iter().filter(|it| is_listed(it)).map(|it| it.node).collect();
            self.doc.sort(&mut nodes);
            nodes.into_iter()
        };
        let mut listing = Listing::new(&self.doc, self.limits, subscription.include_xml, set, self.clock).within(room);
        event.entered =
            in_order(&|change| change.motion == Motion::Entered).map(|node| listing.describe(node)).collect();
        event.updated = in_order(&is_updated).map(|node| listing.describe_updated(node, before(node))).collect();
        let left = changes.iter().filter(|change| change.motion == Motion::Left);
        event.left = left.map(|change| listing.describe_left(change.node, before(change.node))).collect();
        event.truncated = listing.is_cut();
        listing
    }
}
