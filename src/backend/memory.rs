//! Keeps the process within `--memory-max`.
//!
//! What counts is the resident memory as the system reports it, since that is what gets a process killed. Documents and
//! subscriptions may grow until it reaches 75% of the maximum. The rest is for requests under way and their replies.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use super::system::{address_bytes_max, allow_huge_pages, resident_bytes};
use super::threads::lock;
use crate::engine::Shortage;
use crate::error::{Code, Error, Result, refuse};

/// Less than this is not worth asking for.
const SMALL_BYTES: usize = 64 << 10;
/// For small decisions, a reading of the resident memory is used for this long.
const READING_AGE_MAX: Duration = Duration::from_millis(2);
const PURGE_INTERVAL_MIN: Duration = Duration::from_millis(2);
/// Huge pages make large documents quicker, but the part of them that is unused can reach hundreds of megabytes.
const HUGE_PAGES_FROM_MAX_BYTES: u64 = 4 << 30;
/// They would also make an empty service 40% larger, so it does without them until it has grown to this size.
const HUGE_PAGES_FROM_RESIDENT_BYTES: u64 = 32 << 20;

/// It is the process's, and so is this.
static BYTES_MAX: AtomicU64 = AtomicU64::new(u64::MAX);
static RESERVED: AtomicU64 = AtomicU64::new(0);
/// The allocator may keep what removed documents had, and use it for the next ones.
static REUSABLE: AtomicU64 = AtomicU64::new(0);
static UNREAD_REPLIES: AtomicUsize = AtomicUsize::new(0);
static AWAITS_HUGE_PAGES: AtomicBool = AtomicBool::new(false);

pub(crate) fn set_max(bytes: u64) {
    let were_allowed = allow_huge_pages(false);
    AWAITS_HUGE_PAGES.store(were_allowed && bytes >= HUGE_PAGES_FROM_MAX_BYTES, Relaxed);
    BYTES_MAX.store(bytes, Relaxed);
}

pub(crate) fn max() -> u64 {
    BYTES_MAX.load(Relaxed)
}

/// Nine tenths of what the cgroup or the machine has. Of a limit on the address space it is half, since stacks and the
/// allocator reserve more than they use.
pub(crate) fn default_max() -> u64 {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let physical = physical_bytes(read).map(|bytes| bytes / 10 * 9);
    address_bytes_max().map(|bytes| bytes / 2).into_iter().chain(physical).min().unwrap_or(u64::MAX)
}

/// The least of the machine's memory and the limits of the process's cgroup and those above it.
fn physical_bytes(read: impl Fn(&str) -> String) -> Option<u64> {
    let total = read("/proc/meminfo").split_whitespace().nth(1).and_then(|kibibytes| kibibytes.parse::<u64>().ok());
    let mut bounds = Vec::from_iter(total.map(|kibibytes| kibibytes << 10));
    for line in read("/proc/self/cgroup").lines() {
        let (root, file, path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => ("/sys/fs/cgroup", "memory.max", path),
            [_, "memory", path] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", path),
            _ => continue,
        };
        for group in std::path::Path::new(path).ancestors() {
            let folder = group.to_string_lossy();
            bounds.extend(read(&format!("{root}{}/{file}", folder.trim_end_matches('/'))).trim().parse::<u64>());
        }
    }
    bounds.into_iter().min()
}

struct Reading {
    bytes: u64,
    at: Instant,
    purged_at: Instant,
}

/// Above `enough`, it is read again after the allocator has given back what it only keeps for later.
fn resident_unless_below(enough: u64) -> u64 {
    static READING: LazyLock<Mutex<Reading>> = LazyLock::new(|| {
        Mutex::new(Reading { bytes: resident_bytes(), at: Instant::now(), purged_at: Instant::now() })
    });
    let mut reading = lock(&READING);
    if reading.at.elapsed() > READING_AGE_MAX {
        (reading.bytes, reading.at) = (resident_bytes(), Instant::now());
        if reading.bytes > HUGE_PAGES_FROM_RESIDENT_BYTES && AWAITS_HUGE_PAGES.swap(false, Relaxed) {
            allow_huge_pages(true);
        }
    }
    if reading.bytes > enough && reading.purged_at.elapsed() > PURGE_INTERVAL_MIN {
        return_free_pages();
        *reading = Reading { bytes: resident_bytes(), at: Instant::now(), purged_at: Instant::now() };
    }
    reading.bytes
}

pub(crate) fn resident() -> u64 {
    resident_unless_below(u64::MAX)
}

