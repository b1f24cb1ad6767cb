//! The names met so far, by their bytes. One that recurs needs no checking, no namespace and no look-up in the sink.

use hashbrown::HashTable;

use super::scan::{WINDOW_BYTES, window};
use crate::collections::combine;

/// A document with more is mostly made of names that do not recur.
const COUNT_MAX: usize = 2048;

/// `N` is a sink's name.
pub(crate) struct Spellings<N> {
    table: HashTable<(Spelling, Known<N>)>,
    count_max: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Known<N> {
    pub name: N,
    /// A hash of the local name and the namespace.
    pub meaning: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Spelling {
    /// With zeros after the name.
    words: [u64; 4],
    /// A keyed hash of all else that decides what the name means.
    scope: u64,
}

impl Spelling {
    pub const BYTES_MAX: usize = 2 * WINDOW_BYTES;

    #[inline(always)]
    pub fn new(text: &str, start: usize, length: usize, scope: u64) -> Self {
        const MASKS: [u128; WINDOW_BYTES + 1] = {
            let (mut masks, mut length) = ([0; WINDOW_BYTES + 1], 1);
            while length <= WINDOW_BYTES {
                masks[length] = masks[length - 1] << 8 | 0xFF;
                length += 1;
            }
            masks
        };
        let part = |start, length: usize| u128::from_le_bytes(window(text, start)) & MASKS[length];
        let (first, second) = match length {
            ..=WINDOW_BYTES => (part(start, length), 0),
            _ => (part(start, WINDOW_BYTES), part(start + WINDOW_BYTES, length - WINDOW_BYTES)),
        };
        Self { words: [first as u64, (first >> 64) as u64, second as u64, (second >> 64) as u64], scope }
    }

    #[inline(always)]
    fn hash(self) -> u64 {
        let [a, b, c, d] = self.words;
        combine((a ^ self.scope).wrapping_add(d), (b ^ self.scope.rotate_left(32)).wrapping_add(c))
    }

    /// Word by word, which keeps a new spelling in registers.
    #[inline(always)]
    fn is(self, other: &Self) -> bool {
        let differences = self.words.iter().zip(other.words).map(|(own, other)| own ^ other);
        differences.fold(self.scope ^ other.scope, |all, bits| all | bits) == 0
    }
}

impl<N> Default for Spellings<N> {
    fn default() -> Self {
        Self { table: HashTable::with_capacity(56), count_max: COUNT_MAX }
    }
}

impl<N: Copy> Spellings<N> {
    /// For a text that is read by itself. A short one repeats too little to pay for a table.
    pub fn for_text(text: &str) -> Self {
        if text.len() < 1024 { Self { table: HashTable::new(), count_max: 0 } } else { Self::default() }
    }

    pub fn clear(&mut self) {
        self.table.clear();
    }

    #[inline(always)]
    pub(super) fn get(&self, spelling: Spelling) -> Option<&Known<N>> {
        self.table.find(spelling.hash(), |(other, _)| spelling.is(other)).map(|(_, known)| known)
    }

    pub(super) fn insert(&mut self, spelling: Spelling, known: Known<N>) {
        if self.table.len() == self.count_max {
            self.clear();
        }
        if self.count_max > 0 {
            self.table.insert_unique(spelling.hash(), (spelling, known), |(other, _)| other.hash());
        }
    }
}
