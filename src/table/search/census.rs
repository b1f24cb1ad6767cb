//! Counts how many of a load's rows hold for each member, a page of members at a time.
//!
//! Ten thousand rows that each hold for half of ten thousand members would else take fifty million additions.

use super::page::Members;
use crate::collections::Map;

/// By block and by the start of the page. The counts are binary numbers, with a set of members for each digit.
#[derive(Default)]
pub(in crate::table) struct Census(Map<(usize, u32), Vec<Members>>);

impl Census {
    pub(super) fn add(&mut self, block: usize, page_start: u32, members: &Members, rows: usize) {
        let digits = self.0.entry((block, page_start)).or_default();
        for lowest in (0..usize::BITS as usize).filter(|digit| rows >> digit & 1 == 1) {
            let (mut carry, mut place) = (*members, lowest);
            while !carry.is_empty() {
                digits.resize(digits.len().max(place + 1), Members::NONE);
                (digits[place], carry) = (digits[place] ^ carry, digits[place] & carry);
                place += 1;
            }
        }
    }

    /// Each block, start of a page and set of members, with what it adds to their counts.
    pub(super) fn digits(&self) -> impl Iterator<Item = (usize, u32, &Members, f64)> {
        self.0.iter().flat_map(|(&(block, start), digits)| {
            (0..).zip(digits).map(move |(place, members)| (block, start, members, 2f64.powi(place)))
        })
    }
}
