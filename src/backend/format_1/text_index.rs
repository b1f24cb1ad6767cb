//! The one wrong answer of the version that wrote format 1, which its edits' targets depend on.
//!
//! It built a document's index of text when `text() = "…"` was first looked up there. If the document had a default
//! namespace, that index started empty, and came to hold only the text that was written afterwards.

use crate::collections::Map;
use crate::error::Result;
use crate::record::{DocumentFact, Node, Primitive, Record, frames};
use crate::tree::{Document, Kind, NodeId};

/// Counts the commands of a replay.
pub(super) type Time = u64;

/// An index that was built at this time holds all text.
const BEFORE_ALL: Time = 0;
/// Of text that no edit in the replay wrote.
const AT_THE_START: Time = 1;

pub(super) struct TextHistory {
    now: Time,
    documents: Map<String, DocumentHistory>,
}

#[derive(Default)]
struct DocumentHistory {
    /// By node slot.
    written_at: Map<usize, Time>,
    indexed_at: Option<Time>,
}

impl TextHistory {
    pub fn new() -> Self {
        Self { now: AT_THE_START + 1, documents: Map::default() }
    }

    /// Takes the records of one command.
    pub fn note_writes(&mut self, records: &[u8]) -> Result<()> {
        for frame in frames(records) {
            match frame?.decode()? {
                Record::Document(id, DocumentFact::Removed) => drop(self.documents.remove(id)),
                Record::Document(id, DocumentFact::Edited { primitives, .. }) => {
                    let written_at = &mut self.documents.entry(id.into()).or_default().written_at;
                    written_at.extend(primitives.iter().flat_map(written_slots).map(|slot| (slot, self.now)));
                }
                _ => {}
            }
        }
        self.now += 1;
        Ok(())
    }

    /// When format 1 built its index, if it has. To be asked before each write to the document: today's engine builds
    /// its own on the same occasions, so one that has appeared since the last write shows the time.
    pub fn indexed_at(&mut self, id: &str, doc: &Document) -> Option<Time> {
        if !doc.has_text_index() {
            return self.documents.get(id)?.indexed_at;
        }
        let is_default_declaration = |node| doc.kind(node) == Kind::Namespace && doc.name(node).local.is_empty();
        let first = || if doc.subtree(NodeId::ROOT).any(is_default_declaration) { self.now } else { BEFORE_ALL };
        Some(*self.documents.entry(id.into()).or_default().indexed_at.get_or_insert_with(first))
    }

    pub fn set_indexed_at(&mut self, id: &str, time: Time) {
        self.documents.entry(id.into()).or_default().indexed_at = Some(time);
    }

    /// The text nodes that an index holds which was built at `time`.
    pub fn indexed_text(&self, id: &str, doc: &Document, time: Time) -> Vec<NodeId> {
        self.text_with_times(id, doc).filter(|&(_, written)| written >= time).map(|(node, _)| node).collect()
    }

    /// The latest first, the times before `time` at which an index would have held more of the text in `targets`.
    pub fn earlier_times(&self, id: &str, doc: &Document, time: Time, targets: &str) -> Vec<Time> {
        let mentioned = self.text_with_times(id, doc).filter(|&(node, _)| targets.contains(doc.value(node).trim()));
        let mut times: Vec<_> = mentioned.map(|(_, written)| written).chain([BEFORE_ALL]).collect();
        times.retain(|&earlier| earlier < time);
        times.sort_unstable_by(|a, b| b.cmp(a));
        times.dedup();
        times
    }

    fn text_with_times(&self, id: &str, doc: &Document) -> impl Iterator<Item = (NodeId, Time)> {
        let history = self.documents.get(id);
        let written_at = move |node: NodeId| history.and_then(|it| it.written_at.get(&node.index()).copied());
        let text = doc.subtree(NodeId::ROOT).filter(move |&node| doc.kind(node) == Kind::Text);
        text.map(move |node| (node, written_at(node).unwrap_or(AT_THE_START)))
    }
}

fn written_slots(primitive: &Primitive) -> Vec<usize> {
    match primitive {
        Primitive::SetValue { node, .. } => vec![*node as usize],
        Primitive::Create(nodes) => {
            let next_slot = |slot: &mut i32, node: &Node| {
                *slot += node.slot_step;
                Some(*slot as usize)
            };
            nodes.list.iter().scan(0, next_slot).collect()
        }
        _ => Vec::new(),
    }
}
