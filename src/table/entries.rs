//! The rows of one view in one document, found by their node or by the constants that they may hold for.

use super::constant::{Constant, Key};
use super::row::Row;
use super::sketch::{Sketch, Verdicts};
use crate::collections::{Map, Slab, set_bit, set_bits};
use crate::tree::NodeId;
use crate::xpath::Number;

/// Fewer rows are simply all tried on a new member.
const SKETCHED_ROWS_MIN: usize = 64;
/// Making a sketch costs about as much as trying all rows this many times.
const SCANS_MAX: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Entries {
    /// In the order in which they came, which is that of their parts in memory.
    slab: Slab<(NodeId, Entry)>,
    places: Map<NodeId, u32>,
    sketch: Option<Box<Sketched>>,
    /// Since there last was a sketch.
    scans: u32,
}

#[derive(Debug)]
struct Sketched {
    sketch: Sketch,
    /// The places whose rows have come or gone since the sketch was made, and their number.
    stale: Vec<u64>,
    stale_count: usize,
}

#[derive(Debug, PartialEq)]
pub(super) struct Entry {
    pub row: Row,
    pub payload: Payload,
}

/// What the view's measure takes from the node.
#[derive(Debug, PartialEq)]
pub(super) enum Payload {
    Nothing,
    Number(Number),
    Key(Key),
    Holders(Box<[NodeId]>),
}

impl Payload {
    /// What a row selects, given its own node.
    pub fn nodes<'a>(&'a self, own: &'a NodeId) -> &'a [NodeId] {
        if let Self::Holders(holders) = self { holders } else { std::slice::from_ref(own) }
    }

    pub fn number(&self) -> f64 {
        if let Self::Number(number) = self { number.0 } else { f64::NAN }
    }
}

impl Entries {
    pub fn len(&self) -> usize {
        self.slab.len()
    }

    pub fn get(&self, node: NodeId) -> Option<&Entry> {
        Some(&self.slab[*self.places.get(&node)?].1)
    }

    pub fn remove(&mut self, node: NodeId) -> Option<Entry> {
        let place = self.places.remove(&node)?;
        self.note_stale(place);
        Some(self.slab.remove(place).1)
    }

    /// For a node that has none.
    pub fn insert(&mut self, node: NodeId, entry: Entry) {
        let place = self.slab.insert((node, entry));
        self.places.insert(node, place);
        self.note_stale(place);
    }

    fn note_stale(&mut self, place: u32) {
        if let Some(Sketched { stale, stale_count, .. }) = self.sketch.as_deref_mut() {
            *stale_count += usize::from(set_bit(stale, place as usize));
            if *stale_count > self.slab.len() / 16 {
                (self.sketch, self.scans) = (None, 0);
            }
        }
    }

    /// Passes on some entries, each once, among which are all that hold for the constants. With `counts_ones`, it
    /// returns the number of those whose rows are known to be 1, and leaves them out.
    pub fn each_candidate<'e>(
        &'e mut self,
        constants: &[Constant],
        counts_ones: bool,
        mut each: impl FnMut(NodeId, &'e Entry),
    ) -> u32 {
        if self.sketch.is_none() && self.scans >= SCANS_MAX && self.len() >= SKETCHED_ROWS_MIN {
            let sketch = Sketch::new(self.slab.iter().map(|(place, (_, entry))| (place, &entry.row)), constants);
            self.sketch = Some(Box::new(Sketched { sketch, stale: Vec::new(), stale_count: 0 }));
        }
        let Some(Sketched { sketch, stale, .. }) = self.sketch.as_deref() else {
            self.scans = self.scans.saturating_add(1);
            self.slab.iter().for_each(|(_, (node, entry))| each(*node, entry));
            return 0;
        };
        let Verdicts { sure, mut possible } = sketch.verdicts(constants, self.slab.key_bound().div_ceil(64));
        let mut ones = 0;
        for (word, (sure, possible)) in sure.into_iter().zip(&mut possible).enumerate() {
            let stale = stale.get(word).copied().unwrap_or(0);
            let counted = if counts_ones { sure & !stale } else { 0 };
            *possible = (*possible | stale) & !counted;
            ones += counted.count_ones();
        }
        let entries = set_bits(&possible).filter_map(|place| self.slab.get(place as u32));
        entries.for_each(|(node, entry)| each(*node, entry));
        ones
    }
}
