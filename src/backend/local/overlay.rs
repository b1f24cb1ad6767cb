//! A view of a file that keeps its own writes in memory. redb repairs a database as it opens it, and through this it
//! can do so without touching a store that may turn out to be damaged, or a disk that is full.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Mutex;

use redb::{BackendError, StorageBackend};

const PAGE_BYTES: u64 = 4096;

#[derive(Debug)]
pub(super) struct Overlay(Mutex<State>);

#[derive(Debug)]
struct State {
    file: File,
    /// How much of the file still shows through.
    visible: u64,
    len: u64,
    written: BTreeMap<u64, Vec<u8>>,
}

impl Overlay {
    pub fn over(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self(Mutex::new(State { file, visible: len, len, written: BTreeMap::new() })))
    }

    fn state(&self) -> std::sync::MutexGuard<'_, State> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

impl State {
    fn read_file(&mut self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let (shown, hidden) = out.split_at_mut(self.visible.saturating_sub(offset).min(out.len() as u64) as usize);
        hidden.fill(0);
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(shown)
    }
}

/// For each page that the range covers: its number, the part of it, and the same part counted within the range.
fn pages(offset: u64, len: usize) -> impl Iterator<Item = (u64, std::ops::Range<usize>, std::ops::Range<usize>)> {
    let end = offset + len as u64;
    (offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES)).map(move |page| {
        let (from, to) = (offset.max(page * PAGE_BYTES), end.min((page + 1) * PAGE_BYTES));
        let counted_from = |start: u64| (from - start) as usize..(to - start) as usize;
        (page, counted_from(page * PAGE_BYTES), counted_from(offset))
    })
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut state = self.state();
        if offset.saturating_add(out.len() as u64) > state.len {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        state.read_file(offset, out)?;
        for (page, in_page, in_out) in pages(offset, out.len()) {
            if let Some(bytes) = state.written.get(&page) {
                out[in_out].copy_from_slice(&bytes[in_page]);
            }
        }
        Ok(())
    }

    /// redb's lengths are whole pages.
    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let mut state = self.state();
        (state.len, state.visible) = (len, state.visible.min(len));
        state.written.split_off(&len.div_ceil(PAGE_BYTES));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut state = self.state();
        for (page, in_page, in_data) in pages(offset, data.len()) {
            let mut bytes = state.written.remove(&page).unwrap_or_default();
            if bytes.is_empty() {
                bytes.resize(PAGE_BYTES as usize, 0);
                state.read_file(page * PAGE_BYTES, &mut bytes)?;
            }
            bytes[in_page].copy_from_slice(&data[in_data]);
            state.written.insert(page, bytes);
        }
        Ok(())
    }
}
