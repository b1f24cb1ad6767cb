//! When to take a snapshot.

use std::time::Duration;

/// What a recovery would have to replay, and whether that calls for a snapshot.
pub(crate) struct SnapshotDebt {
    bytes: u64,
    time: Duration,
    bytes_max: u64,
    time_max: Duration,
}

impl SnapshotDebt {
    /// Both bounds grow with the last snapshot, so that taking snapshots stays a small share of the work.
    pub fn new(bytes_min: u64, snapshot_bytes: u64, bytes: u64) -> Self {
        let time_max = Duration::from_secs(5.max(snapshot_bytes / (20 << 20)));
        Self { bytes, time: Duration::ZERO, bytes_max: bytes_min.max(snapshot_bytes), time_max }
    }

    pub fn add(&mut self, bytes: usize, time: Duration) {
        self.bytes += bytes as u64;
        self.time += time;
    }

    pub fn is_none(&self) -> bool {
        self.bytes == 0
    }

    pub fn is_due(&self) -> bool {
        self.bytes >= self.bytes_max || self.time >= self.time_max
    }
}
