//! Who hears of the changes to a document.

use super::{Document, NodeId};

/// Hears of each primitive, whether it is being done or undone.
pub(crate) trait Observer {
    /// A new subtree is complete, and has no parent yet.
    fn created(&mut self, doc: &Document, top: NodeId);
    fn attached(&mut self, doc: &Document, top: NodeId);
    fn detaching(&mut self, doc: &Document, top: NodeId);
    fn revalued(&mut self, doc: &Document, leaf: NodeId);
    /// The node has a new name. It is out of its parent's list for the moment.
    fn renamed(&mut self, doc: &Document, node: NodeId);
    /// Other attributes count as IDs now.
    fn redeclared(&mut self, doc: &Document);
    /// Everything is undone, and the new nodes are about to be freed.
    fn rolled_back(&mut self, doc: &Document);
    fn freed(&mut self, node: NodeId);
}

pub(super) struct Unobserved;

impl Observer for Unobserved {
    fn created(&mut self, _: &Document, _: NodeId) {}
    fn attached(&mut self, _: &Document, _: NodeId) {}
    fn detaching(&mut self, _: &Document, _: NodeId) {}
    fn revalued(&mut self, _: &Document, _: NodeId) {}
    fn renamed(&mut self, _: &Document, _: NodeId) {}
    fn redeclared(&mut self, _: &Document) {}
    fn rolled_back(&mut self, _: &Document) {}
    fn freed(&mut self, _: NodeId) {}
}
