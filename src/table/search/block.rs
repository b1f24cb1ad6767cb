//! Some members of a table, in a k-d tree over all their constants.
//!
//! Each part of the tree knows the least and the greatest of each number in it, and which of its members a key or a
//! keyword hits. Evaluated on that, a row mostly has one value for the whole part.

use super::order::TextOrder;
use super::page::{Bits, Members, PAGE_MEMBERS, Ranks};
use super::postings::{Hits, Postings};
use super::sort::{Part, Sorter};
use crate::collections::{Set, keyed_hash};
use crate::table::constant::{Constant, Hole, Slot};
use crate::table::row::{Gate, Inputs, Point, Region, Row, Values};
use crate::table::span::Span;
use crate::xpath::Number;

/// A key that so many members share on average is worth sorting by. A rarer one finds its members anywhere.
const SHARERS_MIN: usize = 16;
/// Once an `and` has left so few members of a page, they are tried one by one.
const SINGLY_MAX: usize = 2;

#[derive(Debug)]
pub(super) struct Block {
    /// By position.
    pub slots: Vec<Slot>,
    /// By position, then by hole. For a hole that is not a number, something to sort by.
    numbers: Vec<f64>,
    /// By part, then by hole.
    spans: Vec<Span>,
    /// By hole.
    holes: Vec<HoleIndex>,
}

#[derive(Debug)]
enum HoleIndex {
    /// The ranks are by page, and empty if all members have the same number. Texts that are compared by their order
    /// stand for numbers too.
    Numbers(Vec<Ranks>, Option<TextOrder>),
    Postings(Postings),
}

