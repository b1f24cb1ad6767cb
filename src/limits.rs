//! Every bound that the engine enforces.

use serde::{Deserialize, Serialize};

/// Bounds on input and work. Past one of them a command is refused with [`Code::TooLarge`](crate::Code::TooLarge).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of one document, as sent and as grown by edits.
    pub document_bytes_max: usize,
    /// Levels of nested elements.
    pub depth_max: usize,
    /// Bytes that entities and attribute defaults may add to a document, beyond doubling it.
    pub entity_bytes_max: usize,
    /// Bytes of one pattern.
    pub pattern_bytes_max: usize,
    /// Levels of nested predicates, parentheses, calls and operators in a pattern.
    pub pattern_depth_max: usize,
    /// Edits in one patch.
    pub edits_max: usize,
    /// Subscriptions in force.
    pub subscriptions_max: usize,
    /// Steps of evaluation that one command may spend on a query, on its targets, or on one part of a subscription.
    /// Twenty passes over the document are allowed on top, so only work that grows faster than the document runs out.
    pub work_steps_max: u64,
    /// Bytes of paths and XML in one reply or event. A reply beyond it is refused; an event lists further nodes by id alone.
    pub listing_bytes_max: usize,
    /// Writes for which a retry key is remembered.
    pub keys_max: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            document_bytes_max: 256 << 20,
            depth_max: 10_000,
            entity_bytes_max: 8 << 20,
            pattern_bytes_max: 128 << 10,
            pattern_depth_max: 64,
            edits_max: 100_000,
            subscriptions_max: 5_000_000,
            work_steps_max: 10_000_000,
            listing_bytes_max: 512 << 20,
            keys_max: 100_000,
        }
    }
}
