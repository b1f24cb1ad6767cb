//! The store's folder: `FORMAT`, which is also the lock, `log.redb`, and `snapshot-N`.

use std::fs::{self, File, TryLockError};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::database::{Checkpoint, Database};
use crate::record::{FORMAT_VERSION, check_format};

const FORMAT: &str = "FORMAT";
const FORMAT_WORDS: &str = "twigwatch store, format ";
const LOG: &str = "log.redb";
const NEW_LOG: &str = "log.redb.new";
const SNAPSHOT: &str = "snapshot-";
/// Writing resumes after a full disk once there is this much room.
const ROOM_MIN: usize = 2 << 20;

pub(crate) struct Folder {
    pub path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Locks the folder. If it holds no store yet, one is made.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(path)?;
        let has_data = || Ok::<_, std::io::Error>(path.join(LOG).exists() || !snapshots(path)?.is_empty());
        ensure!(path.join(FORMAT).exists() || !has_data()?, "it is damaged: {FORMAT} is missing");
        let mut marker = File::options().read(true).append(true).create(true).open(path.join(FORMAT))?;
        match marker.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another twigwatch process is using it"),
            result => result?,
        }
        let mut words = Vec::new();
        marker.read_to_end(&mut words)?;
        // Each step can be cut off: the log gets its name only after the format is on disk.
        if words.is_empty() && !has_data()? {
            File::create(path.join(NEW_LOG))?;
            Database::create(&path.join(NEW_LOG))?;
            words = current_mark().into();
            marker.write_all(&words).and_then(|()| marker.sync_all())?;
        }
        let version =
            std::str::from_utf8(&words).ok().and_then(|words| words.strip_prefix(FORMAT_WORDS)?.trim().parse().ok());
        check_format(version.with_context(|| format!("it is damaged: {FORMAT} does not name a format"))?)?;
        if path.join(NEW_LOG).exists() && !has_data()? {
            fs::rename(path.join(NEW_LOG), path.join(LOG))?;
            std::path::absolute(path)?.ancestors().take(2).try_for_each(sync_folder)?;
        }
        Ok(Self { path: path.into(), _lock: marker })
    }

    pub fn holds_store(path: &Path) -> bool {
        path.join(FORMAT).exists()
    }

    /// The database as it is, checked and for reading only. Nothing on disk changes.
    pub fn inspect(&self) -> anyhow::Result<Database> {
        let database =
            Database::inspect(&self.path.join(LOG)).and_then(|database| database.checkpoint().map(|_| database));
        database.with_context(|| format!("it is damaged: {LOG}"))
    }

    /// Fails while the disk has no room.
    pub fn open_for_writing(&self) -> anyhow::Result<Database> {
        let probe = self.path.join("room");
        let written = File::create(&probe)
            .and_then(|mut file| file.write_all(&vec![0xA5; ROOM_MIN]).and_then(|()| file.sync_all()));
        written.and(fs::remove_file(&probe))?;
        Database::open(&self.path.join(LOG))
    }

    /// The context for a fault in the checkpoint's snapshot.
    pub fn damage_in_snapshot(checkpoint: &Checkpoint) -> String {
        format!("it is damaged: {}", Self::snapshot_name(checkpoint.snapshot))
    }

    fn snapshot_name(number: u64) -> String {
        format!("{SNAPSHOT}{number}")
    }

    pub fn read_snapshot(&self, checkpoint: &Checkpoint) -> anyhow::Result<Vec<u8>> {
        let bytes = if checkpoint.snapshot == 0 {
            Vec::new()
        } else {
            fs::read(self.path.join(Self::snapshot_name(checkpoint.snapshot)))?
        };
        ensure!(
            bytes.len() as u64 == checkpoint.snapshot_bytes,
            "it has {} bytes, not {}",
            bytes.len(),
            checkpoint.snapshot_bytes
        );
        Ok(bytes)
    }

    /// Until the checkpoint is moved to it, the file counts for nothing.
    pub fn write_snapshot(&self, parts: &[Vec<u8>], checkpoint: &Checkpoint) -> anyhow::Result<()> {
        let path = self.path.join(Self::snapshot_name(checkpoint.snapshot));
        let write = || {
            let mut file = File::create(&path)?;
            parts.iter().try_for_each(|part| file.write_all(part))?;
            file.sync_all().and_then(|()| sync_folder(&self.path))
        };
        write().inspect_err(|_| drop(fs::remove_file(&path))).with_context(|| format!("cannot write {path:?}"))
    }

    /// From here on, earlier versions refuse the store. The mark is overwritten in place, so a crash leaves either.
    pub fn mark_as_current_format(&self) -> std::io::Result<()> {
        let mut marker = File::options().write(true).open(self.path.join(FORMAT))?;
        marker.write_all(current_mark().as_bytes()).and_then(|()| marker.sync_all())
    }

    pub fn move_to_snapshot(&self, database: &Database, checkpoint: &Checkpoint) -> anyhow::Result<()> {
        database.set_checkpoint(checkpoint)?;
        self.keep_only_snapshot(checkpoint.snapshot)
    }

    pub fn keep_only_snapshot(&self, number: u64) -> anyhow::Result<()> {
        let others = snapshots(&self.path)?.into_iter().filter(|&other| other != number);
        Ok(others.map(|other| self.path.join(Self::snapshot_name(other))).try_for_each(fs::remove_file)?)
    }
}

fn current_mark() -> String {
    format!("{FORMAT_WORDS}{FORMAT_VERSION}\n")
}

fn snapshots(folder: &Path) -> std::io::Result<Vec<u64>> {
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix(SNAPSHOT)?.parse().ok();
    fs::read_dir(folder)?.filter_map(|entry| entry.map(number).transpose()).collect()
}

fn sync_folder(path: &Path) -> std::io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}
