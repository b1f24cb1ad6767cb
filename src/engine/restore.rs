//! From a recovered state to an engine.
//!
//! Patterns are compiled and answered afresh, by this version. Wherever an answer is not the one that its subscriber
//! was told, an event says so.

use std::sync::{Arc, Mutex};

use smallvec::SmallVec;

use super::Engine;
use super::documents::Stored;
use super::emit::{DocumentView, Emission, Transition};
use super::event::{Event, EventKind};
use super::hold::Hold;
use super::pacer::Holds;
use super::recovery::{RecoveredDocument, RecoveredSubscription, Recovery, Serial, Told};
use super::settings::EngineSettings;
use crate::agenda::Micros;
use crate::collections::{Map, Set};
use crate::error::{Error, Result, quoted};
use crate::limits::Limits;
use crate::probe::{Budget, Charges, Context, Motion, NodeChange, Probes, Work};
use crate::record::Activity;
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

/// How the subscriptions of a recovered state stand to those of an engine.
#[derive(Default)]
pub(super) struct Counterparts {
    slots: Map<Serial, u32>,
    /// By [`RecoveredSubscription::answered_like`].
    sharers: Map<Serial, SmallVec<[u32; 4]>>,
    /// The slots of those that the recovered state does not have.
    pub newcomers: Set<u32>,
    /// By slot, as the snapshot has it.
    activity: Vec<(u32, Activity)>,
}

impl Counterparts {
    pub fn pair(&mut self, recovered: &RecoveredSubscription, slot: u32) {
        self.slots.insert(recovered.serial, slot);
        self.sharers.entry(recovered.answered_like).or_default().push(slot);
        if recovered.activity != Activity::default() {
            self.activity.push((slot, recovered.activity));
        }
    }

    fn told_of(&self, recovered: &mut RecoveredDocument) -> ToldBySlot {
        let mut told = Map::default();
        for (serial, answer) in recovered.answers.drain() {
            told.extend(self.sharers.get(&serial).into_iter().flatten().map(|&slot| (slot, answer.clone())));
        }
        told.extend(recovered.told.drain().filter_map(|(serial, later)| Some((*self.slots.get(&serial)?, later))));
        ToldBySlot(told)
    }
}

impl Engine {
    /// The engine, and the events for the answers that have changed. Its log is on, and has those answers.
    pub(crate) fn recover(
        recovery: Recovery,
        settings: EngineSettings,
        resources: &dyn Resources,
    ) -> Result<(Self, Vec<Event>)> {
        let mut engine = Self::assemble(recovery, settings, resources, Self::announce_differences)?;
        let events = std::mem::take(&mut engine.harvest.events);
        Ok((engine, events))
    }

    /// `compare` gets each document's slot, and what has been told of it by subscription slot. The engine's log is on.
    pub(crate) fn assemble(
        mut recovery: Recovery,
        settings: EngineSettings,
        resources: &dyn Resources,
        compare: impl FnMut(&mut Self, u32, ToldBySlot),
    ) -> Result<Self> {
        let mut engine = Self { settings, now: resources.now().unwrap_or(recovery.time), ..Self::default() };
        let mut counterparts = Counterparts::default();
        for recovered in in_order(std::mem::take(&mut recovery.subscriptions).into_values().map(|it| (it.serial, it))) {
            counterparts.pair(&recovered, engine.restore_subscription(&recovered)?);
            resources.check_memory()?;
        }
        engine.log.is_on = true;
        engine.take_in(0, recovery, &counterparts, resources, compare).map(|()| engine)
    }

    /// All of the recovered state but its subscriptions.
    pub(super) fn take_in(
        &mut self,
        partition: usize,
        Recovery { documents, keys, mut holds, notes, activity_since, has_log, .. }: Recovery,
        counterparts: &Counterparts,
        resources: &dyn Resources,
        mut compare: impl FnMut(&mut Self, u32, ToldBySlot),
    ) -> Result<()> {
        notes.0.into_iter().for_each(|(topic, notes)| self.notes.0.entry(topic).or_default().extend(notes));
        for (key, reply) in in_order(keys.into_iter().map(|(key, (serial, reply))| (serial, (key, reply)))) {
            self.keys.remember(key, reply, self.settings.key_windows);
        }
        if self.settings.keeps_activity {
            let since =
                activity_since.iter().filter_map(|(serial, &more)| Some((*counterparts.slots.get(serial)?, more)));
            for (slot, activity) in counterparts.activity.iter().copied().chain(since) {
                self.add_activity(slot, partition, activity);
            }
        }
        let is_charged = has_log && self.settings.keeps_activity;
        let mut documents = documents.into_iter().map(|(id, mut recovered)| {
            let told = counterparts.told_of(&mut recovered);
            Restoring { id, recovered, told, probes: Probes::default() }
        });
        while documents.len() > 0 {
            let revision = self.graph.revision;
            let batch = self.aside(|patterns| {
                let mut batch = next_batch(&mut documents);
                patterns.compute_probes(&mut batch, counterparts, resources, is_charged);
                batch
            });
            resources.check_memory()?;
            for mut restoring in batch {
                // Tables have been dissolved for an earlier document, or must be for this one.
                let mut is_stale = self.graph.revision != revision;
                while is_stale || self.dissolve(restoring.probes.take_overloaded()) {
                    let alone = std::slice::from_mut(&mut restoring);
                    self.aside(|patterns| patterns.compute_probes(alone, counterparts, &(), is_charged));
                    is_stale = false;
                }
                let held = holds.remove_entry(&restoring.id);
                let (slot, told) = self.restore_document(restoring);
                held.into_iter().for_each(|(doc, held)| self.restore_holds(doc, held, counterparts));
                compare(self, slot, told);
                self.count_matches(&self.documents.stored[slot].id, 1);
                self.pause();
            }
        }
        for (gone, held) in holds {
            self.restore_holds(gone.clone(), held, counterparts);
            self.count_matches(&gone, 1);
        }
        Ok(())
    }

