//! JSON edits, XML patches, partial messages and whole new snapshots, all lowered to the tree's primitives.

mod apply;
mod dash;
mod each;
mod identity;
mod merge;
mod namespaces;
mod rules;
mod snapshot;
mod splice;
mod target;
mod transplant;
mod vocabulary;
mod xml_patch;

pub(crate) use apply::apply_edits;
pub(crate) use identity::Identify;
pub(crate) use merge::{apply_merge, warning_of_plain_operation};
pub(crate) use rules::Rules;
pub(crate) use snapshot::apply_snapshot;
pub use vocabulary::{Action, Edit, Position, Target};
pub(crate) use xml_patch::apply_xml_patch;
