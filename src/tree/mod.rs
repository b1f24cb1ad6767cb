//! The arena document, its indexes, and the few primitives through which every edit goes.
//!
//! Indexes are built on first use and kept up from then on. They never change an answer.

mod append;
mod build;
mod change;
mod document;
mod keyed;
mod kind;
mod lists;
mod load;
mod names;
mod node;
mod observer;
mod order;
mod packed;
mod partial;
mod rank_list;
mod redo;
mod repeats;
mod siblings;
mod sources;
mod stored;
mod test;
mod text;
mod values;
mod walk;
mod write;

pub(crate) use build::Builder;
pub(crate) use change::{Journal, Place, Tops, Transaction};
pub(crate) use document::Document;
pub(crate) use kind::Kind;
pub(crate) use lists::Role;
pub(crate) use names::Word;
pub(crate) use node::NodeId;
pub(crate) use observer::Observer;
pub(crate) use packed::{Held, Readable};
pub(crate) use partial::{Interest, PartialReader};
pub(crate) use siblings::WIDE;
pub(crate) use test::{Kinds, Matcher, NodeTest};
pub(crate) use values::{ValueKey, format_number, number_of_score, parse_number, score_of};
pub(crate) use walk::Visit;
