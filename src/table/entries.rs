//! The rows of one view in one document, found by their node or by the constants that they may hold for.

use super::constant::{Constant, Key};
use super::row::Row;
use super::sketch::Sketch;
use crate::collections::{Map, Slab};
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
    /// With the places that have been written since it was made.
    sketch: Option<Box<(Sketch, Vec<u32>)>>,
    /// Since there last was a sketch.
    scans: u32,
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
        Some(self.slab.remove(self.places.remove(&node)?).1)
    }

    /// For a node that has none.
    pub fn insert(&mut self, node: NodeId, entry: Entry) {
        let place = self.slab.insert((node, entry));
        self.places.insert(node, place);
        if let Some((_, written)) = self.sketch.as_deref_mut() {
            written.push(place);
            if written.len() > self.slab.len() / 16 {
                (self.sketch, self.scans) = (None, 0);
            }
        }
    }

    /// Passes on some entries, each once, among which are all that hold for the constants. Returns their number.
    pub fn each_candidate(&mut self, constants: &[Constant], mut each: impl FnMut(NodeId, &Entry)) -> u64 {
        if self.sketch.is_none() && self.scans >= SCANS_MAX && self.len() >= SKETCHED_ROWS_MIN {
            let rows = self.slab.iter().map(|(place, (_, entry))| (place, &entry.row));
            self.sketch = Some(Box::new((Sketch::new(rows, constants), Vec::new())));
        }
        let Some((sketch, written)) = self.sketch.as_deref() else {
            self.scans = self.scans.saturating_add(1);
            self.slab.iter().for_each(|(_, (node, entry))| each(*node, entry));
            return self.len() as u64;
        };
        let mut places = sketch.candidates(constants);
        if !written.is_empty() {
            places.extend(written);
            places.sort();
        }
        places.dedup();
        places.iter().filter_map(|&place| self.slab.get(place)).for_each(|(node, entry)| each(*node, entry));
        places.len() as u64
    }
}
