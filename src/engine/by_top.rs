//! The subscriptions of each top twig.

use smallvec::SmallVec;

use crate::collections::{Few, Map, set_member};
use crate::twig::TwigId;

const NONE: u32 = u32::MAX;
const SEVERAL: u32 = u32::MAX - 1;

/// Most twigs are no top, and most tops have one subscription. So a twig has only room for one slot.
#[derive(Default)]
pub(super) struct ByTop {
    /// By [`TwigId::index`].
    only: Vec<u32>,
    several: Map<TwigId, Few<u32>>,
}

impl ByTop {
    #[inline]
    pub fn of(&self, top: TwigId) -> SmallVec<[u32; 4]> {
        let mut slots = SmallVec::new();
        match self.only.get(top.index()) {
            None | Some(&NONE) => {}
            Some(&SEVERAL) => self.several[&top].append_to(&mut slots),
            Some(&slot) => slots.push(slot),
        }
        slots
    }

    pub fn insert(&mut self, top: TwigId, slot: u32) {
        self.only.resize(self.only.len().max(top.index() + 1), NONE);
        match std::mem::replace(&mut self.only[top.index()], SEVERAL) {
            NONE => self.only[top.index()] = slot,
            SEVERAL => set_member(&mut self.several, top, slot, true),
            other => [other, slot].into_iter().for_each(|slot| set_member(&mut self.several, top, slot, true)),
        }
    }

    pub fn remove(&mut self, top: TwigId, slot: u32) {
        if self.only[top.index()] == SEVERAL {
            set_member(&mut self.several, top, slot, false);
        }
        if !self.several.contains_key(&top) {
            self.only[top.index()] = NONE;
        }
    }
}
