//! How long to wait before the next try.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::collections::keyed_hash;

/// Between 0 and 1.
pub(super) fn random_share() -> f64 {
    static DRAWS: AtomicU64 = AtomicU64::new(0);
    (keyed_hash(DRAWS.fetch_add(1, Ordering::Relaxed)) >> 11) as f64 / (1u64 << 53) as f64
}

/// Up to a tenth more or less, so that what started together drifts apart.
pub(super) fn with_jitter(pause: Duration) -> Duration {
    pause.mul_f64(0.9 + 0.2 * random_share())
}

/// `first` after one failure, and twice as long after each further one.
pub(super) fn back_off(failures: u32, first: Duration, longest: Duration) -> Duration {
    with_jitter(first.saturating_mul(1 << failures.saturating_sub(1).min(30)).min(longest))
}
