//! The parts of a command's meaning that change from version to version.

use super::identity::Identify;
use crate::error::Result;
use crate::limits::Limits;
use crate::tree::{Document, Transaction};
use crate::xpath::{Dialect, Parsed};

/// A store of format 1 holds commands, and replays them under the rules that they were written under.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    /// Which patterns are legal, and what they mean.
    pub parse: fn(&str, Dialect<'_>, &Limits) -> Result<Parsed>,
    /// Which nodes of a stored document become those of a new snapshot.
    pub apply_snapshot: fn(&mut Transaction<'_>, &Document, &Identify) -> Result<()>,
}
