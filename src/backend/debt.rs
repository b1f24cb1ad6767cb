//! When to take a snapshot.

/// The bytes that have been stored since the last snapshot, and that the next one would make needless.
pub(super) struct SnapshotDebt {
    bytes: u64,
    bytes_max: u64,
}

impl SnapshotDebt {
    /// The bound grows with the last snapshot, so that taking snapshots stays a small share of the work.
    pub fn new(bytes_min: u64, snapshot_bytes: u64) -> Self {
        Self { bytes: 0, bytes_max: bytes_min.max(snapshot_bytes) }
    }

    pub fn add(&mut self, bytes: usize) {
        self.bytes += bytes as u64;
    }

    /// And it stays so until a snapshot has been stored.
    pub fn make_due(&mut self) {
        self.bytes = self.bytes.max(self.bytes_max);
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn is_due(&self) -> bool {
        self.bytes >= self.bytes_max
    }
}
