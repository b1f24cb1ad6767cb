//! For each member of a table, the sum of some weights.

use super::constant::Slot;
use super::moved::Moved;
use crate::collections::Map;

/// Counts are kept in an array once so many members have one, and they are an eighth of the table.
const DENSE_MIN: usize = 64;
/// In the array, for a count that does not fit there.
const LARGE: u32 = u32::MAX;

#[derive(Debug, Default)]
pub(super) struct Counts {
    /// By slot. One row can move thousands of counts, and then they must stay in the cache.
    dense: Vec<u32>,
    /// The others, unless they are 0. Wide enough for the greatest weight on every node.
    sparse: Map<Slot, u128>,
}

/// Up to which count each member of a table cares.
#[derive(Debug, Default)]
pub(super) struct CountLimits {
    /// By slot. 0 for a member that has left.
    limits: Vec<u64>,
    /// None has ever been greater.
    greatest: u64,
}

impl CountLimits {
    pub fn set(&mut self, slot: Slot, limit: u64) {
        self.limits.resize(self.limits.len().max(slot as usize + 1), 0);
        self.limits[slot as usize] = limit;
        self.greatest = self.greatest.max(limit);
    }

    pub fn has_left(&self, slot: Slot) -> bool {
        self.limits[slot as usize] == 0
    }
}

impl Counts {
    #[inline]
    pub fn get(&self, slot: Slot) -> u128 {
        match self.dense.get(slot as usize) {
            Some(&count) if count != LARGE => count.into(),
            _ => self.sparse.get(&slot).copied().unwrap_or(0),
        }
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, count: u128) {
        if let Some(dense) = self.dense.get_mut(slot as usize) {
            let before = std::mem::replace(dense, count.try_into().unwrap_or(LARGE));
            if before != LARGE && *dense != LARGE {
                return;
            }
        }
        if count > 0 && self.dense.get(slot as usize).is_none_or(|&dense| dense == LARGE) {
            self.sparse.insert(slot, count);
        } else {
            self.sparse.remove(&slot);
        }
    }

    /// Adds to `moved` the members to whom that matters.
    pub fn add(&mut self, slots: &[Slot], amount: i64, limits: &CountLimits, moved: &mut Moved) {
        // From such a count, nothing but the count changes. That of a member who has left is 0, and so is not one.
        let uneventful = limits.greatest.saturating_add_signed(-amount.min(0))
            ..u64::from(LARGE).saturating_add_signed(-amount.max(0));
        for &slot in slots {
            match self.dense.get_mut(slot as usize) {
                Some(count) if uneventful.contains(&u64::from(*count)) => *count = count.wrapping_add(amount as u32),
                _ if limits.has_left(slot) => {}
                _ => self.add_to_one(slot, amount, limits.limits[slot as usize], moved),
            }
        }
        if self.dense.len() < limits.limits.len() && self.sparse.len() > DENSE_MIN.max(limits.limits.len() / 8) {
            self.dense.resize(limits.limits.len(), 0);
            std::mem::take(&mut self.sparse).into_iter().for_each(|(slot, count)| self.set(slot, count));
        }
    }

    #[inline(never)]
    fn add_to_one(&mut self, slot: Slot, amount: i64, limit: u64, moved: &mut Moved) {
        let before = self.get(slot);
        let after = before.strict_add_signed(amount.into());
        self.set(slot, after);
        if before.min(after) < limit.into() {
            moved.insert(slot);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_of_any_size_agree_with_plain_sums() {
        const MEMBERS: Slot = 200;
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut counts, mut limits, mut moved) = (Counts::default(), CountLimits::default(), Moved::default());
        (0..MEMBERS).for_each(|slot| limits.set(slot, if slot % 10 == 0 { 0 } else { rng.u64(1..5) }));
        let (mut sums, mut added) = (vec![0u128; MEMBERS as usize], Vec::<(Vec<Slot>, i64)>::new());
        for round in 0..3000 {
            let (slots, amount) = if rng.usize(..12) < added.len() {
                let (slots, amount) = added.swap_remove(rng.usize(..added.len()));
                (slots, -amount)
            } else {
                let slots = (0..MEMBERS).filter(|&slot| slot < round && rng.bool()).collect();
                added.push((slots, rng.choice([1, 1, 1, 2, 1 << 31, i64::from(LARGE) - 1, 1 << 53]).unwrap()));
                added[added.len() - 1].clone()
            };
            counts.add(&slots, amount, &limits, &mut moved);
            let is_told = |&slot: &Slot| {
                let before = sums[slot as usize];
                sums[slot as usize] = before.strict_add_signed(amount.into());
                before.min(sums[slot as usize]) < limits.limits[slot as usize].into()
            };
            let told: Vec<_> = slots.into_iter().filter(|&slot| !limits.has_left(slot)).filter(is_told).collect();
            assert_eq!(moved.drain().collect::<Vec<_>>(), told);
            assert_eq!((0..MEMBERS).map(|slot| counts.get(slot)).collect::<Vec<_>>(), sums);
        }
        assert!(!counts.dense.is_empty());
    }
}
