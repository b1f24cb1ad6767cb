//! The primitives that change a document, each with its undo.

use smallvec::SmallVec;

use super::build::{Builder, Created};
use super::document::MARKUP_BYTES_TYPICAL;
use super::names::NameId;
use super::observer::{Observer, Unobserved};
use super::stored::stored_name;
use super::text::TextMark;
use super::{Document, Kind, NodeId};
use crate::error::{Result, refuse};
use crate::limits::Limits;
use crate::record::{IdAttribute, Nodes, Primitive};
use crate::xml::QName;

/// Under `parent`: before `before`, or else last.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub parent: NodeId,
    pub before: Option<NodeId>,
}

impl Place {
    pub fn last_in(parent: NodeId) -> Self {
        Self { parent, before: None }
    }

    pub fn first_in(doc: &Document, parent: NodeId) -> Self {
        Self { parent, before: doc.first_child(parent) }
    }

    pub fn after(doc: &Document, node: NodeId) -> Option<Self> {
        Some(Self { parent: doc.parent(node)?, before: doc.next_sibling(node) })
    }
}

pub(crate) type Tops = SmallVec<[NodeId; 4]>;

enum Done {
    Attached(NodeId),
    Detached(NodeId, Place),
    Revalued(NodeId, u32),
    Renamed(NodeId, NameId),
    Redeclared(Vec<IdAttribute>),
}

/// What a transaction did. It must be committed or rolled back; until then, removed nodes can still be read.
#[must_use]
pub(crate) struct Journal {
    done: SmallVec<[Done; 4]>,
    pub(super) created: Created,
    text_before: TextMark,
    /// Nodes that are written differently now, and mean what they did.
    pub respelled: Vec<NodeId>,
}

pub(crate) struct Transaction<'a> {
    pub(super) doc: &'a mut Document,
    observer: &'a mut dyn Observer,
    limits: &'a Limits,
    pub(super) journal: Journal,
    bytes_before: usize,
    /// Gets each primitive in its stored form.
    primitives: Option<&'a mut Vec<Primitive>>,
}

impl<'a> Transaction<'a> {
    pub fn begin(doc: &'a mut Document, observer: &'a mut dyn Observer, limits: &'a Limits) -> Self {
        let (done, created, respelled) = Default::default();
        let journal = Journal { done, created, text_before: doc.text.mark(), respelled };
        Self { bytes_before: doc.bytes_at_least(), doc, observer, limits, journal, primitives: None }
    }

    pub fn recording_into(self, primitives: Option<&'a mut Vec<Primitive>>) -> Self {
        Self { primitives, ..self }
    }

    #[inline]
    fn record(&mut self, primitive: impl FnOnce() -> Primitive) {
        if let Some(primitives) = &mut self.primitives {
            primitives.push(primitive());
        }
    }

    pub fn doc(&self) -> &Document {
        self.doc
    }

