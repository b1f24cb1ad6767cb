//! Where probes live: for some nodes, a small map from [`Key`] to a weight, a sum or a greatest score.

use std::collections::BTreeMap;

use hashbrown::HashTable;
use smallvec::SmallVec;

use crate::collections::{Map, Slab};
use crate::tree::NodeId;
use crate::twig::{Key, Slot};
use crate::xpath::SOLUTIONS_CAP;

/// A probe with more entries than this is hashed.
const LISTED_MAX: usize = 8;

/// Absent, never zero.
///
/// A sum is 96 bits wide. Weights are capped before they are added, so a sum is exact, and can be undone even while
/// it reads as the cap. For scores, `low` is the greatest and `high` how many nodes have it; a `high` of 0 says that
/// the scores differ, and are all in `Store::spreads`.
#[derive(Clone, Copy, Debug)]
struct Entry {
    key: Key,
    high: u32,
    low: u64,
}

impl Entry {
    #[inline]
    fn value(&self) -> u64 {
        match self.high {
            _ if self.key.is_scored() => self.low,
            0 => self.low.min(SOLUTIONS_CAP),
            _ => SOLUTIONS_CAP,
        }
    }

    #[inline]
    fn sum(&self) -> i128 {
        i128::from(self.high) << 64 | i128::from(self.low)
    }
}

/// What nodes add to a twig's edges: `amount` to the sum, or `amount` more nodes with the score.
#[derive(Clone, Copy, Debug)]
pub(super) struct Delta {
    /// In [`Slot::Own`].
    pub key: Key,
    /// 0 for a sum.
    pub score: u64,
    pub amount: i128,
}

impl Delta {
    /// One node's weight, coming (1) or going (-1).
    #[inline]
    pub fn of_weight(key: Key, weight: u64, sign: i128) -> Self {
        if key.is_scored() {
            Self { key, score: weight, amount: sign }
        } else {
            Self { key, score: 0, amount: sign * i128::from(weight) }
        }
    }
}

#[derive(Debug)]
enum Probe {
    Listed(SmallVec<[Entry; 3]>),
    Hashed(HashTable<Entry>),
}

/// Keys are ours and dense, so spreading their bits is hash enough.
#[inline]
fn hash(key: Key) -> u64 {
    let product = u64::from(key.0).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    product ^ product >> 32
}

impl Probe {
    #[inline]
    fn find(&self, key: Key) -> Option<&Entry> {
        match self {
            Self::Listed(entries) => entries.iter().find(|entry| entry.key == key),
            Self::Hashed(entries) => entries.find(hash(key), |entry| entry.key == key),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Listed(entries) => entries.len(),
            Self::Hashed(entries) => entries.len(),
        }
    }

    #[inline]
    fn each(&self, visit: impl FnMut(&Entry)) {
        match self {
            Self::Listed(entries) => entries.iter().for_each(visit),
            Self::Hashed(entries) => entries.iter().for_each(visit),
        }
    }

