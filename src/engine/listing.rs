//! The nodes of one reply or event, with their paths and XML.

use super::event::NodeRef;
use crate::error::{Result, refuse};
use crate::limits::Limits;
use crate::tree::{Document, NodeId};

/// Describes nodes until their paths and XML reach a bound. Nested nodes repeat each other's, so a small document
/// can have a listing of its size times its depth.
pub(super) struct Listing<'a> {
    doc: &'a Document,
    bytes_left: Option<usize>,
}

impl<'a> Listing<'a> {
    pub fn new(doc: &'a Document, limits: &Limits) -> Self {
        Self { doc, bytes_left: Some(limits.listing_bytes_max) }
    }

    pub fn id(&self, node: NodeId) -> NodeRef {
        NodeRef { node: self.doc.public_id(node), path: None, xml: None }
    }

    pub fn describe(&mut self, node: NodeId, include_xml: bool) -> NodeRef {
        let Some(left) = self.bytes_left else { return self.id(node) };
        let (path, xml) = (self.doc.path(node), include_xml.then(|| self.doc.to_xml(node)));
        self.bytes_left = left.checked_sub(path.len() + xml.as_ref().map_or(0, String::len));
        if self.is_cut() { self.id(node) } else { NodeRef { path: Some(path), xml, ..self.id(node) } }
    }

    pub fn is_cut(&self) -> bool {
        self.bytes_left.is_none()
    }

    pub fn check_whole(&self) -> Result<()> {
        if self.is_cut() {
            refuse!(TooLarge, "the nodes' paths and XML exceed listing_bytes_max; lower `limit`");
        }
        Ok(())
    }
}
