//! Sorts the members of a block into a k-d tree.

use std::ops::Range;

use super::page::PAGE_MEMBERS;
use crate::table::span::Span;

const LEAF_MEMBERS_MAX: u32 = 8;

/// The members at some positions. Its halves are the parts `2 * index + 1` and `2 * index + 2`.
#[derive(Clone, Copy)]
pub(super) struct Part {
    pub index: usize,
    pub start: u32,
    pub end: u32,
}

impl Part {
    pub fn whole(len: usize) -> Self {
        Self { index: 0, start: 0, end: len as u32 }
    }

    pub fn len(self) -> u32 {
        self.end - self.start
    }

    /// A part of several pages is cut between two of them.
    #[inline]
    pub fn halves(self) -> Option<[Self; 2]> {
        let unit = if self.len() > PAGE_MEMBERS { PAGE_MEMBERS } else { 1 };
        let (middle, index) = (self.start + self.len().div_ceil(2 * unit) * unit, 2 * self.index + 1);
        let halves = [Self { index, end: middle, ..self }, Self { index: index + 1, start: middle, ..self }];
        (self.len() > LEAF_MEMBERS_MAX).then_some(halves)
    }

    pub fn positions(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

pub(super) struct Sorter<'a> {
    pub holes: usize,
    /// By member, then by hole.
    pub numbers: &'a [f64],
    /// Groups of holes. A part is split by those of the first group in which its members differ, each in turn.
    pub priorities: [Vec<usize>; 3],
    /// The members, by position.
    pub order: Vec<usize>,
    /// By part, then by hole.
    pub spans: Vec<Span>,
}

impl Sorter<'_> {
    pub fn sort(&mut self, part: Part, turn: usize) {
        let (members, first) = (&mut self.order[part.positions()], part.index * self.holes);
        let number = |member: usize, hole: usize| self.numbers[member * self.holes + hole];
        self.spans.resize(self.spans.len().max(first + self.holes), Span::ANY);
        for hole in 0..self.holes {
            self.spans[first + hole] = Span::around(members.iter().map(|&member| number(member, hole)));
        }
        let Some(halves) = part.halves() else { return };
        let next_of = |group: &Vec<usize>| {
            let mut varying = group.iter().copied().filter(|&hole| self.spans[first + hole].value().is_none());
            varying.nth(turn % varying.clone().count().max(1))
        };
        if let Some(hole) = self.priorities.iter().find_map(next_of) {
            members
                .select_nth_unstable_by(halves[0].len() as usize, |&a, &b| number(a, hole).total_cmp(&number(b, hole)));
        }
        halves.into_iter().for_each(|half| self.sort(half, turn + 1));
    }
}
