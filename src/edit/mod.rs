//! JSON edits, XML patches and whole new snapshots, all lowered to the tree's primitives.

mod apply;
mod dash;
mod diff;
mod each;
mod namespaces;
mod pairing;
mod rules;
mod splice;
mod target;
mod vocabulary;
mod xml_patch;

pub(crate) use apply::apply_edits;
pub(crate) use diff::apply_snapshot;
pub(crate) use rules::Rules;
pub use vocabulary::{Action, Edit, Position, Target};
pub(crate) use xml_patch::apply_xml_patch;
