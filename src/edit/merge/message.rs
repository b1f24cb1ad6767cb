//! A partial document, and what NETCONF's `operation` attribute asks for its elements (RFC 6241, 7.2).

use crate::edit::transplant::Transplant;
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId};
use crate::xml::{QName, trim_space};

const NETCONF_URI: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Merge,
    Replace,
    Create,
    Delete,
    Remove,
}

#[derive(Clone, Copy)]
pub(super) struct Message<'a>(pub &'a Document);

/// Without NETCONF's namespace, it is an attribute like any other.
pub(crate) fn warning_of_plain_operation(message: &Document) -> Option<String> {
    let is_meant = |&node: &NodeId| matches!(message.value(node), "replace" | "create" | "delete" | "remove");
    let plain =
        message.descendants(NodeId::ROOT).filter_map(|node| message.attribute(node, "operation", "")).find(is_meant)?;
    Some(format!(
        "{} is stored as an attribute; as an operation, it needs a prefix for {NETCONF_URI}",
        quoted(&message.path(plain))
    ))
}

impl Message<'_> {
    pub fn operation(self, element: NodeId) -> Result<Option<Operation>> {
        let Some(attribute) = self.0.attribute(element, "operation", NETCONF_URI) else { return Ok(None) };
        Ok(Some(match trim_space(self.0.value(attribute)) {
            "merge" => Operation::Merge,
            "replace" => Operation::Replace,
            "create" => Operation::Create,
            "delete" => Operation::Delete,
            "remove" => Operation::Remove,
            other => refuse!(
                BadEdit,
                "`operation` is merge, replace, create, delete or remove, not {} as on {}",
                quoted(other),
                self.place(element)
            ),
        }))
    }

    /// For an error.
    pub fn place(self, element: NodeId) -> String {
        format!("{} of the message", quoted(&self.0.path(element)))
    }

    /// Nothing inside a new element exists yet.
    pub fn check_new_content(self, top: NodeId) -> Result<()> {
        for element in self.0.descendants(top).filter(|&node| self.0.kind(node) == Kind::Element) {
            if self.operation(element)? == Some(Operation::Delete) {
                refuse!(NoTarget, "{} cannot be deleted, since what it is in is new", self.place(element));
            }
        }
        Ok(())
    }

    /// NETCONF sends as `config` what it reads as `data`.
    pub fn has_root_like(self, root: NodeId, stored: QName<'_>) -> bool {
        let sent = self.0.name(root);
        let is_datastore = |name: QName<'_>| name.uri == NETCONF_URI && matches!(name.local, "config" | "data");
        (sent.local, sent.uri) == (stored.local, stored.uri) || (is_datastore(sent) && is_datastore(stored))
    }
}

impl Transplant for Message<'_> {
    fn source(&self) -> &Document {
        self.0
    }

    fn keeps(&self, node: NodeId) -> bool {
        let name = || self.0.name(node);
        match self.0.kind(node) {
            Kind::Attribute => (name().local, name().uri) != ("operation", NETCONF_URI),
            Kind::Namespace => name().local.is_empty() || self.0.value(node) != NETCONF_URI,
            Kind::Element => !matches!(self.operation(node), Ok(Some(Operation::Remove))),
            _ => true,
        }
    }
}
