//! A snapshot that several threads add records to, none of which waits for another's writing.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::Mutex;

use anyhow::Context;

use super::attachments::write_paced;
use crate::backend::threads::lock;

const BUFFER_BYTES: usize = 1 << 20;

/// Until the checkpoint is moved to it, the file counts for nothing.
pub(super) struct SnapshotFile {
    path: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    buffer: Vec<u8>,
    /// Where the buffer belongs.
    offset: u64,
    fault: Option<io::Error>,
}

impl SnapshotFile {
    pub fn create(path: PathBuf) -> Self {
        Self { state: Mutex::new(State { fault: File::create(&path).err(), ..State::default() }), path }
    }

    /// The records follow those of every call that has returned. A fault is kept for [`Self::finish`].
    pub fn add(&self, records: &[u8]) {
        let mut state = lock(&self.state);
        if state.fault.is_some() {
            return;
        }
        if state.buffer.len() + records.len() < BUFFER_BYTES {
            return state.buffer.extend_from_slice(records);
        }
        let (buffer, offset) = (std::mem::take(&mut state.buffer), state.offset);
        state.offset += (buffer.len() + records.len()) as u64;
        drop(state);
        if let Err(fault) = self.write_at(offset, [&buffer, records]) {
            lock(&self.state).fault = Some(fault);
        }
    }

    fn write_at(&self, offset: u64, parts: [&[u8]; 2]) -> io::Result<()> {
        let mut file = File::options().write(true).open(&self.path)?;
        file.seek(SeekFrom::Start(offset))?;
        parts.into_iter().try_for_each(|part| write_paced(&mut file, part))
    }

    /// Returns its length once it is on disk. One that is not whole is removed.
    pub fn finish(&self) -> anyhow::Result<u64> {
        let State { buffer, offset, fault } = std::mem::take(&mut *lock(&self.state));
        let written = fault.map_or_else(|| self.write_at(offset, [&buffer, &[]]), Err);
        let written = written.inspect_err(|_| drop(std::fs::remove_file(&self.path)));
        written.map(|()| offset + buffer.len() as u64).with_context(|| format!("cannot write {:?}", self.path))
    }
}
