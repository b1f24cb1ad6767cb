//! Small containers that every layer shares.

use std::hash::Hash;
use std::ops::{Index, IndexMut};
use std::sync::LazyLock;
use std::sync::{Mutex, OnceLock};

/// Names and values are untrusted, so every table is keyed. Nothing that a user sees may follow their order.
pub(crate) type Map<K, V> = std::collections::HashMap<K, V, ahash::RandomState>;
pub(crate) type Set<K> = std::collections::HashSet<K, ahash::RandomState>;

/// A hash under one random key per process, for hashes that are computed once and compared in many tables.
#[inline]
pub(crate) fn keyed_hash(value: impl Hash) -> u64 {
    static KEY: LazyLock<ahash::RandomState> = LazyLock::new(ahash::RandomState::new);
    KEY.hash_one(value)
}

/// One hash of two in their order, at a fraction of the cost of [`keyed_hash`]. It has no key of its own.
#[inline(always)]
pub(crate) fn combine(first: u64, second: u64) -> u64 {
    let product = u128::from(first ^ 0x9E37_79B9_7F4A_7C15) * u128::from(second ^ 0xD1B5_4A32_D192_ED03);
    product as u64 ^ (product >> 64) as u64
}

/// Values under small integer keys, which are reused after removal.
#[derive(Clone, Debug)]
pub(crate) struct Slab<T> {
    slots: Vec<Option<T>>,
    vacant: Vec<u32>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), vacant: Vec::new() }
    }
}

impl<T> Slab<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { slots: Vec::with_capacity(capacity), vacant: Vec::new() }
    }

    pub fn reserve(&mut self, more: usize) {
        self.slots.reserve_exact(more);
    }

    pub fn shrink_to_fit(&mut self) {
        self.slots.shrink_to_fit();
    }

    /// Keeps the room.
    pub fn clear(&mut self) {
        self.slots.clear();
        self.vacant.clear();
    }

    /// Every key is below this.
    pub fn key_bound(&self) -> usize {
        self.slots.len()
    }

    pub fn insert(&mut self, value: T) -> u32 {
        if let Some(key) = self.vacant.pop() {
            self.slots[key as usize] = Some(value);
            return key;
        }
        self.slots.push(Some(value));
        (self.slots.len() - 1) as u32
    }

    pub fn remove(&mut self, key: u32) -> T {
        let value = self.slots[key as usize].take().expect("a key is removed once");
        self.vacant.push(key);
        if self.is_empty() && self.slots.len() > 64 {
            *self = Self::default();
        }
        value
    }

    pub fn get(&self, key: u32) -> Option<&T> {
        self.slots.get(key as usize)?.as_ref()
    }

    pub fn get_mut(&mut self, key: u32) -> Option<&mut T> {
        self.slots.get_mut(key as usize)?.as_mut()
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        (0..).zip(&self.slots).filter_map(|(key, slot)| Some((key, slot.as_ref()?)))
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    #[inline]
    fn index(&self, key: u32) -> &T {
        self.slots[key as usize].as_ref().expect("a key is not used after its removal")
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    #[inline]
    fn index_mut(&mut self, key: u32) -> &mut T {
        self.slots[key as usize].as_mut().expect("a key is not used after its removal")
    }
}

/// A set that costs no allocation while it has one member, as most sets of nodes or twigs under one key do.
#[derive(Debug, Default)]
pub(crate) enum Few<T> {
    #[default]
    None,
    One(T),
    Many(Box<Set<T>>),
}

impl<T: Copy + Eq + Hash> Few<T> {
    pub fn insert(&mut self, member: T) {
        match self {
            Self::None => *self = Self::One(member),
            Self::One(only) if *only == member => {}
            Self::One(only) => *self = Self::Many(Box::new([*only, member].into_iter().collect())),
            Self::Many(set) => drop(set.insert(member)),
        }
    }

    pub fn remove(&mut self, member: T) {
        match self {
            Self::One(only) if *only == member => *self = Self::None,
            Self::Many(set) => {
                set.remove(&member);
                if set.len() == 1 {
                    *self = set.iter().next().map_or(Self::None, |&only| Self::One(only));
                } else if set.len() * 8 < set.capacity() {
                    set.shrink_to_fit();
                }
            }
            _ => {}
        }
    }

    /// Inserts or removes.
    pub fn set(&mut self, member: T, present: bool) {
        if present { self.insert(member) } else { self.remove(member) }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::None => 0,
            Self::One(_) => 1,
            Self::Many(set) => set.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::None)
    }

    pub fn contains(&self, member: T) -> bool {
        match self {
            Self::None => false,
            Self::One(only) => *only == member,
            Self::Many(set) => set.contains(&member),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = T> {
        let (one, many) = match self {
            Self::None => (None, None),
            Self::One(only) => (Some(*only), None),
            Self::Many(set) => (None, Some(set.iter().copied())),
        };
        one.into_iter().chain(many.into_iter().flatten())
    }

    #[inline]
    pub fn append_to(&self, out: &mut impl Extend<T>) {
        match self {
            Self::None => {}
            Self::One(only) => out.extend([*only]),
            Self::Many(set) => out.extend(set.iter().copied()),
        }
    }
}

/// Inserts or removes a member under a key, and keeps no key without members.
pub(crate) fn set_member<K: Eq + Hash, T: Copy + Eq + Hash>(
    map: &mut Map<K, Few<T>>,
    key: K,
    member: T,
    present: bool,
) {
    use std::collections::hash_map::Entry;
    match map.entry(key) {
        Entry::Occupied(mut entry) => {
            entry.get_mut().set(member, present);
            if entry.get().is_empty() {
                entry.remove();
            }
        }
        Entry::Vacant(entry) if present => drop(entry.insert(Few::One(member))),
        Entry::Vacant(_) => {}
    }
}

/// Of changes that come and go in turn under each key: those that are not undone, sorted by their keys.
pub(crate) fn net_changes<T: Copy, K: Ord>(changes: &mut [T], key: impl Fn(&T) -> K) -> impl Iterator<Item = T> {
    changes.sort_by_key(&key);
    changes.chunk_by(move |a, b| key(a) == key(b)).filter(|all| all.len() % 2 == 1).map(|all| all[0])
}

/// Says whether it was clear. The words grow as they must.
pub(crate) fn set_bit(words: &mut Vec<u64>, place: usize) -> bool {
    words.resize(words.len().max(place / 64 + 1), 0);
    let (word, bit) = (&mut words[place / 64], 1 << (place % 64));
    std::mem::replace(word, *word | bit) & bit == 0
}

/// Ascending, the places of the bits that are set, with 64 in each word.
#[inline]
pub(crate) fn set_bits(words: &[u64]) -> impl Iterator<Item = usize> {
    words.iter().enumerate().flat_map(|(index, &word)| bits_of(word).map(move |bit| index * 64 + bit as usize))
}

/// Likewise, of one word.
#[inline(always)]
pub(crate) fn bits_of(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let lowest = std::num::NonZero::new(word)?.trailing_zeros();
        word &= word - 1;
        Some(lowest)
    })
}

