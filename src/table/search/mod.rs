//! Finds the members for which two rows differ, without looking at the others.
//!
//! An index that is this quick to search cannot grow, so a table has several, each much larger than the next. New
//! members are merged in when a row next comes, and each is indexed again only a logarithmic number of times.

mod block;
mod census;
mod contrast;
mod fragments;
mod order;
mod page;
mod postings;
mod sort;
mod visit;

use self::block::Block;
pub(super) use self::census::Census;
pub(super) use self::contrast::Contrast;
use self::page::PAGE_MEMBERS;
use super::constant::{Constant, Hole, Slot};
use crate::collections::Tiers;

/// Each block is at least this many times as large as the next.
const GROWTH: usize = 8;

#[derive(Debug)]
pub(super) struct Index {
    /// The holes that every row tests. Sorting by those rules out the most.
    required: Vec<Hole>,
    blocks: Tiers<Block, Slot>,
}

impl Index {
    pub fn new(required: Vec<Hole>, slots: Vec<Slot>) -> Self {
        Self { required, blocks: Tiers::of(slots) }
    }

    pub fn add(&mut self, slot: Slot) {
        self.blocks.add(slot);
    }

    /// Passes on runs of members with their values in the old row and in the new one, where those differ.
    /// With a census and a number of such rows, those that go from 0 to 1 may be counted there instead.
    /// Returns how often it evaluated a row.
    pub fn differences<'c>(
        &self,
        constants_of: impl Fn(Slot) -> &'c [Constant],
        rows: &Contrast,
        mut census: Option<(&mut Census, usize)>,
        each: &mut dyn FnMut(&[Slot], [f64; 2]),
    ) -> u64 {
        let blocks = self.blocks.indexes(|blocks, mut slots| {
            while let Some(smaller) = blocks.pop_if(|last| last.slots.len() <= GROWTH * slots.len()) {
                slots.extend(smaller.slots);
            }
            blocks.push(Block::new(slots, constants_of, &self.required));
        });
        let search = |(index, block)| match &mut census {
            Some((census, count)) => {
                let mut count_page = |start, members: &_| census.add(index, start, members, *count);
                visit::differences(block, rows, Some(&mut count_page), each)
            }
            None => visit::differences(block, rows, None, each),
        };
        blocks.iter().enumerate().map(search).sum()
    }

    /// Passes on members, each with a share of its count. None has been added since the census began.
    pub fn each_counted(&self, census: &Census, each: &mut dyn FnMut(Slot, f64)) {
        let blocks = self.blocks.last_read();
        for (block, start, members, rows) in census.digits() {
            let slots = &blocks[block].slots[start as usize..];
            members
                .within(0..PAGE_MEMBERS.min(slots.len() as u32))
                .for_each(|offset| each(slots[offset as usize], rows));
        }
    }
}
