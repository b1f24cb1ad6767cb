//! Where a source's documents go: a service, or the engine of a command.

use super::memory::Memory;
use crate::engine::{Command, Reply};
use crate::error::Result;

pub(crate) trait Shelf: Sync {
    fn execute(&self, command: Command) -> impl Future<Output = Result<Reply>> + Send;

    /// Of the source's own document; 0 if there is none.
    fn version(&self) -> impl Future<Output = Result<u64>> + Send;

    /// Keeps it for the next start.
    fn remember(&self, _memory: &Memory) -> impl Future<Output = Result<()>> + Send {
        std::future::ready(Ok(()))
    }

    /// `changed`, `unchanged` or `failed`.
    fn count_fetch(&self, _outcome: &'static str) {}
}
