//! The folder as the committer has it open: read-only, for removals only, or for everything.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};

use super::database::{Database, LastSettings};
use super::event_log::{EventLog, into_batches};
use super::folder::Folder;
use super::kept_events::KeptEvents;
use super::recover::{Source, recover};
use super::snapshots::Snapshots;
use super::upgrade::{convert, upgrade};
use crate::backend::Settings;
use crate::backend::feed::Lines;
use crate::collections::Set;
use crate::engine::Engine;
use crate::record::{FORMAT_VERSION, split_at_attachments};

/// The database is compacted again this soon only if that would free much more.
const COMPACTION_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Store {
    pub folder: Arc<Folder>,
    pub database: Arc<Database>,
    /// If not, it is the view that changes nothing on disk.
    is_open_for_writing: bool,
    pub last_group: u64,
    pub events: KeptEvents,
    pub snapshots: Snapshots,
    log: Arc<EventLog>,
    settings: Settings,
    /// What a recovery has left to be written before anything else.
    arrears: Option<Arrears>,
    /// When it was last compacted, and how much of its file seemed unused afterwards.
    compacted: Option<(Instant, u64)>,
}

struct Arrears {
    /// Of a store of format 1.
    converted: Option<Vec<u8>>,
    /// The answers that this version gives differently, and their events.
    corrections: (Vec<u8>, Lines),
    attachments_in_use: Set<String>,
}

impl Store {
    /// Checks and recovers the store, and writes nothing to it.
    pub fn recover(folder: Arc<Folder>, settings: Settings, log: Arc<EventLog>) -> anyhow::Result<(Self, Engine)> {
        let (began, database) = (Instant::now(), folder.inspect()?);
        let checkpoint = database.checkpoint()?;
        let converted = (checkpoint.format < FORMAT_VERSION).then(|| convert(&folder, &database));
        let converted = converted.transpose().context("cannot upgrade it from format 1")?;
        let source = converted.as_deref().map_or(Source::Folder(&folder, &database, &checkpoint), Source::Converted);
        let (mut engine, corrections) = recover(&source, &settings)?;
        let (mut last_group, snapshot_bytes) = (checkpoint.group, checkpoint.snapshot_bytes);
        let mut snapshots = Snapshots::new(folder.clone(), settings.snapshot_after_bytes, checkpoint);
        database.each_group(|group, records| {
            last_group = group;
            if converted.is_none() {
                let attachments = split_at_attachments(records).filter_map(|(_, name)| Some(name?.to_owned()));
                snapshots.note_logged(group, records.len(), attachments);
            }
            Ok(())
        })?;
        let mut attachments_in_use: Set<_> = snapshots.attachments().cloned().collect();
        let events = database.kept_events(|name| _ = attachments_in_use.insert(name.into()))?;
        let (replayed_bytes, changed_answers) = (snapshots.logged_bytes(), corrections.len());
        tracing::info!(snapshot_bytes, replayed_bytes, changed_answers, took = ?began.elapsed(), "recovered the store");
        let corrections = (engine.take_log(), Lines::of(&corrections));
        let (database, arrears) = (Arc::new(database), Some(Arrears { converted, corrections, attachments_in_use }));
        log.attach(Some(database.clone()), events.cursors);
        let (is_open_for_writing, compacted) = (false, None);
        let store = Self {
            folder,
            database,
            is_open_for_writing,
            last_group,
            events,
            snapshots,
            log,
            settings,
            arrears,
            compacted,
        };
        Ok((store, engine))
    }

    pub fn takes_removals(&self) -> bool {
        self.is_open_for_writing && self.arrears.is_none()
    }

