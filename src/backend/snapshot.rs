//! An engine's records as bytes: each is its length in 8 bytes, its CRC-32 in 4, and itself in postcard's encoding.
//! Snapshots can be joined end to end.

use anyhow::{Context, ensure};

use crate::engine::Engine;
use crate::engine::image::Record;

const HEADER_BYTES: usize = 12;

pub(crate) fn encode(engine: &Engine, with_subscriptions: bool) -> Vec<u8> {
    engine.records(with_subscriptions).fold(Vec::new(), |mut bytes, record| {
        let start = bytes.len();
        bytes.extend([0; HEADER_BYTES]);
        let mut bytes = postcard::to_extend(&record, bytes).expect("a record can be encoded");
        let (header, body) = bytes[start..].split_at_mut(HEADER_BYTES);
        header[..8].copy_from_slice(&(body.len() as u64).to_le_bytes());
        header[8..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        bytes
    })
}

/// Restores the subscriptions, and the documents that `is_ours` claims.
pub(crate) fn restore(mut bytes: &[u8], engine: &mut Engine, is_ours: impl Fn(&str) -> bool) -> anyhow::Result<()> {
    while !bytes.is_empty() {
        let (length, rest) = bytes.split_first_chunk().context("it is cut short")?;
        let (checksum, rest) = rest.split_first_chunk().context("it is cut short")?;
        let body;
        (body, bytes) = rest.split_at_checked(u64::from_le_bytes(*length) as usize).context("it is cut short")?;
        ensure!(crc32fast::hash(body) == u32::from_le_bytes(*checksum), "a checksum does not match");
        let record: Record = postcard::from_bytes(body).context("a record cannot be decoded")?;
        if record.document().is_none_or(&is_ours) {
            engine.restore(record)?;
        }
    }
    Ok(())
}