impl Block {
    /// There is at least one slot.
    pub fn new<'c>(slots: Vec<Slot>, constants_of: impl Fn(Slot) -> &'c [Constant], required: &[Hole]) -> Self {
        let kinds = constants_of(slots[0]);
        let holes = kinds.len();
        let mut orders: Vec<_> =
            (0..holes).map(|hole| TextOrder::of(slots.iter().map(|&slot| &constants_of(slot)[hole]))).collect();
        let sort_value = |(constant, order): (&Constant, &Option<TextOrder>)| match (constant, order) {
            (Constant::Number(number), _) => number.0,
            (_, Some(order)) => order.rank_of(constant),
            _ => keyed_hash(constant) as u32 as f64,
        };
        let numbers: Vec<_> =
            slots.iter().flat_map(|&slot| constants_of(slot).iter().zip(&orders)).map(sort_value).collect();
        let are_numbers: Vec<_> = kinds
            .iter()
            .zip(&orders)
            .map(|(kind, order)| matches!(kind, Constant::Number(_)) || order.is_some())
            .collect();
        let (number_holes, mut shared_keys): (Vec<_>, Vec<_>) = (0..holes).partition(|&hole| are_numbers[hole]);
        let is_required = |&hole: &usize| required.contains(&(hole as Hole));
        shared_keys.retain(|hole| {
            let distinct: Set<_> = numbers.iter().skip(*hole).step_by(holes).map(|number| number.to_bits()).collect();
            is_required(hole) && distinct.len() * SHARERS_MIN <= slots.len()
        });
        let (required_numbers, other_numbers) = number_holes.into_iter().partition(is_required);
        let (priorities, order) = ([shared_keys, required_numbers, other_numbers], (0..slots.len()).collect());
        let mut sorter = Sorter { holes, numbers: &numbers, priorities, order, spans: Vec::new() };
        sorter.sort(Part::whole(slots.len()), 0);
        let Sorter { order, spans, .. } = sorter;
        let slots: Vec<_> = order.iter().map(|&member| slots[member]).collect();
        let numbers: Vec<_> = order.iter().flat_map(|&member| &numbers[member * holes..][..holes]).copied().collect();
        let index_of = |hole: usize| {
            if !are_numbers[hole] {
                return HoleIndex::Postings(Postings::new(slots.iter().map(|&slot| &constants_of(slot)[hole])));
            }
            let pages = numbers.chunks(PAGE_MEMBERS as usize * holes).filter(|_| spans[hole].value().is_none());
            let ranks = pages.map(|page| Ranks::new(page.iter().skip(hole).step_by(holes).copied()));
            HoleIndex::Numbers(ranks.collect(), orders[hole].take())
        };
        Self { holes: (0..holes).map(index_of).collect(), numbers, slots, spans }
    }

    /// The row with its values looked up, and without what is the same for the whole block.
    pub fn with_hits<'a>(&'a self, row: &'a Row) -> Row<Hits<'a>> {
        let leaf = match row {
            Row::Fixed(number) => return Row::Fixed(*number),
            Row::Hole(hole) => Row::Hole(*hole),
            Row::Bound(number, comparison, hole) => Row::Bound(*number, *comparison, *hole),
            Row::Test(hole, values) => match (&self.holes[*hole as usize], values) {
                (HoleIndex::Postings(postings), _) => Row::Test(*hole, postings.hits(values)),
                (HoleIndex::Numbers(_, Some(order)), Values::Text(text)) => {
                    Row::Bound(Number(order.rank(text)), order.comparison, *hole)
                }
                _ => unreachable!("a test is of no number"),
            },
            Row::Gate(gate, rows) => {
                let (mut inputs, mut rows) = (Inputs::of(*gate), rows.iter());
                while let Some(row) = rows.next().filter(|_| !inputs.is_decided()) {
                    inputs.push(if inputs.ignores_next() { Row::FALSE } else { self.with_hits(row) });
                }
                return inputs.finish();
            }
        };
        self.span(&leaf, Part::whole(self.slots.len())).value().map_or(leaf, Row::fixed)
    }

    #[inline]
    pub fn span(&self, row: &Row<Hits<'_>>, part: Part) -> Span {
        row.span(&InPart { spans: &self.spans[part.index * self.holes.len()..], part })
    }

    #[inline]
    pub fn value(&self, row: &Row<Hits<'_>>, position: u32) -> f64 {
        row.value(&AtPosition { numbers: &self.numbers[position as usize * self.holes.len()..], position })
    }

    fn bits(&self, row: &Row<Hits<'_>>, page: Part) -> Bits {
        let span = self.span(row, page);
        if span.value().is_some() { Bits::of(span) } else { self.open_bits(row, page) }
    }

    /// For a part that is one page, and on which the row's span is no single value. It leaves little open for `and`,
    /// `or` and `not` of plain tests.
    pub fn open_bits(&self, row: &Row<Hits<'_>>, page: Part) -> Bits {
        match row {
            Row::Test(_, hits) => hits.bits(page.start),
            Row::Bound(number, comparison, hole) => {
                let HoleIndex::Numbers(ranks, _) = &self.holes[*hole as usize] else {
                    unreachable!("a bound is of a number")
                };
                Bits::exactly(ranks[(page.start / PAGE_MEMBERS) as usize].compared(number.0, *comparison))
            }
            Row::Gate(Gate::Not, only) => self.bits(&only[0], page).negated(),
            Row::Gate(gate @ (Gate::All | Gate::Any | Gate::Count), inputs) => {
                let mut all = self.bits(&inputs[0], page);
                for input in &inputs[1..] {
                    match gate {
                        Gate::All if all.possible.has_at_most(SINGLY_MAX) => {
                            return Bits { sure: Members::NONE, ..all };
                        }
                        Gate::All => all.and(&self.bits(input, page)),
                        Gate::Any => all.or(&self.bits(input, page)),
                        _ => all.add(&self.bits(input, page)),
                    }
                }
                all
            }
            _ => Bits::of(Span::ANY),
        }
    }
}

struct InPart<'a> {
    spans: &'a [Span],
    part: Part,
}

impl Region<Hits<'_>> for InPart<'_> {
    #[inline]
    fn span(&self, hole: Hole) -> Span {
        self.spans[hole as usize]
    }

    #[inline]
    fn passing(&self, _: Hole, hits: &Hits<'_>) -> Span {
        hits.within(self.part.start, self.part.end)
    }
}

struct AtPosition<'a> {
    numbers: &'a [f64],
    position: u32,
}

impl Point<Hits<'_>> for AtPosition<'_> {
    #[inline]
    fn number(&self, hole: Hole) -> f64 {
        self.numbers[hole as usize]
    }

    #[inline]
    fn passes(&self, _: Hole, hits: &Hits<'_>) -> bool {
        hits.has(self.position)
    }
}
