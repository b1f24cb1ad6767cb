//! The store's folder: `FORMAT`, which is also the lock, `log.redb`, `snapshot-N`, attachments and the reserve.

use std::fs::{self, File, TryLockError};
use std::io::{BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::database::{Checkpoint, Database};
use crate::backend::system;
use crate::record::{FORMAT_VERSION, check_format};

const FORMAT: &str = "FORMAT";
const FORMAT_WORDS: &str = "twigwatch store, format ";
const LOG: &str = "log.redb";
const NEW_LOG: &str = "log.redb.new";
const SNAPSHOT: &str = "snapshot-";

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

    pub fn open_for_writing(&self) -> anyhow::Result<Database> {
        Database::open(&self.path.join(LOG))
    }

    /// What the database's file takes of the disk.
    pub fn database_bytes(&self) -> u64 {
        system::bytes_taken_by(&self.path.join(LOG))
    }

    /// Makes the names of new files last.
    pub fn sync(&self) -> std::io::Result<()> {
        sync_folder(&self.path)
    }

    /// The context for a fault in the checkpoint's snapshot.
    pub fn damage_in_snapshot(checkpoint: &Checkpoint) -> String {
        format!("it is damaged: {}", Self::snapshot_name(checkpoint.snapshot))
    }

    fn snapshot_name(number: u64) -> String {
        format!("{SNAPSHOT}{number}")
    }

    pub fn snapshot_path(&self, number: u64) -> PathBuf {
        self.path.join(Self::snapshot_name(number))
    }

    pub fn open_snapshot(&self, checkpoint: &Checkpoint) -> anyhow::Result<Box<dyn Read>> {
        if checkpoint.snapshot == 0 {
            return Ok(Box::new(std::io::empty()));
        }
        let file = File::open(self.snapshot_path(checkpoint.snapshot))?;
        let (found, expected) = (file.metadata()?.len(), checkpoint.snapshot_bytes);
        ensure!(found == expected, "it has {found} bytes, not {expected}");
        Ok(Box::new(BufReader::with_capacity(64 << 10, file)))
    }

    /// From here on, earlier versions refuse the store. The mark is overwritten in place, so a crash leaves either.
    pub fn mark_as_current_format(&self) -> std::io::Result<()> {
        let mut marker = File::options().write(true).open(self.path.join(FORMAT))?;
        marker.write_all(current_mark().as_bytes()).and_then(|()| marker.sync_all())
    }

    pub fn move_to_snapshot(&self, database: &Database, checkpoint: &Checkpoint) -> anyhow::Result<()> {
        self.sync()?;
        database.set_checkpoint(checkpoint)?;
        self.keep_only_snapshot(checkpoint.snapshot)
    }

    pub fn keep_only_snapshot(&self, number: u64) -> anyhow::Result<()> {
        let others = snapshots(&self.path)?.into_iter().filter(|&other| other != number);
        Ok(others.map(|other| self.snapshot_path(other)).try_for_each(fs::remove_file)?)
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
