//! What the nodes that a write changed or deselected showed before it.
//!
//! No value is kept between writes. The write is undone for a moment, and the fields are evaluated on the old document.

use std::sync::Arc;

use super::fields::{FieldReader, FieldSet, Shown};
use super::subscriptions::Subscriptions;
use crate::collections::{Map, Set};
use crate::limits::Limits;
use crate::probe::{Motion, NodeChange, Tracker};
use crate::tree::{Document, Journal, NodeId};
use crate::twig::{Graph, TwigId};
use crate::xpath::Clock;

/// By pattern and by the address of a set of fields: the nodes that left, and those whose fields changed.
#[derive(Default)]
pub(super) struct Past(Map<(TwigId, usize), Map<NodeId, Shown>>);

/// The subscriptions that have one pattern and one set of fields, with what the write did to their nodes.
struct Audience<'a> {
    set: &'a FieldSet,
    changes: &'a [NodeChange],
    clock: Clock,
}

impl Past {
    pub fn of(
        subscriptions: &Subscriptions,
        changes: &[NodeChange],
        (doc, journal): (&mut Document, &mut Journal),
        limits: &Limits,
        clock: Clock,
    ) -> Self {
        let mut audiences = Vec::new();
        for changes in changes.chunk_by(|a, b| a.top == b.top) {
            let needs_past = |set: &&FieldSet| changes.iter().any(|change| has_past(set, change));
            let sets = field_sets(subscriptions, changes[0].top).into_iter().filter(needs_past);
            audiences.extend(sets.map(|set| Audience { set, changes, clock }));
        }
        if audiences.is_empty() {
            return Self::default();
        }
        let befores: Vec<_> =
            journal.while_undone(doc, |old| audiences.iter().map(|it| it.shown(old, limits)).collect());
        let mut past = Self::default();
        for (audience, mut before) in audiences.iter().zip(befores) {
            audience.drop_unchanged(&mut before, doc, limits);
            past.0.insert(key(audience.changes[0].top, audience.set), before);
        }
        past
    }

    pub fn shown(&self, top: TwigId, set: &FieldSet, node: NodeId) -> Option<&Shown> {
        self.0.get(&key(top, set))?.get(&node)
    }
}

fn key(top: TwigId, set: &FieldSet) -> (TwigId, usize) {
    (top, std::ptr::from_ref(set).addr())
}

fn has_past(set: &FieldSet, change: &NodeChange) -> bool {
    change.motion == Motion::Left || (change.motion != Motion::Entered && set.has_fields())
}

/// Each once, those of the pattern's subscriptions.
fn field_sets(subscriptions: &Subscriptions, top: TwigId) -> Vec<&FieldSet> {
    let mut sets: Vec<_> =
        subscriptions.of(top).into_iter().filter_map(|slot| subscriptions[slot].fields.as_ref()).collect();
    sets.sort_unstable_by_key(|set| Arc::as_ptr(set));
    sets.dedup_by_key(|set| Arc::as_ptr(set));
    sets.into_iter().map(Arc::as_ref).collect()
}

impl Audience<'_> {
    fn shown(&self, doc: &Document, limits: &Limits) -> Map<NodeId, Shown> {
        let reader = FieldReader::new(self.set, doc, limits, self.clock);
        let changes = self.changes.iter().filter(|change| has_past(self.set, change));
        let shown = |change: &NodeChange| match change.motion {
            Motion::Left => reader.shown(change.node),
            _ => Shown { fields: reader.fields(change.node), text: None },
        };
        changes.map(|change| (change.node, shown(change))).collect()
    }

    /// Where the steps have run out, nobody knows, and so the node counts as changed.
    fn drop_unchanged(&self, before: &mut Map<NodeId, Shown>, doc: &Document, limits: &Limits) {
        let reader = FieldReader::new(self.set, doc, limits, self.clock);
        for change in self.changes.iter().filter(|change| change.motion != Motion::Left) {
            let earlier = before.get(&change.node).and_then(|shown| shown.fields.as_ref());
            if earlier.is_some_and(|earlier| reader.fields(change.node).as_ref() == Some(earlier)) {
                before.remove(&change.node);
            }
        }
    }
}

/// Adds the selected nodes to the effects whose fields read something outside them that the write has touched.
pub(super) fn note_changed_surroundings(graph: &Graph, subscriptions: &Subscriptions, tracker: &mut Tracker<'_>) {
    let reached = tracker.take_reached_by_surroundings();
    if reached.is_empty() {
        return;
    }
    let mut by_top = Map::<TwigId, Vec<_>>::default();
    let mut reads = |top, id| {
        let of_top = || field_sets(subscriptions, top).into_iter().filter_map(|set| set.surroundings).collect();
        by_top.entry(top).or_insert_with(of_top).contains(&id)
    };
    let (probes, mut stayed) = (tracker.probes(), Set::default());
    for run in reached.chunk_by(|a, b| a.0 == b.0) {
        match run[0] {
            (id, None) => {
                for top in probes.holding_tops().into_iter().filter(|&top| reads(top, id)) {
                    stayed.extend(probes.selected(graph, top).into_iter().map(|node| (top, node)));
                }
            }
            (id, Some(_)) => {
                let nodes: Vec<_> = run.iter().filter_map(|&(_, node)| node).collect();
                probes.each_selection(graph, &nodes, &mut |top, node| {
                    stayed.extend(reads(top, id).then_some((top, node)))
                });
            }
        }
    }
    let changes = &mut tracker.effects_mut().nodes;
    changes.iter().for_each(|change| _ = stayed.remove(&(change.top, change.node)));
    changes.extend(stayed.into_iter().map(|(top, node)| NodeChange { top, motion: Motion::Stayed, node }));
    changes.sort_unstable();
}
