//! What the operating system says of the time, of disks and of this process. Where it says nothing, nothing is taken to be short.

#[cfg(unix)]
pub(crate) use self::unix::*;
#[cfg(not(unix))]
pub(crate) use self::unknown::*;
use crate::agenda::Micros;
use crate::engine::times::micros_of;

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::MetadataExt;
    use std::path::Path;

    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    pub fn free_bytes(folder: &Path) -> u64 {
        let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0);
        disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// Less than its length if it has holes.
    pub fn bytes_taken_by(file: &Path) -> u64 {
        file.metadata().map_or(0, |file| file.blocks() * 512)
    }

    pub fn resident_bytes() -> u64 {
        let figures = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
        let pages: u64 = figures.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or(0);
        pages * rustix::param::page_size() as u64
    }

    /// Says whether they were allowed before.
    #[cfg(target_os = "linux")]
    pub fn allow_huge_pages(is_allowed: bool) -> bool {
        let were_allowed = rustix::thread::transparent_huge_pages_are_disabled() == Ok(false);
        let _ = rustix::thread::disable_transparent_huge_pages(!is_allowed);
        were_allowed
    }

    #[cfg(not(target_os = "linux"))]
    pub fn allow_huge_pages(_: bool) -> bool {
        false
    }

    pub fn address_bytes_max() -> Option<u64> {
        [Resource::As, Resource::Data].into_iter().filter_map(|limit| getrlimit(limit).current).min()
    }

    /// Raises the limit on open files towards `wanted`, and returns what it is then.
    pub fn ask_for_open_files(wanted: u64) -> u64 {
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let raised = Some(maximum.map_or(wanted, |maximum| maximum.min(wanted)));
        if current.is_some() && current < raised {
            let _ = setrlimit(Resource::Nofile, Rlimit { current: raised, maximum });
        }
        getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
    }
}

#[cfg(not(unix))]
mod unknown {
    use std::path::Path;

    pub fn free_bytes(_: &Path) -> u64 {
        u64::MAX
    }

    pub fn bytes_taken_by(file: &Path) -> u64 {
        file.metadata().map_or(0, |file| file.len())
    }

    pub fn resident_bytes() -> u64 {
        0
    }

    pub fn allow_huge_pages(_: bool) -> bool {
        false
    }

    pub fn address_bytes_max() -> Option<u64> {
        None
    }

    pub fn ask_for_open_files(wanted: u64) -> u64 {
        wanted
    }
}

/// In whole milliseconds.
pub(crate) fn now() -> Micros {
    micros_of(std::time::SystemTime::now()).map_or(1, |micros| (micros - micros % 1000).max(1))
}
