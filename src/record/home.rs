//! Spreads documents over partitions or threads.

use super::facts::Topic;

/// Fixed for good: stored data is laid out by it.
pub(crate) fn home_of(doc: &str, count: usize) -> usize {
    ((u64::from(crc32fast::hash(doc.as_bytes()).wrapping_mul(0x9E37_79B1)) * count as u64) >> 32) as usize
}

impl Topic {
    /// The partition that stores the note under this key.
    pub fn home_of(self, key: &str, partitions: usize) -> usize {
        match self {
            Self::DeliveredThrough => key.parse().unwrap_or(0),
            _ => home_of(key, partitions),
        }
    }
}
