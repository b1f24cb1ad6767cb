//! Chooses between twigs and tables, for each family of subscriptions that have the same templates.
//!
//! A family starts as twigs, and moves into tables once it is large enough to pay for their rows. It moves again when
//! its subscriptions turn out to differ in a further constant. If a table takes too many steps on a document, it is
//! dissolved, and its members go back to twigs. No move changes an answer.

use super::Engine;
use super::duty::Motive;
use super::subscriptions::FamilyId;
use super::sweep::GivingUp;
use crate::collections::Map;
use crate::limits::Limits;
use crate::table::{TableId, Variation};
use crate::twig::{Compiled, Tabled, TwigId};

/// The subscriptions of a larger family stay in the tables that they are in. Only new ones go to the new tables.
const MOVED_MAX: usize = 64;

#[derive(Default)]
pub(super) struct Families {
    all: Map<FamilyId, Family>,
    /// Since the engine was made.
    pub tables_dissolved: u64,
}

#[derive(Default)]
struct Family {
    subscriptions: usize,
    stage: Stage,
    variation: Variation,
    /// The slots of the subscriptions that move with the family.
    movable: Vec<u32>,
    /// The newest subscription is in other tables than those.
    is_moving: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Small,
    Tabled,
    Dissolved,
}

impl Engine {
    /// Puts a new subscription's pattern into the graph. It then counts for its family.
    pub(super) fn acquire_top(&mut self, compiled: Compiled) -> Result<(TwigId, Option<FamilyId>), GivingUp> {
        let Some(tabled) = compiled.tabled else {
            return Ok((self.acquire(compiled.shape, Motive::Subscribing)?, None));
        };
        let id = FamilyId::new(tabled.family()).unwrap_or(FamilyId::MIN);
        let family = self.families.all.entry(id).or_default();
        family.subscriptions += 1;
        family.is_moving = family.variation.widen(&tabled.plans);
        if family.stage == Stage::Small && family.subscriptions >= compiled.members_min {
            (family.stage, family.is_moving) = (Stage::Tabled, true);
        }
        let top = match self.acquire_in_tables(tabled, id, Motive::Subscribing) {
            Err(GivingUp::Overloaded) => self.acquire(compiled.shape, Motive::Subscribing),
            in_tables => in_tables,
        };
        top.map(|top| (top, Some(id))).inspect_err(|_| self.shrink_family(id))
    }

    /// For a subscription that has just been made. It may be the one that moves its family.
    pub(super) fn join_family(&mut self, slot: u32) {
        let Some(id) = self.subscriptions[slot].family else { return };
        let family = self.family(id);
        if family.subscriptions > MOVED_MAX {
            return family.movable.clear();
        }
        let moving =
            if family.is_moving && family.stage == Stage::Tabled { family.movable.clone() } else { Vec::new() };
        family.movable.push(slot);
        moving.into_iter().for_each(|slot| self.move_into_tables(slot, id));
    }

    pub(super) fn leave_family(&mut self, slot: u32) {
        let Some(id) = self.subscriptions[slot].family else { return };
        self.family(id).movable.retain(|&other| other != slot);
        self.shrink_family(id);
    }

    fn shrink_family(&mut self, id: FamilyId) {
        let family = self.family(id);
        family.subscriptions -= 1;
        if family.subscriptions == 0 {
            self.families.all.remove(&id);
        }
    }

    /// Moves all subscriptions that use one of the tables to twigs. Says whether there was any table.
    pub(super) fn dissolve(&mut self, tables: Vec<TableId>) -> bool {
        let members = tables.iter().flat_map(|&table| self.graph.tables.owners(table));
        let tops = self.graph.above(&members.map(Into::into).collect::<Vec<_>>());
        let mut slots: Vec<_> = tops.into_iter().flat_map(|top| self.subscriptions.of(top)).collect();
        slots.sort_unstable();
        self.families.tables_dissolved += tables.len() as u64;
        for slot in slots {
            self.pause();
            let top = self.acquire(self.recompile(slot).shape, Motive::Dissolving).ok().expect("nothing limits it");
            self.replace_top(slot, top);
            if let Some(id) = self.subscriptions[slot].family {
                self.family(id).stage = Stage::Dissolved;
            }
        }
        !tables.is_empty()
    }

    /// One that has failed on a document stays a twig, since its subscriber has been told so.
    fn move_into_tables(&mut self, slot: u32, id: FamilyId) {
        let (top, documents) = (self.subscriptions[slot].top, &self.documents);
        if !documents.with_failures.iter().any(|&doc| documents.stored[doc].probes.has_failed(&self.graph, top))
            && let Some(tabled) = self.recompile(slot).tabled
            && let Ok(top) = self.acquire_in_tables(tabled, id, Motive::Moving)
        {
            self.replace_top(slot, top);
        }
    }

    /// A family that is not in tables counts as overloaded.
    fn acquire_in_tables(&mut self, tabled: Tabled, id: FamilyId, motive: Motive) -> Result<TwigId, GivingUp> {
        let family = self.family(id);
        if family.stage != Stage::Tabled {
            return Err(GivingUp::Overloaded);
        }
        let shape = tabled.into_shape(&family.variation);
        let top = self.acquire(shape, motive);
        if top == Err(GivingUp::Overloaded) {
            self.families.tables_dissolved += 1;
            self.family(id).stage = Stage::Dissolved;
        }
        top
    }

    fn family(&mut self, id: FamilyId) -> &mut Family {
        self.families.all.get_mut(&id).expect("a family lasts as long as its subscriptions")
    }

    fn recompile(&self, slot: u32) -> Compiled {
        let compiled =
            self.subscriptions[slot].definition().compile(&self.settings.rules, &Limits::for_stored_patterns());
        compiled.expect("it compiled when it was made")
    }

    fn replace_top(&mut self, slot: u32, top: TwigId) {
        let old = self.subscriptions.change().set_top(slot, top);
        self.carry_failures_over(old, top);
        if self.settings.keeps_activity {
            self.subscriptions.change().costs.transfer(&self.graph, old, top, slot);
        }
        self.release(old);
    }
}
