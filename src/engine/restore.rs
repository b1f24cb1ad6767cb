//! From a recovered state to an engine.
//!
//! Patterns are compiled and answered afresh, by this version. Wherever an answer is not the one that its subscriber
//! was told, an event says so.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Engine;
use super::documents::Stored;
use super::emit::{DocumentView, Emission, Transition};
use super::event::Event;
use super::recovery::{RecoveredDocument, RecoveredSubscription, Recovery, Serial, Told};
use super::settings::EngineSettings;
use crate::collections::{Map, Set};
use crate::error::{Error, Result, quoted};
use crate::limits::Limits;
use crate::probe::{Motion, NodeChange, Probes};
use crate::tree::{Document, Held};
use crate::twig::TwigId;

impl Engine {
    /// The engine, and the events for the answers that have changed. Its log is on, and has those answers.
    pub(crate) fn recover(recovery: Recovery, settings: EngineSettings) -> Result<(Self, Vec<Event>)> {
        let mut events = Vec::new();
        let mut engine = Self::assemble(recovery, settings, |engine, slot, told| {
            events.extend(engine.announce_differences(slot, told));
        })?;
        events.chunk_by(|a, b| a.doc == b.doc).for_each(|events| engine.log.told(events));
        Ok((engine, events))
    }

    /// `compare` gets each document's slot, and what has been told of it by subscription slot. The engine's log is on.
    pub(crate) fn assemble(
        recovery: Recovery,
        settings: EngineSettings,
        mut compare: impl FnMut(&mut Self, u32, ToldBySlot),
    ) -> Result<Self> {
        let (mut engine, limits) = (Self { settings, ..Self::default() }, Limits::for_stored_patterns());
        let (mut slots, mut sharers) = (Map::<Serial, u32>::default(), Map::<Serial, SmallVec<[u32; 4]>>::default());
        let subscriptions = recovery.subscriptions.into_values().map(|it| (it.serial, it));
        for (serial, RecoveredSubscription { definition, answered_like, .. }) in in_order(subscriptions) {
            let named = |error: Error| error.within(format!("the subscription {}", quoted(&definition.id)));
            let compiled = definition.compile(&engine.settings.rules, &limits).map_err(named)?;
            let slot = engine.install(&definition, compiled, definition.field_set(&limits).map_err(named)?, None);
            slots.insert(serial, slot);
            sharers.entry(answered_like).or_default().push(slot);
        }
        for (id, mut recovered) in recovery.documents {
            let mut told = ToldBySlot(Map::default());
            for (serial, answer) in recovered.answers.drain() {
                told.0.extend(sharers.get(&serial).into_iter().flatten().map(|&slot| (slot, answer.clone())));
            }
            told.0.extend(recovered.told.drain().filter_map(|(serial, later)| Some((*slots.get(&serial)?, later))));
            let slot = engine.restore_document(id, recovered, &told);
            compare(&mut engine, slot, told);
        }
        let keys = recovery.keys.into_iter().map(|(key, (serial, reply))| (serial, (key, reply)));
        in_order(keys).into_iter().for_each(|(_, (key, reply))| engine.keys.remember(key, reply));
        engine.log.is_on = true;
        Ok(engine)
    }

    fn restore_document(&mut self, id: Arc<str>, recovered: RecoveredDocument, told: &ToldBySlot) -> u32 {
        let RecoveredDocument { version, mut doc, is_edited, nodes_at_failure, .. } = recovered;
        if is_edited {
            doc.finish_redoing();
        }
        let failed = told.0.iter().filter(|(_, told)| told.extent.is_none());
        let probes = loop {
            let mut probes =
                self.probes_for(&id, &doc, failed.clone().map(|(&slot, _)| self.subscriptions[slot].top).collect());
            if !self.dissolve(probes.take_overloaded()) {
                break probes;
            }
        };
        let slot = self.documents.insert(Stored { id, version, doc: Held::Open(doc.into()), probes, nodes_at_failure });
        let stored = &mut self.documents.stored[slot];
        if nodes_at_failure > 0 {
            stored.nodes_at_failure = nodes_at_failure;
        }
        let view = stored.view(&self.graph, &self.settings);
        for top in view.tops_with_news(&self.subscriptions).into_iter().filter(|&top| view.answer(top).is_some()) {
            self.subscriptions.of(top).into_iter().for_each(|slot| self.subscriptions.count_match(slot, 1));
        }
        slot
    }

