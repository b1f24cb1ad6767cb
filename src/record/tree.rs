//! Documents and their edits. A node is named by its slot, which is the lower half of its id.

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

/// Prefix, local name and namespace.
pub(crate) type Name = [CompactString; 3];

/// An element's name and the name of its attribute of type ID, as the DTD spells them.
pub(crate) type IdAttribute = (Box<str>, Box<str>);

/// A document with its node ids, and with what decides the ids of its next nodes.
#[derive(Serialize, Deserialize)]
pub(crate) struct Tree {
    pub slots: u32,
    /// Slot and generation, in the order of reuse. A slot that is neither here nor among the nodes is used up.
    pub vacant: Vec<(u32, u32)>,
    /// Without the document node.
    pub nodes: Nodes,
    pub id_attributes: Vec<IdAttribute>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Nodes {
    pub names: Vec<Name>,
    /// In document order.
    pub list: Vec<Node>,
    /// The nodes' values, end to end.
    pub text: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Node {
    /// From the slot of the node before. These are mostly small, and so are stored in few bytes.
    pub slot_step: i32,
    pub generation: u32,
    /// How many ancestors it has.
    pub depth: u32,
    pub kind: u8,
    /// Among [`Nodes::names`].
    pub name: u32,
    pub value_bytes: u32,
}

/// One step of an edit. Nodes that have no parent after the last one are freed.
#[derive(Serialize, Deserialize)]
pub(crate) enum Primitive {
    /// Subtrees that have no parent yet.
    Create(Nodes),
    Attach {
        node: u32,
        parent: u32,
        before: Option<u32>,
    },
    Detach {
        node: u32,
    },
    SetValue {
        node: u32,
        value: CompactString,
    },
    Rename {
        node: u32,
        name: Name,
    },
    SetIdAttributes(Vec<IdAttribute>),
}
