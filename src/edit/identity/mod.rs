//! What tells an element from its siblings: a declared identity, a strong id, or else a key found in the data.

mod clues;
mod declared;
mod details;
mod drift;
mod evidence;
mod key;
mod leftovers;
mod lone;
mod pairs;
mod records;
mod search;
mod strong;

pub(super) use clues::{Clues, Form, Naming, is_about, names_the_message, subject_of};
pub(super) use declared::Declared;
pub(crate) use declared::Identify;
pub(super) use details::{Detail, details};
pub(super) use lone::is_same_lone_element;
pub(super) use pairs::{List, Pairs, Versions};
pub(super) use search::{pair_by_data, pair_moved_by_key};
pub(super) use strong::{StrongId, strong_id};