    pub fn limits(&self) -> &'a Limits {
        self.limits
    }

    pub fn finish(self) -> Journal {
        self.journal
    }

    /// Makes subtrees that are meant to go under `parent`, and returns their tops.
    pub fn create(&mut self, parent: NodeId, build: impl FnOnce(&mut Builder<'_>) -> Result<()>) -> Result<Tops> {
        let first = self.journal.created.len();
        self.doc.order_for_change();
        let mut builder = Builder::new(self.doc, &mut self.journal.created);
        build(&mut builder)?;
        let height = builder.height;
        if height > 0 {
            self.deepen_to(self.doc.depth(parent) + height)?;
        }
        let created = &self.journal.created[first..];
        if let Some(primitives) = &mut self.primitives {
            let mut nodes = Nodes::default();
            self.doc.store_nodes(created.iter().copied(), Vec::new(), &mut nodes);
            primitives.push(Primitive::Create(nodes));
        }
        self.doc.index_values(created, true);
        let tops: Tops = created.iter().copied().filter(|&node| self.doc.parent(node).is_none()).collect();
        tops.iter().for_each(|&top| self.observer.created(self.doc, top));
        Ok(tops)
    }

    /// Makes nodes and puts them last in `parent`, as they are.
    pub fn append(&mut self, parent: NodeId, build: impl FnOnce(&mut Builder<'_>)) -> Result<()> {
        self.make(parent, build)?.into_iter().for_each(|node| self.attach(node, Place::last_in(parent)));
        Ok(())
    }

    /// [`Self::create`] for a `build` that cannot fail.
    pub fn make(&mut self, parent: NodeId, build: impl FnOnce(&mut Builder<'_>)) -> Result<Tops> {
        self.create(parent, |builder| {
            build(builder);
            Ok(())
        })
    }

    /// Makes sure that the subtree may move one level down.
    pub fn make_room_to_sink(&mut self, top: NodeId) -> Result<()> {
        match self.doc.depth_bound + 1 {
            bound if bound <= self.limits.depth_max => self.deepen_to(bound),
            _ => self.deepen_to(self.doc.depth(top) + self.doc.height(top)),
        }
    }

    pub fn deepen_to(&mut self, depth: usize) -> Result<()> {
        if depth > self.limits.depth_max {
            refuse!(TooLarge, "elements would be nested more than {} deep (depth_max)", self.limits.depth_max);
        }
        self.doc.depth_bound = self.doc.depth_bound.max(depth);
        Ok(())
    }

    /// Between edits: refuses a transaction that has written more than a whole document may hold.
    pub fn check_growth(&self) -> Result<()> {
        self.check_bytes(self.doc.bytes_at_least().saturating_sub(self.bytes_before))
    }

    /// After the last edit: refuses a document that has grown beyond the limit.
    pub fn check_size(&self) -> Result<()> {
        if self.doc.bytes_at_least() <= self.limits.document_bytes_max.max(self.bytes_before) {
            return Ok(());
        }
        // The quick figure still counts what this transaction removed.
        let content: usize = self.doc.subtree(NodeId::ROOT).map(|node| 1 + self.doc.value(node).len()).sum();
        let bytes = content + self.doc.names.bytes;
        if bytes <= self.bytes_before { Ok(()) } else { self.check_bytes(bytes) }
    }

    fn check_bytes(&self, bytes: usize) -> Result<()> {
        if bytes > self.limits.document_bytes_max {
            refuse!(
                TooLarge,
                "the document would exceed {} bytes (document_bytes_max)",
                self.limits.document_bytes_max
            );
        }
        Ok(())
    }

    pub fn attach(&mut self, node: NodeId, place: Place) {
        self.doc.attach(node, place, self.observer);
        self.journal.done.push(Done::Attached(node));
        self.record(|| Primitive::Attach {
            node: node.slot(),
            parent: place.parent.slot(),
            before: place.before.map(NodeId::slot),
        });
    }

    /// Returns the place that the node leaves. Unless it is attached again, the commit frees it.
    pub fn detach(&mut self, node: NodeId) -> Place {
        let place = self.doc.detach(node, self.observer);
        self.journal.done.push(Done::Detached(node, place));
        self.record(|| Primitive::Detach { node: node.slot() });
        place
    }

    pub fn set_value(&mut self, leaf: NodeId, value: &str) {
        if self.doc.value(leaf) != value {
            self.record(|| Primitive::SetValue { node: leaf.slot(), value: value.into() });
            let offset = self.doc.text.push(value);
            self.journal.done.push(Done::Revalued(leaf, self.doc.revalue(leaf, offset, self.observer)));
        }
    }

    pub fn rename(&mut self, node: NodeId, name: QName<'_>) {
        if self.doc.name(node) != name {
            self.record(|| Primitive::Rename { node: node.slot(), name: stored_name(name) });
            let name = self.doc.names.acquire(name);
            self.journal.done.push(Done::Renamed(node, self.doc.rename(node, name, self.observer)));
        }
    }

    /// Says that all changes in the node are to indentation, prefixes or the order of attributes.
    pub fn note_respelled(&mut self, node: NodeId) {
        self.journal.respelled.push(node);
    }

    pub fn set_id_attributes(&mut self, declared: &[IdAttribute]) {
        if self.doc.id_attributes != declared {
            self.record(|| Primitive::SetIdAttributes(declared.to_vec()));
            self.journal.done.push(Done::Redeclared(std::mem::replace(&mut self.doc.id_attributes, declared.to_vec())));
            self.observer.redeclared(self.doc);
        }
    }
}

impl Journal {
    /// What [`Document::size`] will be after the commit, but for the names that it frees.
    pub fn size_after(&self, doc: &Document) -> usize {
        let (mut loose, mut freed) = (self.created.to_vec(), 0);
        for done in &self.done {
            match *done {
                Done::Detached(node, _) => loose.push(node),
                Done::Revalued(_, offset) => freed += doc.text.get(offset).len(),
                _ => {}
            }
        }
        loose.retain(|&top| doc.parent(top).is_none());
        loose.sort_unstable();
        loose.dedup();
        let nodes = loose.into_iter().flat_map(|top| doc.subtree(top));
        doc.size() - freed - nodes.map(|node| MARKUP_BYTES_TYPICAL + doc.value(node).len()).sum::<usize>()
    }

    pub fn commit(self, doc: &mut Document, observer: &mut dyn Observer) {
        let mut loose = self.created;
        for done in self.done {
            match done {
                Done::Detached(node, _) => loose.push(node),
                Done::Revalued(_, offset) => doc.text.release(offset),
                Done::Renamed(_, name) => doc.names.release(name),
                Done::Attached(_) | Done::Redeclared(_) => {}
            }
        }
        let mut doomed: SmallVec<[NodeId; 32]> = SmallVec::new();
        for top in loose {
            if doc.parent(top).is_none() && doc.kind(top) != Kind::Vacant {
                doomed.extend(doc.subtree(top));
                doc.index_values(&doomed, false);
                // Backwards, so that the next subtree is built into these slots in their old order.
                for node in doomed.drain(..).rev() {
                    observer.freed(node);
                    doc.retire(node);
                }
            }
        }
        doc.compact_text_if_due();
    }

    /// Lets `look` see the document as it was before the transaction. No observer hears of that.
    pub fn while_undone<T>(&mut self, doc: &mut Document, look: impl FnOnce(&Document) -> T) -> T {
        let undoings: Vec<_> = self.done.drain(..).rev().map(|done| doc.undo(done, &mut Unobserved)).collect();
        let seen = look(doc);
        self.done.extend(undoings.into_iter().rev().map(|undoing| doc.undo(undoing, &mut Unobserved)));
        seen
    }

    /// Leaves the document as it was, down to the ids that its next nodes will get.
    pub fn roll_back(self, doc: &mut Document, observer: &mut dyn Observer) {
        for done in self.done.into_iter().rev() {
            if let Done::Renamed(_, undone) = doc.undo(done, observer) {
                doc.names.release(undone);
            }
        }
        observer.rolled_back(doc);
        doc.index_values(&self.created, false);
        for &node in self.created.iter().rev() {
            observer.freed(node);
            doc.unallocate(node);
        }
        doc.text.go_back_to(self.text_before);
    }
}

impl Document {
    /// Returns what it has done, which can be undone in turn.
    #[inline]
    fn undo(&mut self, done: Done, observer: &mut dyn Observer) -> Done {
        match done {
            Done::Attached(node) => Done::Detached(node, self.detach(node, observer)),
            Done::Detached(node, place) => {
                self.attach(node, place, observer);
                Done::Attached(node)
            }
            Done::Revalued(leaf, offset) => Done::Revalued(leaf, self.revalue(leaf, offset, observer)),
            Done::Renamed(node, name) => Done::Renamed(node, self.rename(node, name, observer)),
            Done::Redeclared(declared) => {
                let undone = std::mem::replace(&mut self.id_attributes, declared);
                observer.redeclared(self);
                Done::Redeclared(undone)
            }
        }
    }

    fn attach(&mut self, node: NodeId, place: Place, observer: &mut dyn Observer) {
        self.changing_content(place.parent, node, |doc| doc.link(node, place.parent, place.before));
        self.note_attached(node);
        self.index_sibling(node);
        self.note_change(node);
        observer.attached(self, node);
    }

    fn detach(&mut self, node: NodeId, observer: &mut dyn Observer) -> Place {
        let place = Place::after(self, node).expect("only a node with a parent is detached");
        observer.detaching(self, node);
        self.note_change(node);
        self.unindex_sibling(node);
        self.note_detaching(node);
        self.changing_content(place.parent, node, |doc| doc.unlink(node));
        place
    }

    fn revalue(&mut self, leaf: NodeId, offset: u32, observer: &mut dyn Observer) -> u32 {
        let old = self.node(leaf).payload;
        let valued = [Some(leaf), self.parent(leaf).filter(|_| self.kind(leaf) == Kind::Text)];
        valued.into_iter().flatten().for_each(|node| self.index_value(node, false));
        self.node_mut(leaf).payload = offset;
        valued.into_iter().flatten().for_each(|node| self.index_value(node, true));
        self.note_change(leaf);
        observer.revalued(self, leaf);
        old
    }

    /// To every index and observer, a renamed node leaves under one name and comes back under the other.
    fn rename(&mut self, node: NodeId, name: NameId, observer: &mut dyn Observer) -> NameId {
        let (place, kind) = (self.detach(node, observer), self.kind(node));
        self.index_value(node, false);
        let old = self.node(node).name();
        self.node_mut(node).set_name(name);
        self.names.tally(kind, old, -1);
        self.names.tally(kind, name, 1);
        self.index_value(node, true);
        observer.renamed(self, node);
        self.attach(node, place, observer);
        old
    }

    /// The node has come, is about to go, or has another value.
    #[inline]
    fn note_change(&mut self, node: NodeId) {
        self.note_for_keys(node);
        self.note_for_sources(node);
    }

    /// Keeps `parent` rightly placed in the value index while `child` comes or goes.
    fn changing_content(&mut self, parent: NodeId, child: NodeId, change: impl FnOnce(&mut Self)) {
        if self.kind(child).is_in_tag() {
            return change(self);
        }
        self.index_value(parent, false);
        change(self);
        self.index_value(parent, true);
    }
}
