//! Follows a transaction, and finds the nodes whose rows it may have changed.
//!
//! From each node that comes, goes or gets another value, the steps that read it are taken backwards. Their predicates
//! are ignored, so this finds too many nodes rather than too few.

use std::hash::Hash;

use super::backward::{each_origin, is_reversible};
use super::readers::{ReadIndex, TableId, ViewId};
use super::tables::{Scope, Tables};
use crate::collections::Set;
use crate::tree::{Document, Kind, NodeId};
use crate::xpath::{Axis, Read, ReadId, Source};

/// Once a command has taken this many steps backwards for each node, it is cheaper to compute all rows again.
const STEPS_PER_NODE_MAX: usize = 8;

/// `V` names a list of reads.
pub(crate) struct Dirty<V = ViewId> {
    /// `None` stands for all of the view's nodes.
    pub rows: Vec<(V, Option<NodeId>)>,
    steps: usize,
    /// What the change in hand has still to be followed from, and where it has fanned out already.
    open: Vec<(V, ReadId, NodeId)>,
    seen: Set<(V, ReadId, NodeId)>,
}

impl<V> Default for Dirty<V> {
    fn default() -> Self {
        Self { rows: Vec::new(), steps: 0, open: Vec::new(), seen: Set::default() }
    }
}

impl Dirty {
    /// The document is new.
    pub fn loaded(&mut self, tables: &Tables, scope: Scope, doc: &Document) {
        let Some(ReadIndex { presence, .. }) = tables.read_in(scope) else { return };
        for node in doc.subtree(NodeId::ROOT) {
            let anchored = presence.of(doc, node).filter(|&(view, id)| {
                let read = &tables.view(view).reads.list[id];
                read.is_context() && doc.passes(&read.test, node)
            });
            self.rows.extend(anchored.map(|(view, _)| (view, Some(node))));
        }
    }

    pub(super) fn add_table(&mut self, tables: &Tables, table: TableId) {
        self.rows.extend((0..tables.get(table).template.views.len() as u32).map(|view| (ViewId { table, view }, None)));
    }

    /// The subtree has come to its place, or is about to leave it.
    pub fn moved(&mut self, tables: &Tables, scope: Scope, doc: &Document, top: NodeId) {
        if let Some(index) = tables.read_in(scope) {
            self.follow_move(index, |view| &tables.view(view).reads.list, doc, top);
        }
    }

    pub fn revalued(&mut self, tables: &Tables, scope: Scope, doc: &Document, leaf: NodeId) {
        if let Some(index) = tables.read_in(scope) {
            self.follow_value(index, |view| &tables.view(view).reads.list, doc, leaf);
        }
    }
}

impl<V: Copy + Eq + Hash> Dirty<V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.rows.capacity().max(self.open.capacity()).max(self.seen.capacity())
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.steps = 0;
    }

    pub(super) fn follow_move<'r>(
        &mut self,
        index: &ReadIndex<V>,
        reads_of: impl Fn(V) -> &'r [Read] + Copy,
        doc: &Document,
        top: NodeId,
    ) {
        let mut has_text = false;
        for node in doc.subtree(top) {
            has_text |= doc.kind(node) == Kind::Text;
            for (view, id) in index.presence.of(doc, node) {
                let read = &reads_of(view)[id];
                if (node == top || can_jump_in(read)) && doc.passes(&read.test, node) && leads_on(read, doc, node) {
                    self.open.push((view, id, node));
                }
            }
        }
        if has_text {
            doc.ancestors(top).for_each(|node| self.note_value(index, reads_of, doc, node));
        }
        self.follow_backwards(reads_of, doc);
    }

    pub(super) fn follow_value<'r>(
        &mut self,
        index: &ReadIndex<V>,
        reads_of: impl Fn(V) -> &'r [Read] + Copy,
        doc: &Document,
        leaf: NodeId,
    ) {
        let count = if doc.kind(leaf) == Kind::Text { usize::MAX } else { 1 };
        doc.ancestors_or_self(leaf).take(count).for_each(|node| self.note_value(index, reads_of, doc, node));
        self.follow_backwards(reads_of, doc);
    }

    fn note_value<'r>(
        &mut self,
        index: &ReadIndex<V>,
        reads_of: impl Fn(V) -> &'r [Read],
        doc: &Document,
        node: NodeId,
    ) {
        let readers = index.values.of(doc, node).filter(|&(view, id)| doc.passes(&reads_of(view)[id].test, node));
        self.open.extend(readers.map(|(view, id)| (view, id, node)));
    }

    fn follow_backwards<'r>(&mut self, reads_of: impl Fn(V) -> &'r [Read], doc: &Document) {
        while let Some((view, id, node)) = self.open.pop() {
            let reads = reads_of(view);
            let can_be =
                |id: ReadId, node| matches!(reads[id].source, Source::Union(_)) || doc.passes(&reads[id].test, node);
            match &reads[id].source {
                Source::Context => self.rows.push((view, Some(node))),
                Source::Union(members) if self.seen.insert((view, id, node)) => {
                    self.open.extend(members.iter().filter(|&&id| can_be(id, node)).map(|&id| (view, id, node)));
                }
                Source::Union(_) => {}
                Source::Step { from, axis, until } if is_reversible(*axis) && !self.has_gone_far(doc) => {
                    let has_one_origin = matches!(axis, Axis::Child | Axis::Attribute | Axis::Itself);
                    if has_one_origin || self.seen.insert((view, id, node)) {
                        each_origin(
                            doc,
                            node,
                            *axis,
                            until.as_ref().map(|(test, count)| (test, *count)),
                            &mut |origin| {
                                self.steps += usize::from(!has_one_origin);
                                self.open.extend(can_be(*from, origin).then_some((view, *from, origin)));
                                false
                            },
                        );
                    }
                }
                Source::Step { .. } | Source::Anywhere => self.rows.push((view, None)),
            }
        }
        if !self.seen.is_empty() {
            self.seen.clear();
        }
    }

    fn has_gone_far(&self, doc: &Document) -> bool {
        self.steps > STEPS_PER_NODE_MAX * doc.node_count()
    }
}

/// Whether a read can get to a node inside a subtree from outside, without passing the subtree's top.
fn can_jump_in(read: &Read) -> bool {
    !matches!(read.source, Source::Step { axis, .. } if axis.is_sideways() || matches!(axis, Axis::Child | Axis::Attribute))
}

fn leads_on(read: &Read, doc: &Document, node: NodeId) -> bool {
    let mut inside = doc.attributes(node).chain(doc.children(node));
    read.leads_to.as_ref().is_none_or(|test| inside.any(|inner| doc.passes(test, inner)))
}