    /// Whatever the limit on steps is now, the patterns in `failed_tops` stay failed. Another fails only if it shares
    /// a twig with one of them.
    fn probes_for(&self, id: &str, doc: &Document, failed_tops: Set<TwigId>) -> Probes {
        let (graph, subscriptions) = (&self.graph, &self.subscriptions);
        let (mut suspects, mut failed) = (Set::default(), Vec::new());
        for &top in &failed_tops {
            let evaluated: Vec<_> = graph.below(top).into_iter().filter(|&id| graph.twig(id).is_evaluated()).collect();
            // With only one, there is no need to spend its steps again to find out which twig ran out.
            if let [only] = evaluated[..]
                && !failed.contains(&only)
            {
                failed.push(only);
            }
            suspects.extend(evaluated);
        }
        let is_watched = |twig| graph.above(twig).into_iter().any(|top| subscriptions.watches(top, id));
        let may_fail = |twig| suspects.contains(&twig) || !is_watched(twig);
        let context = self.settings.context(graph, id, &self.work);
        let mut probes = Probes::rebuild(context, &self.settings.budget(), doc, &failed, may_fail);
        for top in failed_tops {
            if !probes.has_failed(graph, top) {
                probes.failed.push(top);
            }
        }
        probes
    }

    /// In the order in which their subscriptions were made.
    fn announce_differences(&mut self, slot: u32, ToldBySlot(mut told): ToldBySlot) -> Vec<Event> {
        let view = self.documents.stored[slot].view(&self.graph, &self.settings);
        for top in view.tops_with_news(&self.subscriptions) {
            self.subscriptions.of(top).into_iter().for_each(|slot| _ = told.entry(slot).or_insert(Told::NOTHING));
        }
        let mut emission = Emission::default();
        let audience = told.into_iter().map(|(slot, told)| (self.subscriptions[slot].serial, (slot, told)));
        for (_, (slot, told)) in in_order(audience) {
            let subscription = &self.subscriptions[slot];
            let answer = view.answer(subscription.top);
            let nodes = if answer.is_some() { node_changes(&view, subscription.top, &told) } else { Vec::new() };
            if answer != told.extent || !nodes.is_empty() {
                let transition = Transition { old: told.extent.unwrap_or(0), new: answer, nodes: &nodes };
                view.emit(slot, subscription, &transition, &mut emission);
            }
        }
        emission.tallies.iter().for_each(|&(slot, _)| self.subscriptions.count_event(slot));
        emission.events
    }
}

/// What has been told of one document, by the slots of the subscriptions in force.
pub(crate) struct ToldBySlot(Map<u32, Told>);

/// From the nodes that a subscriber knows to those that its pattern selects, sorted.
fn node_changes(view: &DocumentView<'_>, top: TwigId, told: &Told) -> Vec<NodeChange> {
    let selected = view.probes.selected(view.graph, top);
    let is_known = |&node: &_| told.nodes.as_ref().is_some_and(|known| known.contains(&view.doc.public_id(node)));
    let entered = selected.iter().filter(|node| !is_known(node));
    let mut changes: Vec<_> = entered.map(|&node| NodeChange { top, motion: Motion::Entered, node }).collect();
    if let Some(known) = told.nodes.as_ref().filter(|known| known.len() + changes.len() > selected.len()) {
        let left = known.iter().filter_map(|&id| view.doc.by_public_id(id));
        let left = left.filter(|node| selected.binary_search(node).is_err());
        changes.extend(left.map(|node| NodeChange { top, motion: Motion::Left, node }));
        changes.sort_unstable();
    }
    changes
}

fn in_order<T>(items: impl Iterator<Item = (Serial, T)>) -> Vec<(Serial, T)> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable_by_key(|&(serial, _)| serial);
    items
}