    /// Lets `change` rewrite the entry, which starts from zero if absent and goes if it ends at zero.
    #[inline]
    fn update(&mut self, key: Key, change: impl FnOnce(&mut Entry)) {
        let blank = Entry { key, high: 0, low: 0 };
        let is_blank = |entry: &Entry| entry.high == 0 && entry.low == 0;
        match self {
            Self::Listed(entries) => {
                let index = entries.iter().position(|entry| entry.key == key).unwrap_or(entries.len());
                let mut entry = entries.get(index).copied().unwrap_or(blank);
                change(&mut entry);
                match (index < entries.len(), is_blank(&entry)) {
                    (true, true) => _ = entries.swap_remove(index),
                    (true, false) => entries[index] = entry,
                    (false, true) => {}
                    (false, false) if index < LISTED_MAX => entries.push(entry),
                    (false, false) => {
                        let mut table = HashTable::with_capacity(LISTED_MAX + 1);
                        for &entry in entries.iter().chain([&entry]) {
                            table.insert_unique(hash(entry.key), entry, |entry| hash(entry.key));
                        }
                        *self = Self::Hashed(table);
                    }
                }
            }
            Self::Hashed(entries) => {
                let mut slot =
                    entries.entry(hash(key), |entry| entry.key == key, |entry| hash(entry.key)).or_insert(blank);
                change(slot.get_mut());
                if is_blank(slot.get()) {
                    slot.remove();
                    if entries.len() * 16 < entries.capacity() {
                        entries.shrink_to_fit(|entry| hash(entry.key));
                    }
                }
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Store {
    /// By node slot: 0, or 1 more than its probe's key. As long as it has had to be.
    slots: Vec<u32>,
    probes: Slab<Probe>,
    /// For an edge whose scores differ: how many nodes have each.
    spreads: Option<Box<Map<(NodeId, Key), BTreeMap<u64, u32>>>>,
}

impl Store {
    pub fn len(&self) -> usize {
        self.probes.len()
    }

    #[inline]
    fn probe(&self, node: NodeId) -> Option<&Probe> {
        Some(&self.probes[self.slots.get(node.index())?.checked_sub(1)?])
    }

    #[inline]
    pub fn get(&self, node: NodeId, key: Key) -> u64 {
        self.probe(node).and_then(|probe| probe.find(key)).map_or(0, Entry::value)
    }

    #[inline]
    pub fn entry_count(&self, node: NodeId) -> usize {
        self.probe(node).map_or(0, Probe::len)
    }

    #[inline]
    pub fn each(&self, node: NodeId, mut visit: impl FnMut(Key, u64)) {
        if let Some(probe) = self.probe(node) {
            probe.each(|entry| visit(entry.key, entry.value()));
        }
    }

    /// How many of an edge's scores reach the threshold.
    pub fn tally(&self, node: NodeId, edge: Key, at_least: u64) -> u64 {
        match self.probe(node).and_then(|probe| probe.find(edge)).filter(|entry| entry.low >= at_least) {
            None => 0,
            Some(Entry { high: 0, .. }) => {
                self.spread(node, edge).range(at_least..).map(|(_, &count)| u64::from(count)).sum()
            }
            Some(entry) => entry.high.into(),
        }
    }

    fn spread(&self, node: NodeId, edge: Key) -> &BTreeMap<u64, u32> {
        self.spreads.as_ref().and_then(|spreads| spreads.get(&(node, edge))).expect("scores that differ have a spread")
    }

    /// The node's entries in one slot, as what it would take to make them from nothing.
    #[inline]
    pub fn deltas(&self, node: NodeId, slot: Slot, out: &mut Vec<Delta>) {
        let Some(probe) = self.probe(node) else { return };
        probe.each(|entry| {
            let key = entry.key.on(Slot::Own);
            match (key.is_scored(), entry.high) {
                _ if entry.key.slot() != slot => {}
                (false, _) => out.push(Delta { key, score: 0, amount: entry.sum() }),
                (true, 0) => out.extend(self.spread(node, entry.key).iter().map(|(&score, &count)| Delta {
                    key,
                    score,
                    amount: count.into(),
                })),
                (true, count) => out.push(Delta { key, score: entry.low, amount: count.into() }),
            }
        });
    }

    /// Sets one of the node's own weights.
    #[inline]
    pub fn set(&mut self, node: NodeId, key: Key, weight: u64) {
        self.update(node, key, |entry, _| (entry.high, entry.low) = (u32::from(key.is_scored() && weight > 0), weight));
    }

    /// Adds to an edge, and returns its value from before.
    #[inline]
    pub fn add(&mut self, node: NodeId, slot: Slot, delta: &Delta) -> u64 {
        let (edge, mut old) = (delta.key.on(slot), 0);
        self.update(node, edge, |entry, spreads| {
            old = entry.value();
            if edge.is_scored() {
                return add_scores(entry, delta, (node, edge), spreads);
            }
            let sum = entry.sum() + delta.amount;
            assert!(sum >= 0, "an edge loses only what it has gained");
            (entry.high, entry.low) = ((sum >> 64) as u32, sum as u64);
        });
        old
    }

    pub fn remove(&mut self, node: NodeId, key: Key) {
        self.update(node, key, |entry, spreads| {
            if key.is_scored() && entry.high == 0 {
                spreads.as_mut().and_then(|spreads| spreads.remove(&(node, key)));
            }
            (entry.high, entry.low) = (0, 0);
        });
    }

    /// Drops the node's probe.
    #[inline]
    pub fn clear(&mut self, node: NodeId) {
        let Some(probe) = self.slots.get_mut(node.index()).and_then(|slot| std::mem::take(slot).checked_sub(1)) else {
            return;
        };
        self.probes.remove(probe).each(|entry| {
            if entry.key.is_scored() && entry.high == 0 {
                self.spreads.as_mut().and_then(|spreads| spreads.remove(&(node, entry.key)));
            }
        });
    }

    #[inline]
    fn update(&mut self, node: NodeId, key: Key, change: impl FnOnce(&mut Entry, &mut Spreads)) {
        if node.index() >= self.slots.len() {
            self.slots.resize(node.index() + 1, 0);
        }
        let slot = &mut self.slots[node.index()];
        if *slot == 0 {
            *slot = self.probes.insert(Probe::Listed(SmallVec::new())) + 1;
        }
        let probe = &mut self.probes[*slot - 1];
        probe.update(key, |entry| change(entry, &mut self.spreads));
        if probe.len() == 0 {
            self.probes.remove(std::mem::take(slot) - 1);
        }
    }
}

type Spreads = Option<Box<Map<(NodeId, Key), BTreeMap<u64, u32>>>>;

fn add_scores(entry: &mut Entry, delta: &Delta, place: (NodeId, Key), spreads: &mut Spreads) {
    let changed =
        |count: u32| u32::try_from(i128::from(count) + delta.amount).expect("an edge loses only what it has gained");
    if entry.low == 0 || (entry.high > 0 && entry.low == delta.score) {
        entry.high = changed(entry.high);
        entry.low = if entry.high == 0 { 0 } else { delta.score };
        return;
    }
    let spreads = spreads.get_or_insert_default();
    let spread = spreads.entry(place).or_insert_with(|| BTreeMap::from([(entry.low, entry.high)]));
    match spread.entry(delta.score) {
        std::collections::btree_map::Entry::Occupied(slot) if changed(*slot.get()) == 0 => _ = slot.remove(),
        slot => {
            let count = slot.or_default();
            *count = changed(*count);
        }
    }
    let (&greatest, &count) = spread.last_key_value().expect("a spread has had two scores");
    (entry.high, entry.low) = (0, greatest);
    if spread.len() == 1 {
        entry.high = count;
        spreads.remove(&place);
    }
}