    /// The inner error says why not all writes can be taken now. After the outer one, the store must be recovered.
    pub fn make_writable(&mut self) -> anyhow::Result<anyhow::Result<()>> {
        if let Some(arrears) = self.arrears.as_ref().filter(|_| !self.is_open_for_writing) {
            // What a crash or a full disk has left behind may be all that is in the way.
            let tidied = self.folder.keep_only_attachments(&arrears.attachments_in_use);
            if let Err(fault) =
                self.folder.keep_only_snapshot(self.snapshots.checkpoint.snapshot).and(tidied.map_err(Into::into))
            {
                return Ok(Err(fault));
            }
        }
        let room = self.folder.keep_reserve(self.folder.free_bytes());
        let needs_room = self.arrears.as_ref().is_some_and(|it| it.converted.is_some() || it.corrections.1.count > 0);
        if self.takes_removals() || (needs_room && room.is_err()) {
            return Ok(room);
        }
        if let Err(fault) = self.open_for_writing() {
            return Ok(room.and(Err(fault)));
        }
        if let Some(Arrears { corrections: (records, lines), .. }) = self.arrears.take() {
            self.append(&records, Vec::new(), lines)?;
        }
        let settings =
            LastSettings { limits: self.settings.engine.limits.clone(), retention: Some(self.settings.retention) };
        if room.is_ok() && self.database.last_settings().as_ref() != Some(&settings) {
            self.database.set_last_settings(&settings)?;
        }
        Ok(room)
    }

    fn open_for_writing(&mut self) -> anyhow::Result<()> {
        if !self.is_open_for_writing {
            (self.database, self.is_open_for_writing) = (Arc::new(self.folder.open_for_writing()?), true);
            self.log.attach(Some(self.database.clone()), self.events.cursors);
        }
        if let Some(arrears) = &mut self.arrears
            && let Some(converted) = &arrears.converted
        {
            ensure!(
                Folder::usable(self.folder.free_bytes()) > converted.len() as u64,
                "its disk has no room to upgrade it"
            );
            let checkpoint = upgrade(&self.folder, &self.database, converted, self.last_group)?;
            self.snapshots = Snapshots::new(self.folder.clone(), self.settings.snapshot_after_bytes, checkpoint);
            arrears.converted = None;
        }
        Ok(())
    }

    /// Writes both to disk at once, and then hands the events on.
    pub fn append(&mut self, records: &[u8], attachments: Vec<String>, lines: Lines) -> anyhow::Result<()> {
        if records.is_empty() && lines.count == 0 { Ok(()) } else { self.commit(records, attachments, lines) }
    }

    /// Drops the events that are past their retention, although no new ones have come.
    pub fn trim_events(&mut self) -> anyhow::Result<()> {
        if self.events.has_any_due(self.settings.retention) {
            self.commit(&[], Vec::new(), Lines::default())
        } else {
            Ok(())
        }
    }

    fn commit(&mut self, records: &[u8], attachments: Vec<String>, lines: Lines) -> anyhow::Result<()> {
        let batches = into_batches(lines, self.events.cursors.last_id);
        let group = (!records.is_empty()).then_some((self.last_group + 1, records));
        self.database.append(group, &batches, &mut self.events, self.settings.retention)?;
        self.log.publish(batches, self.events.cursors);
        self.folder.remove_attachments(self.events.spent.drain(..));
        if let Some((group, _)) = group {
            self.last_group = group;
            self.snapshots.note_logged(group, records.len(), attachments);
        }
        Ok(())
    }

    /// The database keeps the room of what it has dropped. Where that is much of what the disk has left, it gives it up.
    pub fn compact_if_due(&mut self, free_bytes: u64) -> anyhow::Result<()> {
        let taken = self.folder.database_bytes();
        let unused = taken.saturating_sub(self.snapshots.logged_bytes() + self.events.bytes);
        let is_too_soon = self.compacted.is_some_and(|(when, unused_then)| {
            unused <= if when.elapsed() < COMPACTION_INTERVAL { 2 * unused_then } else { unused_then }
        });
        if unused > (free_bytes / 2).max(1 << 20) && !is_too_soon && self.snapshots.is_idle() {
            self.database.compact()?;
            let freed = taken.saturating_sub(self.folder.database_bytes());
            self.compacted = Some((Instant::now(), unused.saturating_sub(freed)));
        }
        Ok(())
    }
}
