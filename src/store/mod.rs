//! What is stored, in a folder or in JetStream.
//!
//! The engine is deterministic, so state is a snapshot and the commands accepted since. Events are stored too, so
//! that a replay can be silent.

mod database;
mod folder;
pub(crate) mod jetstream;
mod overlay;
pub(crate) mod snapshot;

pub(crate) use database::{Batch, Checkpoint, Database, Extent, Retention};
pub(crate) use folder::Folder;

/// Of everything that is stored. A build reads its own version and all earlier ones.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// Refuses data that a later build wrote.
pub(crate) fn check_format(version: u32) -> anyhow::Result<()> {
    anyhow::ensure!(
        version <= FORMAT_VERSION,
        "its format version is {version}, and this twigwatch reads up to {FORMAT_VERSION}; run a newer one"
    );
    Ok(())
}
