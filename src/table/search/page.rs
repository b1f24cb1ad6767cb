//! Tests a page of members at once, with a bit for each.

use std::ops::{BitAnd, BitOr, BitXor, Not, Range};

use crate::collections::bits_of;
use crate::table::span::Span;
use crate::xpath::Comparison;

pub(super) const PAGE_MEMBERS: u32 = 2048;
const WORDS: usize = PAGE_MEMBERS as usize / 64;
/// [`Ranks`] keeps the members below every so-manieth number, and adds the rest one by one.
const RANKS_PER_SET: usize = 32;

/// Some members of a page, by their offsets in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Members([u64; WORDS]);

impl Members {
    pub const NONE: Self = Self([0; WORDS]);
    pub const ALL: Self = Self([u64::MAX; WORDS]);

    #[inline]
    pub fn insert(&mut self, offset: u32) {
        self.0[offset as usize / 64] |= 1 << (offset % 64);
    }

    #[inline]
    pub fn has_at_most(&self, count: usize) -> bool {
        self.0.iter().flat_map(|&word| bits_of(word)).nth(count).is_none()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// 64 members at a time, after the offset of the first of them.
    #[inline]
    pub fn words_within(&self, offsets: Range<u32>) -> impl Iterator<Item = (u32, u64)> {
        (offsets.start / 64..offsets.end.div_ceil(64)).map(move |index| {
            let first = index * 64;
            let from = |offset: u32| u64::MAX.unbounded_shl(offset.saturating_sub(first));
            (first, self.0[index as usize] & from(offsets.start) & !from(offsets.end))
        })
    }

    #[inline]
    pub fn within(&self, offsets: Range<u32>) -> impl Iterator<Item = u32> {
        self.words_within(offsets).flat_map(|(first, word)| bits_of(word).map(move |bit| first + bit))
    }
}

impl BitAnd for Members {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl BitOr for Members {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl BitXor for Members {
    type Output = Self;

    #[inline]
    fn bitxor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] ^ other.0[word]))
    }
}

impl Not for Members {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}

/// What a row is for each member of a page.
#[derive(Clone, Copy)]
pub(super) struct Bits {
    /// It is 1.
    pub sure: Members,
    /// It may be other than 0.
    pub possible: Members,
}

impl Bits {
    pub const NONE: Self = Self::exactly(Members::NONE);
    pub const ALL: Self = Self::exactly(Members::ALL);

    #[inline]
    pub const fn exactly(members: Members) -> Self {
        Self { sure: members, possible: members }
    }

    #[inline]
    pub fn of(span: Span) -> Self {
        match span.value() {
            Some(0.0) => Self::NONE,
            Some(1.0) => Self::ALL,
            _ => Self { sure: Members::NONE, possible: Members::ALL },
        }
    }

    #[inline]
    pub fn and(&mut self, other: &Self) {
        self.combine(other, |own, other| own & other);
    }

    #[inline]
    pub fn or(&mut self, other: &Self) {
        self.combine(other, |own, other| own | other);
    }

    /// In place, since a copy costs as much as the work.
    #[inline(always)]
    fn combine(&mut self, other: &Self, gate: impl Fn(u64, u64) -> u64) {
        for (own, other) in [(&mut self.sure, &other.sure), (&mut self.possible, &other.possible)] {
            own.0.iter_mut().zip(&other.0).for_each(|(own, &other)| *own = gate(*own, other));
        }
    }

    /// For the sum of two weights.
    pub fn add(&mut self, other: &Self) {
        self.sure = self.sure & !other.possible | other.sure & !self.possible;
        self.possible = self.possible | other.possible;
    }

    #[inline]
    pub fn negated(&self) -> Self {
        Self { sure: !self.possible, possible: !self.sure }
    }

    #[inline]
    pub fn unknown(&self) -> Members {
        self.possible & !self.sure
    }
}

/// One hole's numbers within a page, sorted.
#[derive(Debug)]
pub(super) struct Ranks {
    numbers: Box<[f64]>,
    offsets: Box<[u16]>,
    /// At `i`, the members that have the first `i * RANKS_PER_SET` numbers.
    sets: Box<[Members]>,
}

impl Ranks {
    pub fn new(numbers: impl Iterator<Item = f64>) -> Self {
        let mut sorted: Vec<_> = numbers.zip(0u16..).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (numbers, offsets): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        let (mut members, mut sets) = (Members::NONE, vec![Members::NONE]);
        for chunk in offsets.chunks_exact(RANKS_PER_SET) {
            chunk.iter().for_each(|&offset| members.insert(offset.into()));
            sets.push(members);
        }
        Self { numbers: numbers.into(), offsets: offsets.into(), sets: sets.into() }
    }

    #[inline]
    fn first(&self, count: usize) -> Members {
        let mut members = self.sets[count / RANKS_PER_SET];
        self.offsets[count - count % RANKS_PER_SET..count].iter().for_each(|&offset| members.insert(offset.into()));
        members
    }

    /// The members whose number `value` compares so with. It is not NaN.
    pub fn compared(&self, value: f64, comparison: Comparison) -> Members {
        let less = || self.first(self.numbers.partition_point(|&number| number < value));
        let at_most = || self.first(self.numbers.partition_point(|&number| number <= value));
        match comparison {
            Comparison::Greater => less(),
            Comparison::GreaterOrEqual => at_most(),
            Comparison::Less => !at_most(),
            Comparison::LessOrEqual => !less(),
            Comparison::Equal => at_most() & !less(),
            Comparison::NotEqual => less() | !at_most(),
        }
    }
}
