//! The members of a table whose weights a command may have changed.

use super::constant::Slot;

/// A set of slots that is quick to add to, and costs nothing to empty.
#[derive(Default)]
pub(super) struct Moved {
    slots: Vec<Slot>,
    is_in: Vec<bool>,
}

impl Moved {
    #[inline]
    pub fn insert(&mut self, slot: Slot) {
        if self.is_in.len() <= slot as usize {
            self.is_in.resize(slot as usize + 1, false);
        }
        if !std::mem::replace(&mut self.is_in[slot as usize], true) {
            self.slots.push(slot);
        }
    }

    pub fn drain(&mut self) -> impl Iterator<Item = Slot> {
        self.slots.iter().for_each(|&slot| self.is_in[slot as usize] = false);
        self.slots.drain(..)
    }
}
