//! Large records and events, each in a file of its own that the database refers to.
//!
//! The thread that made one writes it, so it holds up no commit. The database would also take a power of two for it, and
//! keep that room. A file counts once a commit names it; any other is removed at the next start.

use std::fs::{self, File};
use std::io::{self, Write};

use anyhow::{Context, ensure};

use super::folder::Folder;
use crate::collections::Set;

/// What is longer is attached.
pub(super) const INLINE_BYTES_MAX: usize = 256 << 10;

const PREFIX: &str = "part-";

/// A name is `part-`, something unique, the length and the CRC-32, joined by dashes.
fn length_and_checksum(name: &str) -> Option<(u64, u32)> {
    let mut fields = name.strip_prefix(PREFIX)?.split('-').skip(1);
    Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?))
}

pub(super) fn length_of(name: &str) -> u64 {
    length_and_checksum(name).map_or(0, |(length, _)| length)
}

/// Writes to disk a piece at a time. A commit's own sync may have to wait for all that is unsynced.
pub(super) fn write_paced(file: &mut File, bytes: &[u8]) -> io::Result<()> {
    const PIECE_BYTES: usize = 4 << 20;
    bytes.chunks(PIECE_BYTES).try_for_each(|piece| file.write_all(piece).and_then(|()| file.sync_data()))
}

impl Folder {
    /// Returns the name once the file is on disk.
    pub(super) fn attach(&self, bytes: &[u8]) -> anyhow::Result<String> {
        let name = format!("{PREFIX}{}-{}-{}", nuid::next(), bytes.len(), crc32fast::hash(bytes));
        let path = self.path.join(&name);
        let written = File::create(&path).and_then(|mut file| write_paced(&mut file, bytes)).and_then(|()| self.sync());
        written.inspect_err(|_| drop(fs::remove_file(&path))).with_context(|| format!("cannot write {path:?}"))?;
        Ok(name)
    }

    pub(super) fn read_attachment(&self, name: &str) -> anyhow::Result<Vec<u8>> {
        let bytes = fs::read(self.path.join(name))?;
        ensure!(
            length_and_checksum(name) == Some((bytes.len() as u64, crc32fast::hash(&bytes))),
            "a checksum does not match"
        );
        Ok(bytes)
    }

    /// One that stays is removed at the next start.
    pub(super) fn remove_attachments(&self, names: impl IntoIterator<Item = String>) {
        names.into_iter().for_each(|name| drop(fs::remove_file(self.path.join(name))));
    }

    pub(super) fn keep_only_attachments(&self, named: &Set<String>) -> io::Result<()> {
        let names = fs::read_dir(&self.path)?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        self.remove_attachments(names.filter(|name| name.starts_with(PREFIX) && !named.contains(name)));
        Ok(())
    }
}
