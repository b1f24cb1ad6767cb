//! Turns a stored document into a new snapshot of it with few changes, so that what stays keeps its ids and probes.
//!
//! First the elements of both versions are paired, from the root down and then across parents. Only then is the stored
//! document changed.

mod alignment;
mod apply;
mod children;
mod digest;
mod likeness;
mod matching;
mod moves;
mod roles;
mod siblings;

use self::children::ChildLists;
use self::matching::Matching;
use super::identity::{Identify, Versions};
use crate::error::Result;
use crate::tree::{Document, Transaction};

/// `new` must be as it was parsed.
pub(crate) fn apply_snapshot(tx: &mut Transaction<'_>, new: &Document, identify: &Identify) -> Result<()> {
    let child_lists = ChildLists::default();
    let matched = Matching::new(Versions { old: tx.doc(), new }, &child_lists, identify, tx.limits()).run()?;
    apply::apply(tx, new, &child_lists, &matched)
}
