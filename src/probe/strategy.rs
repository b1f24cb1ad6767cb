//! NodeMatch or PathMatch.

use serde::{Deserialize, Serialize};

use crate::twig::{Key, Slot};

/// Which nodes keep probes. Both give the same answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// The nodes that a step names, and those between them: a delete reads one probe.
    #[default]
    PathMatch,
    /// Only the nodes that a step names: less memory, but a delete searches what it removes.
    NodeMatch,
}

impl Strategy {
    /// Whether nodes that no step names keep such an edge too, if anyone reads it.
    #[inline]
    pub(crate) fn keeps_between(self, edge: Key) -> bool {
        self == Self::PathMatch && edge.slot() == Slot::Descendants
    }
}
