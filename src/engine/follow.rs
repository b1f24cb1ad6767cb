//! Keeps the probes of stored documents in step with the graph, as patterns come and go.

use super::Engine;
use super::catalog::tokens_needed;
use super::documents::Stored;
use super::duty::{Duty, Motive};
use super::sweep::{GivingUp, Owing};
use crate::collections::Set;
use crate::probe::{Budget, Tracker};
use crate::twig::{Filter, Graph, GraphChange, GraphChanges, GraphOwner, Shape, TwigId};

/// So few documents are simply all visited.
const FEW_DOCUMENTS: usize = 16;
/// With a host, the catalog is brought up to date in slices of about so many postings.
const POSTINGS_AT_ONCE: usize = 50_000;

struct Following<'a>(&'a mut Engine, Motive);

impl GraphOwner for Following<'_> {
    fn graph(&mut self) -> &mut Graph {
        self.0.graph.change()
    }

    fn follow(&mut self, mut changes: GraphChanges) {
        let Self(engine, motive) = self;
        if let Some(&GraphChange::Added(twig)) = changes.last().filter(|_| engine.settings.keeps_activity) {
            engine.subscriptions.change().costs.open_account(&engine.graph, twig);
        }
        if engine.documents.stored.is_empty() || (engine.giving_up.is_some() && *motive != Motive::Releasing) {
            return;
        }
        changes.retain(|change| engine.scope_of(*change).is_some());
        if !changes.is_empty() {
            let duty = Duty::Follow(changes.clone(), *motive);
            engine.sweep(duty, Owing::AllBut(Set::default()), |engine| engine.concerned_by(&changes));
        }
    }
}

impl Engine {
    /// Merges the shape into the graph, and has the stored documents follow. If they cannot, it is taken back.
    pub(super) fn acquire(&mut self, shape: Shape, motive: Motive) -> Result<TwigId, GivingUp> {
        let top = Following(self, motive).acquire(shape);
        if self.giving_up.is_some() {
            self.release(top);
        }
        self.giving_up.take().map_or(Ok(top), Err)
    }

    pub(super) fn release(&mut self, top: TwigId) {
        Following(self, Motive::Releasing).release(top);
    }

    /// The documents whose probes a change can concern; `None` if it concerns none.
    fn scope_of(&self, change: GraphChange) -> Option<&Filter> {
        let graph = &*self.graph;
        let test = match change {
            GraphChange::Added(twig) | GraphChange::Left(twig) | GraphChange::MemberLeft(twig, _) => {
                (!graph.is_bare(twig)).then(|| graph.twig(twig).test)?
            }
            GraphChange::Widened(reading) | GraphChange::Narrowed(reading) => {
                // A table sets the edge of its member, whoever reads it.
                if graph.twig(change.twig()).member().is_some() {
                    return None;
                }
                // PathMatch keeps a descendant edge everywhere, whoever reads it.
                if self.settings.strategy.keeps_between(reading.edge) {
                    return reading.is_only.then_some(const { &Filter::ALL });
                }
                reading.test
            }
        };
        Some(graph.dispatch.get(test).subject.filter().unwrap_or(const { &Filter::ALL }))
    }

    /// A failure is forgotten wherever it is.
    fn concerns(&self, change: GraphChange, doc: &str) -> bool {
        matches!(change, GraphChange::Left(_)) || self.scope_of(change).is_some_and(|filter| filter.matches(doc))
    }

    /// Among few documents, it is quicker to ask each than to search once for every change.
    fn concerned_by(&mut self, changes: &[GraphChange]) -> Vec<u32> {
        let slots = if self.documents.in_order.len() <= FEW_DOCUMENTS {
            let is_concerned = |doc| changes.iter().any(|&change| self.concerns(change, doc));
            self.documents.in_order.iter().filter(|(doc, _)| is_concerned(doc)).map(|(_, &slot)| slot).collect()
        } else {
            self.search_concerned(changes)
        };
        // One subscription makes several changes, which mostly concern the same few documents.
        if slots.len() <= FEW_DOCUMENTS {
            slots.iter().for_each(|&slot| self.documents.unpack_if_here(slot));
        }
        slots
    }

    fn search_concerned(&mut self, changes: &[GraphChange]) -> Vec<u32> {
        let mut slots = Vec::new();
        for &change in changes {
            let filter = self.scope_of(change).cloned().unwrap_or(Filter::ALL);
            let was_only_member = match change {
                GraphChange::MemberLeft(_, vacated) => Some(vacated.was_only),
                _ => None,
            };
            slots.extend(self.that_may_hold(change.twig(), was_only_member, &filter));
            if matches!(change, GraphChange::Left(_)) {
                slots.extend(&self.documents.with_failures);
            }
        }
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    /// Each once, the documents within the filter in which the twig may hold on some node.
    /// `was_only_member` is for a member that has left its table.
    pub(super) fn that_may_hold(&mut self, twig: TwigId, was_only_member: Option<bool>, filter: &Filter) -> Vec<u32> {
        let mut slots: Vec<_> = self.documents.under(filter, None).take(FEW_DOCUMENTS + 1).collect();
        if slots.len() > FEW_DOCUMENTS {
            slots = match tokens_needed(&self.graph, twig, was_only_member) {
                Some(tokens) => {
                    self.update_catalog();
                    self.documents.catalog.candidates(&tokens)
                }
                None => self.documents.under(filter, None).collect(),
            };
        }
        slots.retain(|&slot| filter.matches(&self.documents.stored[slot].id));
        slots
    }

    fn update_catalog(&mut self) {
        let mut due = self.documents.due_for_catalog().into_iter();
        let postings_max = if self.host.is_some() { POSTINGS_AT_ONCE } else { usize::MAX };
        while due.len() > 0 {
            self.documents.list_in_catalog(&mut due, postings_max);
            self.pause();
        }
    }

    pub(super) fn follow_in(&mut self, slot: u32, changes: &[GraphChange], motive: Motive) {
        let id = &self.documents.stored[slot].id;
        let changes: GraphChanges = changes.iter().copied().filter(|&change| self.concerns(change, id)).collect();
        let clock = self.clock_of(slot);
        let Stored { id, doc, probes, .. } = &mut self.documents.stored[slot];
        let failed_before = probes.failed.len();
        let doc = doc.read();
        for change in changes {
            let budget = if motive == Motive::Dissolving { Budget::UNLIMITED } else { self.settings.budget() };
            let context = self.settings.context(&self.graph, id, clock, &self.work);
            Tracker::new(context, budget, probes, &mut self.scratch).follow(&doc, change);
        }
        drop(doc);
        if !probes.take_overloaded().is_empty() {
            self.giving_up = Some(GivingUp::Overloaded);
        }
        if probes.failed.len() > failed_before {
            self.documents.note_failures(slot);
        } else if failed_before > 0 && probes.failed.is_empty() {
            self.documents.with_failures.remove(&slot);
        }
        self.note_alarms(slot);
    }
}
