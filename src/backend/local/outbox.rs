//! Takes the scheduler's results to the committer.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};

use super::attachments::INLINE_BYTES_MAX;
use super::folder::Folder;
use super::kept_events::ATTACHED;
use super::snapshot_file::SnapshotFile;
use crate::backend::feed::{Line, Lines, split_lines};
use crate::backend::request::Replier;
use crate::backend::scheduler::{Outlet, Product};
use crate::backend::threads::lock;
use crate::record::Record;

pub(super) struct Outbox {
    pub folder: Arc<Folder>,
    /// Bounded by admission and by the scheduler's backlog.
    pub products: Sender<Product<Self>>,
    /// The one that is being taken.
    pub snapshot: Mutex<Option<Arc<SnapshotFile>>>,
    /// What writes may use of the disk, as the committer last saw it.
    pub room: AtomicU64,
}

#[derive(Default)]
pub(super) struct Prepared {
    pub lines: Lines,
    /// The name of the file that has the records.
    pub attached_records: Option<String>,
}

impl Outbox {
    fn attach(&self, bytes: &[u8]) -> anyhow::Result<String> {
        self.room.update(Ordering::Relaxed, Ordering::Relaxed, |room| room.saturating_sub(bytes.len() as u64));
        self.folder.attach(bytes)
    }

    fn attach_large_events(&self, lines: Lines) -> anyhow::Result<Lines> {
        if lines.bytes.len() <= INLINE_BYTES_MAX {
            return Ok(lines);
        }
        let mut short = Lines::default();
        for line in split_lines(&lines.bytes) {
            if line.json.len() <= INLINE_BYTES_MAX {
                short.push_line(&line);
            } else {
                let reference = [&[ATTACHED], self.attach(line.json)?.as_bytes()].concat();
                short.push_line(&Line { json: &reference, ..line });
            }
        }
        Ok(short)
    }
}

impl Outlet for Outbox {
    type Tag = Replier;
    type Prepared = Prepared;

    const MAY_TAKE_BACK: bool = true;

    fn prepare(&self, records: &mut Vec<u8>, events: Lines) -> anyhow::Result<Prepared> {
        let attached_records =
            (records.len() > INLINE_BYTES_MAX).then(|| self.attach(&std::mem::take(records))).transpose()?;
        attached_records.iter().for_each(|name| Record::Attached(name).append_to(records));
        Ok(Prepared { lines: self.attach_large_events(events)?, attached_records })
    }

    fn deliver(&self, product: Product<Self>) {
        let _ = self.products.send(product);
    }

    fn save(&self, records: &[u8]) {
        let file = lock(&self.snapshot).clone();
        file.expect("a snapshot is asked for once its file is open").add(records);
    }

    fn disk_room(&self) -> Option<u64> {
        Some(self.room.load(Ordering::Relaxed))
    }
}