/// mimalloc keeps free pages for a second. Under a load of large requests, that can be most of the resident memory.
#[expect(unsafe_code, reason = "the allocator has no other way to ask for it")]
fn return_free_pages() {
    // SAFETY: `mi_collect` has no preconditions, and any thread may call it at any time. It frees no block in use.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// How much more documents and subscriptions may take.
pub(crate) fn room_to_grow() -> u64 {
    let bound = max() / 4 * 3;
    (bound + REUSABLE.load(Relaxed)).saturating_sub(resident_unless_below(bound / 8 * 7))
}

/// For a store that is being read.
pub(crate) fn check_store_fits() -> Result<()> {
    if resident_unless_below(max() / 4 * 3) > max() {
        refuse!(
            TooLarge,
            "the store does not fit in {} of memory; raise --memory-max, or what the process may use",
            bytesize::ByteSize(max())
        );
    }
    Ok(())
}

/// Documents have grown by so much, or shrunk.
pub(crate) fn note_growth(bytes: i64) {
    if bytes != 0 {
        REUSABLE.update(Relaxed, Relaxed, |reusable| reusable.saturating_add_signed(-bytes).min(max() / 10));
    }
}

/// Memory that is about to be used. It counts as used until this is dropped.
#[derive(Default)]
pub(crate) struct Reservation(u64);

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.0 > 0 {
            RESERVED.fetch_sub(self.0, Relaxed);
        }
    }
}

pub(crate) fn reserve(bytes: usize) -> Result<Reservation> {
    if bytes < SMALL_BYTES || max() == u64::MAX {
        return Ok(Reservation::default());
    }
    let (reservation, of_others) = (Reservation(bytes as u64), RESERVED.fetch_add(bytes as u64, Relaxed));
    let resident = resident_unless_below((max() / 4 * 3).saturating_sub(of_others.saturating_add(bytes as u64)));
    match max().checked_sub(resident.saturating_add(bytes as u64)) {
        None => Err(Shortage::Memory.refusal()),
        Some(room) if room < of_others => Err(Error::new(
            Code::Busy,
            "other requests are using the memory that this needs (memory_max); retry shortly",
        )),
        Some(_) => Ok(reservation),
    }
}

/// For input that arrives piece by piece: refuses unless what has come so far would fit twice more, as it must to be
/// read and stored.
pub(crate) fn check_input(bytes_so_far: usize) -> Result<()> {
    const UNCHECKED_BYTES: usize = 1 << 20;
    if bytes_so_far < UNCHECKED_BYTES { Ok(()) } else { reserve(bytes_so_far.saturating_mul(2)).map(drop) }
}

/// What all replies may take that have been made, and not yet read.
fn unread_bytes_max() -> usize {
    (max() / 8).min(1 << 30) as usize
}

/// A reply's share of [`unread_bytes_max`].
#[derive(Default)]
pub(crate) struct Unread(usize);

impl Unread {
    /// A small reply always fits, and so does one of any size while there is no other.
    pub fn hold(bytes: usize) -> Result<Self> {
        if bytes < SMALL_BYTES {
            return Ok(Self(0));
        }
        let (held, of_others) = (Self(bytes), UNREAD_REPLIES.fetch_add(bytes, Relaxed));
        if of_others > 0 && of_others + bytes > unread_bytes_max() {
            let message =
                "large replies that have not been read yet take all that they may (memory_max); retry shortly";
            return Err(Error::new(Code::Busy, message));
        }
        Ok(held)
    }

    /// For what cannot be refused any more.
    pub fn count(bytes: usize) -> Self {
        UNREAD_REPLIES.fetch_add(bytes, Relaxed);
        Self(bytes)
    }

    /// Whoever can wait with making more replies should.
    pub fn is_crowded() -> bool {
        UNREAD_REPLIES.load(Relaxed) > unread_bytes_max() / 2
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if self.0 > 0 {
            UNREAD_REPLIES.fetch_sub(self.0, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_the_machine_and_of_any_enclosing_cgroup_counts() {
        let bytes_with = |files: &[(&str, &str)]| {
            physical_bytes(|path| match files.iter().find(|(name, _)| *name == path) {
                None if path == "/proc/meminfo" => "MemTotal:   1000 kB\nMemFree: 5 kB".into(),
                found => found.map_or("", |(_, text)| text).into(),
            })
        };
        let second = ("/proc/self/cgroup", "0::/a/b\n");
        assert_eq!(bytes_with(&[second, ("/sys/fs/cgroup/a/b/memory.max", "max\n")]), Some(1_024_000));
        let nested = [second, ("/sys/fs/cgroup/a/b/memory.max", "900\n"), ("/sys/fs/cgroup/a/memory.max", "700\n")];
        assert_eq!(bytes_with(&nested), Some(700));
        assert_eq!(bytes_with(&[second, ("/sys/fs/cgroup/memory.max", "600\n")]), Some(600));
        let first = ("/proc/self/cgroup", "5:cpu:/x\n4:memory:/c\n");
        assert_eq!(bytes_with(&[first, ("/sys/fs/cgroup/memory/c/memory.limit_in_bytes", "500\n")]), Some(500));
    }
}
