//! From a recovered state to an engine.
//!
//! Patterns are compiled and answered afresh, by this version. Wherever an answer is not the one that its subscriber
//! was told, an event says so.

use std::sync::{Arc, Mutex};

use smallvec::SmallVec;

use super::Engine;
use super::documents::Stored;
use super::emit::{DocumentView, Emission, Transition};
use super::event::Event;
use super::hold::Hold;
use super::pacer::Holds;
use super::recovery::{RecoveredDocument, RecoveredSubscription, Recovery, Serial, Told};
use super::settings::EngineSettings;
use super::subscriptions::Subscriptions;
use crate::agenda::Micros;
use crate::collections::{Map, Set};
use crate::error::{Error, Result, quoted};
use crate::limits::Limits;
use crate::probe::{Budget, Context, Motion, NodeChange, Probes, Work};
use crate::tree::Document;
use crate::twig::TwigId;
use crate::xpath::Clock;

/// The probes of so many documents, or of so many nodes, are computed at a time.
const BATCH_DOCUMENTS_MAX: usize = 512;
const BATCH_NODES_MAX: usize = 4 << 20;

/// What a recovery may use. By default, that is one thread and any amount of memory.
pub(crate) trait Resources {
    /// Runs the work on each of the threads that there are, at once.
    fn on_all_threads(&self, work: &(dyn Fn() + Sync)) {
        work();
    }

    /// The time at which a service goes on. Otherwise it is that of the last tick.
    fn now(&self) -> Option<Micros> {
        None
    }

    fn check_memory(&self) -> Result<()> {
        Ok(())
    }
}

impl Resources for () {}

/// A document on its way into the engine.
struct Restoring {
    id: Arc<str>,
    recovered: RecoveredDocument,
    told: ToldBySlot,
    probes: Probes,
}

impl Engine {
    /// The engine, and the events for the answers that have changed. Its log is on, and has those answers.
    pub(crate) fn recover(
        recovery: Recovery,
        settings: EngineSettings,
        resources: &dyn Resources,
    ) -> Result<(Self, Vec<Event>)> {
        let mut events = Vec::new();
        let engine = Self::assemble(recovery, settings, resources, |engine, slot, told| {
            let mut emission = engine.differences(slot, told);
            engine.log.told(&emission.events);
            engine.pace(slot, &mut emission);
            emission.tallies.iter().for_each(|tally| engine.subscriptions.count_event(tally.slot));
            events.extend(emission.events);
        })?;
        // So far, the matches are counted as they are, and not as subscribers know them.
        for (.., holds) in engine.timers.due.sorted() {
            for (.., hold) in holds.sorted() {
                engine.subscriptions.count_match(hold.slot, i8::from(hold.told > 0) - i8::from(hold.actual > 0));
            }
        }
        Ok((engine, events))
    }

    /// `compare` gets each document's slot, and what has been told of it by subscription slot. The engine's log is on.
    pub(crate) fn assemble(
        recovery: Recovery,
        settings: EngineSettings,
        resources: &dyn Resources,
        mut compare: impl FnMut(&mut Self, u32, ToldBySlot),
    ) -> Result<Self> {
        let now = resources.now().unwrap_or(recovery.time);
        let mut engine = Self { settings, now, notes: recovery.notes, ..Self::default() };
        let (mut slots, mut sharers) = (Map::<Serial, u32>::default(), Map::<Serial, SmallVec<[u32; 4]>>::default());
        for (serial, recovered) in in_order(recovery.subscriptions.into_values().map(|it| (it.serial, it))) {
            let slot = engine.restore_subscription(&recovered)?;
            slots.insert(serial, slot);
            sharers.entry(recovered.answered_like).or_default().push(slot);
            resources.check_memory()?;
        }
        for (doc, recovered) in recovery.holds {
            let in_force = recovered.into_iter().filter_map(|(serial, hold)| Some((*slots.get(&serial)?, hold)));
            let mut holds = Holds::default();
            holds.extend(
                in_force
                    .map(|(slot, hold)| (engine.subscriptions[slot].serial, hold.next_due(), Hold { slot, ..hold })),
            );
            engine.schedule(doc, holds);
        }
        engine.log.is_on = true;
        let mut documents = recovery.documents.into_iter().map(|(id, mut recovered)| {
            let mut told = ToldBySlot(Map::default());
            for (serial, answer) in recovered.answers.drain() {
                told.0.extend(sharers.get(&serial).into_iter().flatten().map(|&slot| (slot, answer.clone())));
            }
            told.0.extend(recovered.told.drain().filter_map(|(serial, later)| Some((*slots.get(&serial)?, later))));
            Restoring { id, recovered, told, probes: Probes::default() }
        });
        while documents.len() > 0 {
            let (mut batch, revision) = (next_batch(&mut documents), engine.graph.revision);
            engine.compute_probes(&mut batch, resources);
            resources.check_memory()?;
            for mut restoring in batch {
                // Tables have been dissolved for an earlier document, or must be for this one.
                let mut is_stale = engine.graph.revision != revision;
                while is_stale || engine.dissolve(restoring.probes.take_overloaded()) {
                    engine.compute_probes(std::slice::from_mut(&mut restoring), &());
                    is_stale = false;
                }
                let (slot, told) = engine.restore_document(restoring);
                compare(&mut engine, slot, told);
            }
        }
        let keys = recovery.keys.into_iter().map(|(key, (serial, reply))| (serial, (key, reply)));
        in_order(keys)
            .into_iter()
            .for_each(|(_, (key, reply))| _ = engine.keys.remember(key, reply, engine.settings.key_windows));
        Ok(engine)
    }

