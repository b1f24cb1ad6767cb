//! The names met so far, by their bytes. One that recurs needs no checking, no namespace and no look-up in the sink.

use std::ops::Range;

use hashbrown::HashTable;

use super::scan::{self, WINDOW_BYTES, window};
use crate::collections::combine;

/// A document with more is mostly made of names that do not recur.
const COUNT_MAX: usize = 2048;

/// `N` is a sink's name.
pub(crate) struct Spellings<N> {
    entries: Vec<Entry<N>>,
    /// Of places among the entries.
    table: HashTable<u32>,
    count_max: usize,
    /// The place of the name that [`Self::next_name`] found last.
    latest: u32,
}

struct Entry<N> {
    spelling: Spelling,
    known: Known<N>,
    length: u8,
    /// The place of the name that came after it the last time. That is mostly the one that comes this time.
    follower: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Known<N> {
    pub name: N,
    /// A hash of the local name and the namespace.
    pub meaning: u32,
}

#[derive(Clone, Copy)]
struct Spelling {
    /// With zeros after the name.
    words: [u64; 4],
    /// A keyed hash of all else that decides what the name means.
    scope: u64,
}

impl Spelling {
    const BYTES_MAX: usize = 2 * WINDOW_BYTES;

    #[inline(always)]
    fn new(text: &str, start: usize, length: usize, scope: u64) -> Self {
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

    /// `None` for a name that is too long.
    #[inline(always)]
    fn of(text: &str, name: Range<usize>, scope: u64) -> Option<Self> {
        if name.len() <= Self::BYTES_MAX { Some(Self::new(text, name.start, name.len(), scope)) } else { None }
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
        const COUNT_TYPICAL: usize = 56;
        let (entries, table) = (Vec::with_capacity(COUNT_TYPICAL), HashTable::with_capacity(COUNT_TYPICAL));
        Self { entries, table, count_max: COUNT_MAX, latest: 0 }
    }
}

impl<N: Copy> Spellings<N> {
    /// For a text that is read by itself. A short one repeats too little to pay for a table.
    pub fn for_text(text: &str) -> Self {
        match text.len() {
            ..1024 => Self { entries: Vec::new(), table: HashTable::new(), count_max: 0, latest: 0 },
            _ => Self::default(),
        }
    }

    pub(super) fn are_kept(&self) -> bool {
        self.count_max > 0
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.table.clear();
        self.latest = 0;
    }

    #[inline(always)]
    pub(super) fn get(&self, text: &str, name: Range<usize>, scope: u64) -> Option<Known<N>> {
        Some(self.entries[self.place_of(text, name, scope)? as usize].known)
    }

    #[inline(always)]
    fn place_of(&self, text: &str, name: Range<usize>, scope: u64) -> Option<u32> {
        let spelling = Spelling::of(text, name, scope).filter(|_| self.are_kept())?;
        self.table.find(spelling.hash(), |&place| spelling.is(&self.entries[place as usize].spelling)).copied()
    }

    /// The name that starts there, and its end.
    #[inline(always)]
    pub(super) fn next_name(&mut self, text: &str, start: usize, scope: u64) -> Option<(Known<N>, usize)> {
        let guess = self.entries.get(self.latest as usize)?.follower;
        let Entry { spelling, length, .. } = &self.entries[guess as usize];
        let is_right = Spelling::new(text, start, usize::from(*length), scope).is(spelling)
            && scan::ends_name(text, start + usize::from(*length));
        self.latest = if is_right { guess } else { self.find_follower(text, start, scope)? };
        let Entry { known, length, .. } = self.entries[self.latest as usize];
        Some((known, start + usize::from(length)))
    }

    #[inline(never)]
    fn find_follower(&mut self, text: &str, start: usize, scope: u64) -> Option<u32> {
        let place = self.place_of(text, start..scan::name_end(text, start), scope)?;
        self.entries[self.latest as usize].follower = place;
        Some(place)
    }

    pub(super) fn insert(&mut self, text: &str, name: Range<usize>, scope: u64, known: Known<N>) {
        let length = name.len() as u8;
        let Some(spelling) = Spelling::of(text, name, scope).filter(|_| self.are_kept()) else { return };
        if self.entries.len() == self.count_max {
            self.clear();
        }
        let (Self { entries, table, .. }, follower) = (self, 0);
        table.insert_unique(spelling.hash(), entries.len() as u32, |&place| entries[place as usize].spelling.hash());
        entries.push(Entry { spelling, known, length, follower });
    }
}
