//! How far a write may let its document grow, given the memory, the disk and the token's quota.

use crate::backend::memory::{self, Reservation};
use crate::backend::request::Request;
use crate::engine::{Changes, Command, Deputy, Shortage};
use crate::error::Result;

/// What a write knows of the room that there is, from when it starts.
pub(super) struct Allowance {
    /// The size that the token's quota leaves for this document.
    pub quota: Option<u64>,
    /// The bytes that are free on the disk, and those of them that the next snapshot needs.
    pub disk: Option<(u64, u64)>,
}

impl Allowance {
    /// Has the deputy refuse to grow its document too far. Refuses at once what there is no room to try.
    pub fn impose(self, request: &Request, deputy: &mut Deputy) -> Result<Reservation> {
        /// A document's memory, with its indexes and probes, is rarely more than so many times its size.
        const MEMORY_PER_BYTE: u64 = 3;
        let size = deputy.size();
        let xml = match request.command() {
            Some(Command::Put(put)) => &put.xml,
            Some(Command::Patch(patch)) => match (&patch.merge, &patch.changes) {
                (Some(xml), _) | (None, Changes::XmlPatch(xml)) => xml,
                (None, Changes::Edits(_)) => "",
            },
            Some(Command::Get { .. }) => return memory::reserve(size),
            _ => return Ok(Reservation::default()),
        };
        let (bytes, is_stored) = (request.bytes(), request.is_write());
        let disk = self.disk.filter(|_| is_stored);
        if disk.is_some_and(|(free, _)| free < bytes as u64) {
            return Err(Shortage::Disk.refusal());
        }
        // What is added is written to the log, and then to a snapshot.
        let on_disk = disk.map(|(free, for_snapshot)| size as u64 + free.saturating_sub(for_snapshot) / 2);
        let bounds = [
            (self.quota.map(|quota| quota.max(size as u64)), Shortage::Quota),
            (Some(size as u64 + memory::room_to_grow() / MEMORY_PER_BYTE), Shortage::Memory),
            (on_disk, Shortage::Disk),
        ];
        let bounds = bounds.into_iter().filter_map(|(bound, shortage)| Some((usize::try_from(bound?).ok()?, shortage)));
        deputy.limit_size(bounds.min_by_key(|&(bound, _)| bound));
        memory::reserve(working_bytes(bytes, xml))
    }
}

/// What a request needs while it runs: its text and nodes as a tree, as a record, and as that record's bytes.
fn working_bytes(bytes: usize, xml: &str) -> usize {
    const BYTES_PER_NODE: usize = 48;
    const COUNTED_FROM_BYTES: usize = 16 << 10;
    let marks = |mark| memchr::memchr_iter(mark, xml.as_bytes()).count();
    let nodes = if xml.len() < COUNTED_FROM_BYTES { bytes / 16 } else { marks(b'<') + marks(b'=') };
    3 * bytes + BYTES_PER_NODE * nodes
}