    pub(super) fn restore_subscription(&mut self, recovered: &RecoveredSubscription) -> Result<u32> {
        let RecoveredSubscription { definition, stamp, birth, hook, .. } = recovered;
        let named = |error: Error| error.within(format!("the subscription {}", quoted(&definition.id)));
        let prepared = definition.prepare(&self.settings.rules, &Limits::for_stored_patterns()).map_err(named)?;
        let (slot, _) = self.install(definition, prepared, definition.owner.as_deref().map(Into::into), None)?;
        self.renew(slot, *stamp);
        self.subscriptions.change().set_birth(slot, *birth);
        self.subscriptions.change().hooks.extend(hook.clone().map(|hook| (definition.id.as_str().into(), *hook)));
        self.join_family(slot);
        Ok(slot)
    }

    fn restore_holds(&mut self, doc: Arc<str>, recovered: Map<Serial, Hold>, counterparts: &Counterparts) {
        let in_force =
            recovered.into_iter().filter_map(|(serial, hold)| Some((*counterparts.slots.get(&serial)?, hold)));
        let mut holds = Holds::default();
        holds.extend(
            in_force.map(|(slot, hold)| (self.subscriptions[slot].serial, hold.next_due(), Hold { slot, ..hold })),
        );
        self.schedule(doc, holds);
    }

    /// Counts the document, which may have gone, for each subscription that knows it as a match.
    pub(super) fn count_matches(&self, doc: &str, change: i8) {
        let is_held = |slot: &u32| self.timers.hold_of(doc, &self.subscriptions[*slot]).is_some();
        if let Some(&slot) = self.documents.by_id.get(doc) {
            let view = self.documents.stored[slot].view(&self.graph, &self.settings, self.now);
            let tops = view.tops_with_news(&self.subscriptions).into_iter().filter(|&top| view.answer(top).is_some());
            let told = tops.flat_map(|top| self.subscriptions.of(top)).filter(|slot| !is_held(slot));
            told.for_each(|slot| self.subscriptions.count_match(slot, change));
        }
        for (serial, _, hold) in self.timers.holds_of(doc).map(Holds::sorted).unwrap_or_default() {
            if hold.told > 0 && self.subscriptions.is_in_force(hold.slot, *serial) {
                self.subscriptions.count_match(hold.slot, change);
            }
        }
    }

    /// The events go into the harvest.
    pub(super) fn announce_differences(&mut self, slot: u32, told: ToldBySlot) {
        let mut emission = self.differences(slot, told);
        if emission.events.iter().any(|event| event.kind == EventKind::Failed) {
            self.log.failures(&self.documents.stored[slot]);
        }
        self.log.told(&emission.events);
        self.pace(slot, &mut emission);
        self.log_activity(&emission);
        for (event, &tally) in emission.events.iter().zip(&emission.tallies) {
            self.count_event(&event.doc, tally, self.now);
        }
        self.harvest.events.extend(emission.events);
    }

    fn compute_probes(
        &self,
        batch: &mut [Restoring],
        counterparts: &Counterparts,
        resources: &dyn Resources,
        is_charged: bool,
    ) {
        let (settings, graph, subscriptions) = (&self.settings, &*self.graph, &*self.subscriptions);
        let now = self.now;
        let shared = Mutex::new((batch.iter_mut(), Work::default()));
        let lock = || shared.lock().expect("nothing panics under this lock");
        let next = || lock().0.next();
        resources.on_all_threads(&|| {
            let work = Work { charges: Charges::noted_if(is_charged), ..Work::default() };
            while let Some(Restoring { id, recovered, told, probes }) = next() {
                let clock = Clock { now, modified: recovered.modified_by(now) };
                let doc = recovered.doc.open();
                if std::mem::take(&mut recovered.is_edited) {
                    doc.finish_redoing();
                }
                let failed = told.0.iter().filter(|(_, told)| told.extent.is_none());
                let failed_tops = failed.map(|(&slot, _)| subscriptions[slot].top).collect();
                let was_answered = |top| {
                    let is_known = |slot| !counterparts.newcomers.contains(slot);
                    subscriptions.watches(top, id) && subscriptions.of(top).iter().any(is_known)
                };
                let context = settings.context(graph, id, clock, &work);
                *probes = probes_for(context, &settings.budget(), was_answered, doc, failed_tops);
            }
            subscriptions.costs.book(&work.charges);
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
        let stored = &mut self.documents.stored[slot];
        self.origins.set(slot, stamp, &name, self.settings.partition_of(&stored.id), size);
        if nodes_at_failure > 0 {
            stored.nodes_at_failure = nodes_at_failure;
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
        for (slot, told) in in_order(audience) {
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

/// Whatever the limit on steps is now, the patterns in `failed_tops` stay failed. One that had an answer fails only if
/// it shares a twig with one of them.
fn probes_for(
    context: Context<'_>,
    budget: &Budget<'_>,
    was_answered: impl Fn(TwigId) -> bool,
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
    let may_fail = |twig| suspects.contains(&twig) || !graph.above(&[twig]).into_iter().any(&was_answered);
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

pub(super) fn in_order<T>(items: impl Iterator<Item = (Serial, T)>) -> impl Iterator<Item = T> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable_by_key(|&(serial, _)| serial);
    items.into_iter().map(|(_, item)| item)
}
