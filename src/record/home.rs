//! Spreads documents over partitions or threads.

/// Fixed for good: stored data is laid out by it.
pub(crate) fn home_of(doc: &str, count: usize) -> usize {
    ((u64::from(crc32fast::hash(doc.as_bytes()).wrapping_mul(0x9E37_79B1)) * count as u64) >> 32) as usize
}
