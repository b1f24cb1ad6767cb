//! Goes down a block's tree, but only where an old row and a new one may differ.

use std::ops::Range;

use super::block::Block;
use super::contrast::Contrast;
use super::page::{Bits, Members, PAGE_MEMBERS};
use super::postings::Hits;
use super::sort::Part;
use crate::collections::bits_of;
use crate::table::constant::Slot;
use crate::table::row::Row;
use crate::table::span::Span;

/// So few members are tried one by one, without a look at the parts that they are in.
const SINGLY_MAX: usize = 8;
/// In one run.
const REPORTED_MAX: usize = 128;

/// The value of the old row, the new one and their guard, if it has only one in a part around the one in hand.
type Known = [Option<f64>; 3];
const GUARD: usize = 2;

/// Takes the start of a page, and its members that go from 0 to 1.
type PageCounter<'c> = &'c mut dyn FnMut(u32, &Members);

/// As [`Index::differences`](super::Index::differences).
pub(super) fn differences<'e>(
    block: &Block,
    contrast: &Contrast,
    count_page: Option<PageCounter<'e>>,
    each: &'e mut dyn FnMut(&[Slot], [f64; 2]),
) -> u64 {
    let [old, new] = contrast.rows.each_ref().map(|row| block.with_hits(row));
    if matches!((&old, &new), (Row::Fixed(old), Row::Fixed(new)) if old == new) {
        return 1;
    }
    let rows = [old, new, block.with_hits(&contrast.guard)];
    let mut visitor = Visitor { block, rows, count_page, each, evaluations: 0 };
    visitor.visit(Part::whole(block.slots.len()), [None; 3]);
    visitor.evaluations
}

struct Visitor<'a, 'e> {
    block: &'a Block,
    rows: [Row<Hits<'a>>; 3],
    count_page: Option<PageCounter<'e>>,
    each: &'e mut dyn FnMut(&[Slot], [f64; 2]),
    evaluations: u64,
}

impl Visitor<'_, '_> {
    fn visit(&mut self, part: Part, known: Known) {
        match (self.narrowed(part, known), part.halves().filter(|_| part.len() > PAGE_MEMBERS)) {
            (known, _) if are_alike(known) => {}
            ([Some(old), Some(new), Some(_)], _) if self.count_page.is_none() || [old, new] != [0.0, 1.0] => {
                (self.each)(&self.block.slots[part.positions()], [old, new]);
            }
            (known, Some(halves)) => halves.into_iter().for_each(|half| self.visit(half, known)),
            (known, None) => self.visit_page(part, known),
        }
    }

    #[inline]
    fn narrowed(&mut self, part: Part, known: Known) -> Known {
        self.evaluations += 1;
        [0, 1, GUARD].map(|side| known[side].or_else(|| self.block.span(&self.rows[side], part).value()))
    }

    #[inline(never)]
    fn visit_page(&mut self, page: Part, known: Known) {
        let bits = |side: usize| match known[side] {
            Some(value) => Bits::of(Span::exactly(value)),
            None => self.block.open_bits(&self.rows[side], page),
        };
        let (old, new) = (bits(0), bits(1));
        let (mut departures, mut arrivals) = (old.sure & !new.possible, new.sure & !old.possible);
        let mut unknown = old.unknown() | new.unknown();
        if known[GUARD].is_none() {
            let differing = departures | arrivals | unknown;
            if differing.has_at_most(SINGLY_MAX) {
                return positions_in(page, &differing).for_each(|position| self.visit_member(position, known));
            }
            let guard = bits(GUARD);
            (departures, arrivals) = (departures & guard.sure, arrivals & guard.sure);
            unknown = (unknown & guard.possible) | (differing & guard.unknown());
        }
        self.report(page, &departures, [1.0, 0.0]);
        match &mut self.count_page {
            Some(count_page) => count_page(page.start, &arrivals),
            None => self.report(page, &arrivals, [0.0, 1.0]),
        }
        if !unknown.is_empty() {
            self.visit_within_page(page, known, &unknown);
        }
    }

    /// For what the bits leave open: arithmetic, weights, and tests that have no index.
    fn visit_within_page(&mut self, part: Part, known: Known, members: &Members) {
        let Some(halves) = part.halves().filter(|_| positions_in(part, members).nth(SINGLY_MAX).is_some()) else {
            return positions_in(part, members).for_each(|position| self.visit_member(position, known));
        };
        for half in halves {
            match self.narrowed(half, known) {
                known if are_alike(known) => {}
                [Some(old), Some(new), Some(_)] => self.report(half, members, [old, new]),
                known => self.visit_within_page(half, known, members),
            }
        }
    }

    fn visit_member(&mut self, position: u32, known: Known) {
        self.evaluations += 1;
        let value = |side: usize| known[side].unwrap_or_else(|| self.block.value(&self.rows[side], position));
        let values = [0, 1].map(value);
        if values[0] != values[1] && value(GUARD) != 0.0 {
            (self.each)(&[self.block.slots[position as usize]], values);
        }
    }

    fn report(&mut self, part: Part, members: &Members, values: [f64; 2]) {
        if members.is_empty() {
            return;
        }
        let (mut slots, mut count) = ([0; REPORTED_MAX], 0);
        let page = &self.block.slots[(part.start - part.start % PAGE_MEMBERS) as usize..];
        for (first, word) in members.words_within(offsets_of(part)) {
            for bit in bits_of(word) {
                slots[count] = page[(first + bit) as usize];
                count += 1;
            }
            if count > REPORTED_MAX - 64 {
                (self.each)(&slots[..std::mem::take(&mut count)], values);
            }
        }
        if count > 0 {
            (self.each)(&slots[..count], values);
        }
    }
}

#[inline]
fn are_alike(known: Known) -> bool {
    known[GUARD] == Some(0.0) || (known[0].is_some() && known[0] == known[1])
}

/// Within its page.
#[inline]
fn offsets_of(part: Part) -> Range<u32> {
    part.start % PAGE_MEMBERS..part.start % PAGE_MEMBERS + part.len()
}

/// For a part that lies within the page of the members.
#[inline]
fn positions_in(part: Part, members: &Members) -> impl Iterator<Item = u32> {
    members.within(offsets_of(part)).map(move |offset| part.start - part.start % PAGE_MEMBERS + offset)
}