    fn restore_subscription(
        &mut self,
        RecoveredSubscription { definition, stamp, hook, .. }: &RecoveredSubscription,
    ) -> Result<u32> {
        let named = |error: Error| error.within(format!("the subscription {}", quoted(&definition.id)));
        let prepared = definition.prepare(&self.settings.rules, &Limits::for_stored_patterns()).map_err(named)?;
        let (slot, _) = self.install(definition, prepared, definition.owner.as_deref().map(Into::into), None)?;
        self.renew(slot, *stamp);
        self.subscriptions.change().hooks.extend(hook.clone().map(|hook| (definition.id.as_str().into(), *hook)));
        self.join_family(slot);
        Ok(slot)
    }

    fn compute_probes(&self, batch: &mut [Restoring], resources: &dyn Resources) {
        let (settings, graph, subscriptions) = (&self.settings, &*self.graph, &*self.subscriptions);
        let now = self.now;
        let shared = Mutex::new((batch.iter_mut(), Work::default()));
        let lock = || shared.lock().expect("nothing panics under this lock");
        let next = || lock().0.next();
        resources.on_all_threads(&|| {
            let work = Work::default();
            while let Some(Restoring { id, recovered, told, probes }) = next() {
                let clock = Clock { now, modified: recovered.modified_by(now) };
                let doc = recovered.doc.open();
                if std::mem::take(&mut recovered.is_edited) {
                    doc.finish_redoing();
                }
                let failed = told.0.iter().filter(|(_, told)| told.extent.is_none());
                let failed_tops = failed.map(|(&slot, _)| subscriptions[slot].top).collect();
                *probes = probes_for(
                    settings.context(graph, id, clock, &work),
                    &settings.budget(),
                    subscriptions,
                    doc,
                    failed_tops,
                );
            }
            lock().1.take_from(&work);
        });
        self.work.take_from(&lock().1);
    }

    fn restore_document(&mut self, Restoring { id, recovered, told, probes }: Restoring) -> (u32, ToldBySlot) {
        let (was_undated, modified) = (recovered.modified == 0, recovered.modified_by(self.now));
        let RecoveredDocument { version, doc, origin: (stamp, name), nodes_at_failure, .. } = recovered;
        let size = doc.read().size();
        let slot = self.documents.insert(Stored { id, version, modified, doc, probes, nodes_at_failure });
        self.timers.gone.remove(&self.documents.stored[slot].id);
        if was_undated {
            self.log.modified(&self.documents.stored[slot]);
        }
        self.origins.set(slot, stamp, &name, size);
        let stored = &mut self.documents.stored[slot];
        if nodes_at_failure > 0 {
            stored.nodes_at_failure = nodes_at_failure;
        }
        let view = stored.view(&self.graph, &self.settings, self.now);
        for top in view.tops_with_news(&self.subscriptions).into_iter().filter(|&top| view.answer(top).is_some()) {
            self.subscriptions.of(top).into_iter().for_each(|slot| self.subscriptions.count_match(slot, 1));
        }
        (slot, told)
    }

    /// In the order in which their subscriptions were made.
    fn differences(&self, slot: u32, ToldBySlot(mut told): ToldBySlot) -> Emission {
        let view = self.documents.stored[slot].view(&self.graph, &self.settings, self.now);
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
        emission
    }
}

fn next_batch(documents: &mut impl Iterator<Item = Restoring>) -> Vec<Restoring> {
    let (mut batch, mut nodes) = (Vec::new(), 0);
    while batch.len() < BATCH_DOCUMENTS_MAX
        && nodes < BATCH_NODES_MAX
        && let Some(restoring) = documents.next()
    {
        nodes += restoring.recovered.doc.node_count();
        batch.push(restoring);
    }
    batch
}

/// Whatever the limit on steps is now, the patterns in `failed_tops` stay failed. Another fails only if it shares a twig
/// with one of them.
fn probes_for(
    context: Context<'_>,
    budget: &Budget<'_>,
    subscriptions: &Subscriptions,
    doc: &Document,
    failed_tops: Set<TwigId>,
) -> Probes {
    let graph = context.graph;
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
    let is_watched = |twig| graph.above(twig).into_iter().any(|top| subscriptions.watches(top, context.doc_id));
    let may_fail = |twig| suspects.contains(&twig) || !is_watched(twig);
    let mut probes = Probes::rebuild(context, budget, doc, &failed, may_fail);
    for top in failed_tops {
        if !probes.has_failed(graph, top) {
            probes.failed.push(top);
        }
    }
    probes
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
