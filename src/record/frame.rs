//! Records as bytes. Each is its length in 8 bytes, its CRC-32 in 4, and itself in postcard's encoding, so that
//! snapshots and logs can be joined end to end.

use serde::Deserialize;

use super::facts::Record;
use crate::error::{Code, Error, Result, refuse};

/// Of everything that is stored. A build reads its own version and all earlier ones.
pub(crate) const FORMAT_VERSION: u32 = 2;

const HEADER_BYTES: usize = 12;

/// Refuses data that a later build wrote.
pub(crate) fn check_format(version: u32) -> Result<()> {
    if version > FORMAT_VERSION {
        refuse!(
            BadRequest,
            "its format version is {version}, and this twigwatch reads up to {FORMAT_VERSION}; run a newer one"
        );
    }
    Ok(())
}

/// Stored bytes are not what was written.
pub(crate) fn damaged(cause: impl Into<String>) -> Error {
    Error::new(Code::BadRequest, cause)
}

impl Record<'_> {
    pub fn append_to(&self, bytes: &mut Vec<u8>) {
        let start = bytes.len();
        bytes.extend([0; HEADER_BYTES]);
        postcard::to_io(self, &mut *bytes).expect("a record can be encoded");
        let (header, body) = bytes[start..].split_at_mut(HEADER_BYTES);
        header[..8].copy_from_slice(&(body.len() as u64).to_le_bytes());
        header[8..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
    }
}

/// One record, checked and not yet decoded.
pub(crate) struct Frame<'a>(&'a [u8]);

impl<'a> Frame<'a> {
    pub fn decode<T: Deserialize<'a>>(&self) -> Result<T> {
        postcard::from_bytes(self.0).map_err(|_| damaged("a record cannot be decoded"))
    }

    /// The document that a [`Record`] is about, read without the rest.
    pub fn document(&self) -> Option<&'a str> {
        const DOCUMENT: u32 = 1;
        postcard::from_bytes(self.0).ok().and_then(|(variant, id): (u32, &str)| (variant == DOCUMENT).then_some(id))
    }

    #[cfg(feature = "service")]
    fn home(&self, partitions: usize) -> Option<usize> {
        const NOTE: u32 = 5;
        if let Some(doc) = self.document() {
            return Some(super::home_of(doc, partitions));
        }
        let (variant, topic, key): (u32, super::Topic, &str) = postcard::from_bytes(self.0).ok()?;
        (variant == NOTE).then(|| topic.home_of(key, partitions))
    }
}

/// Adds whole records from the reader to `bytes`, until they are `bytes_min` long. Says whether it has added any.
#[cfg(feature = "service")]
pub(crate) fn read_frames(
    reader: &mut impl std::io::Read,
    bytes_min: usize,
    bytes: &mut Vec<u8>,
) -> std::io::Result<bool> {
    use std::io::Read;

    let start = bytes.len();
    while bytes.len() - start < bytes_min {
        let header = bytes.len();
        if reader.take(HEADER_BYTES as u64).read_to_end(bytes)? < HEADER_BYTES {
            break;
        }
        // A damaged length just leads to the end, where the record is found to be cut short.
        let length = u64::from_le_bytes(bytes[header..][..8].try_into().expect("these are 8 bytes"));
        bytes.reserve(length.min(1 << 30) as usize);
        reader.take(length).read_to_end(bytes)?;
    }
    Ok(bytes.len() > start)
}

/// Splits records at each [`Record::Attached`]: a stretch of other records, and the name that follows it, if any.
/// Checksums are left to whoever reads the stretches.
#[cfg(feature = "service")]
pub(crate) fn split_at_attachments(mut rest: &[u8]) -> impl Iterator<Item = (&[u8], Option<&str>)> {
    const ATTACHED: u8 = 3;
    std::iter::from_fn(move || {
        let (all, mut start) = (std::mem::take(&mut rest), 0);
        while let Some(frame) = all.get(start..).filter(|frame| frame.len() > HEADER_BYTES) {
            if frame[HEADER_BYTES] == ATTACHED
                && let Ok((frame, after)) = split_frame(frame)
                && let Ok(Record::Attached(name)) = frame.decode()
            {
                rest = after;
                return Some((&all[..start], Some(name)));
            }
            let length = u64::from_le_bytes(frame[..8].try_into().expect("these are 8 bytes")) as usize;
            start = (start + HEADER_BYTES).saturating_add(length);
        }
        (!all.is_empty()).then_some((all, None))
    })
}

/// Splits an engine's own records into stretches, each with the partition that stores it; `None` stands for all.
#[cfg(feature = "service")]
pub(crate) fn split_by_home(mut rest: &[u8], partitions: usize) -> impl Iterator<Item = (Option<usize>, &[u8])> {
    let first_of = move |records: &[u8]| {
        let length = u64::from_le_bytes(*records.first_chunk()?) as usize;
        Some((Frame(&records[HEADER_BYTES..][..length]).home(partitions), HEADER_BYTES + length))
    };
    std::iter::from_fn(move || {
        let (home, mut end) = first_of(rest)?;
        while let Some((_, length)) = first_of(&rest[end..]).filter(|next| next.0 == home) {
            end += length;
        }
        Some((home, rest.split_off(..end)?))
    })
}

/// Ends after the first error.
pub(crate) fn frames(mut bytes: &[u8]) -> impl Iterator<Item = Result<Frame<'_>>> {
    std::iter::from_fn(move || {
        let split = (!bytes.is_empty()).then(|| split_frame(std::mem::take(&mut bytes)))?;
        Some(split.map(|(frame, rest)| {
            bytes = rest;
            frame
        }))
    })
}

fn split_frame(bytes: &[u8]) -> Result<(Frame<'_>, &[u8])> {
    let cut_short = || damaged("it is cut short");
    let (length, rest) = bytes.split_first_chunk().ok_or_else(cut_short)?;
    let (checksum, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
    let (body, rest) = rest.split_at_checked(u64::from_le_bytes(*length) as usize).ok_or_else(cut_short)?;
    if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
        return Err(damaged("a checksum does not match"));
    }
    Ok((Frame(body), rest))
}
