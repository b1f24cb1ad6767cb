//! The edits that a patch is made of.

use serde::{Deserialize, Serialize};

/// One step of a patch.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Edit {
    /// What to do.
    #[serde(flatten)]
    pub action: Action,
    /// The one node to do it to.
    #[serde(flatten)]
    pub target: Target,
}

/// The node that an [`Edit`] applies to.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// A pattern that selects exactly one node.
    At(String),
    /// An id from an event or a query.
    Node(u64),
}

/// What an [`Edit`] does.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "edit", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// Adds nodes in or beside the target.
    Insert {
        /// Read in the new parent's namespace scope.
        xml: String,
        /// Where they go.
        position: Position,
    },
    /// Removes the target with all inside it.
    Delete,
    /// Removes the target and puts new nodes in its place.
    Replace {
        /// Read in the parent's namespace scope.
        xml: String,
    },
    /// Sets a value, adding an attribute that is absent. An element's whole content becomes this text.
    Set {
        /// Plain text, not markup.
        value: String,
    },
    /// Renames an element or attribute.
    Rename {
        /// The new name, with a prefix or without.
        name: String,
    },
    /// Puts a new element between the target and its parent.
    Wrap {
        /// The new element's name.
        name: String,
    },
    /// Removes an element and keeps its children.
    Unwrap,
}

/// Where [`Action::Insert`] puts new nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Position {
    /// After the target's children.
    #[default]
    Append,
    /// Before the target's children.
    Prepend,
    /// Before the target.
    Before,
    /// After the target.
    After,
}

impl Edit {
    /// An edit of the node that the pattern `at` selects.
    pub fn at(at: impl Into<String>, action: Action) -> Self {
        Self { action, target: Target::At(at.into()) }
    }

    /// An edit of the node with this id, from an event or a query.
    pub fn node(id: u64, action: Action) -> Self {
        Self { action, target: Target::Node(id) }
    }

    /// Adds `xml` after the children of the node that `at` selects.
    pub fn append(at: impl Into<String>, xml: impl Into<String>) -> Self {
        Self::at(at, Action::Insert { xml: xml.into(), position: Position::Append })
    }

    /// Sets the value of the node that `at` selects.
    pub fn set(at: impl Into<String>, value: impl Into<String>) -> Self {
        Self::at(at, Action::Set { value: value.into() })
    }

    /// Removes the node that `at` selects.
    pub fn delete(at: impl Into<String>) -> Self {
        Self::at(at, Action::Delete)
    }
}
