//! Watches the disk, and keeps a little of it for when it is full: removals must be written too.

use std::fs::{self, File};
use std::io::Write;

use anyhow::ensure;

use super::folder::Folder;
use crate::backend::system;
use crate::collections::keyed_hash;

const RESERVE: &str = "reserve";
const RESERVE_BYTES: u64 = 2 << 20;
/// With less than this, the disk counts as full.
const FREE_BYTES_MIN: u64 = 1 << 20;

impl Folder {
    pub(super) fn free_bytes(&self) -> u64 {
        system::free_bytes(&self.path)
    }

    /// What writes may use of `free` bytes.
    pub(super) fn usable(free: u64) -> u64 {
        free.saturating_sub(FREE_BYTES_MIN)
    }

    /// Fails while the disk is full, and the reserve is then given up.
    pub(super) fn keep_reserve(&self, free: u64) -> anyhow::Result<()> {
        let path = self.path.join(RESERVE);
        let is_there = fs::metadata(&path).is_ok_and(|file| file.len() == RESERVE_BYTES);
        let keep = || {
            ensure!(
                free >= if is_there { FREE_BYTES_MIN } else { RESERVE_BYTES + 2 * FREE_BYTES_MIN },
                "its disk is full"
            );
            if !is_there {
                // Not zeros, which some file systems do not store.
                let noise: Vec<_> = (0..RESERVE_BYTES / 8).map(keyed_hash).flat_map(u64::to_le_bytes).collect();
                File::create(&path).and_then(|mut file| file.write_all(&noise).and_then(|()| file.sync_all()))?;
            }
            Ok(())
        };
        keep().inspect_err(|_| self.give_up_reserve())
    }

    pub(super) fn give_up_reserve(&self) {
        let _ = fs::remove_file(self.path.join(RESERVE));
    }
}