/// Indexes that cannot grow, and the items that wait to be merged into them. The first reader does that, so that many
/// items are merged at once. Later readers, on any thread, take no lock.
#[derive(Debug)]
pub(crate) struct Tiers<Index, Item> {
    merged: OnceLock<Vec<Index>>,
    unmerged: Mutex<(Vec<Index>, Vec<Item>)>,
}

impl<Index, Item> Default for Tiers<Index, Item> {
    fn default() -> Self {
        Self::of(Vec::new())
    }
}

impl<Index, Item> Tiers<Index, Item> {
    pub fn of(items: Vec<Item>) -> Self {
        Self { merged: OnceLock::new(), unmerged: Mutex::new((Vec::new(), items)) }
    }

    pub fn add(&mut self, item: Item) {
        let (indexes, waiting) = self.unmerged.get_mut().expect("nothing panics under this lock");
        if let Some(merged) = self.merged.take() {
            *indexes = merged;
        }
        waiting.push(item);
    }

    /// `merge` is to bring the waiting items into the indexes.
    #[inline]
    pub fn indexes(&self, merge: impl FnOnce(&mut Vec<Index>, Vec<Item>)) -> &[Index] {
        self.merged.get_or_init(|| {
            let (mut indexes, waiting) =
                std::mem::take(&mut *self.unmerged.lock().expect("nothing panics under this lock"));
            if !waiting.is_empty() {
                merge(&mut indexes, waiting);
            }
            indexes
        })
    }

    /// As [`Self::indexes`] last gave them. There are none if an item has been added since.
    pub fn last_read(&self) -> &[Index] {
        self.merged.get().map_or(&[], Vec::as_slice)
    }
}
