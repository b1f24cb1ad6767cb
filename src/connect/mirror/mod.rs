//! Keeps the selected elements as SQLite tables, by the XStorM scheme: the places where most elements have a value are
//! columns of a core table, and all other values go to an overflow table for their path.

mod family;
mod shred;
mod sql;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use rusqlite::{Connection, OptionalExtension, TransactionBehavior};

use self::family::Family;
use self::shred::Object;
use crate::collections::Set;
use crate::engine::{Event, EventKind};

/// Another program may be writing to its own tables.
const BUSY_MAX: Duration = Duration::from_secs(60);

const OWN_TABLES: &str = "
    CREATE TABLE IF NOT EXISTS _twigwatch (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS _twigwatch_paths (
        element TEXT NOT NULL, path TEXT NOT NULL, position TEXT NOT NULL, in_table TEXT NOT NULL, in_column TEXT NOT NULL,
        PRIMARY KEY (element, path, position)
    ) WITHOUT ROWID;";

pub(crate) struct Mirror {
    connection: Connection,
    /// By the local name of their elements.
    families: BTreeMap<String, Family>,
    /// Last, since closing any handle of a file drops SQLite's locks on it.
    _lock: std::fs::File,
}

impl Mirror {
    /// `definition` says what is mirrored. A database serves only one.
    pub fn open(path: &Path, definition: &str) -> anyhow::Result<Self> {
        let lock = std::fs::File::options().create(true).append(true).open(path)?;
        // Elsewhere the lock would keep SQLite out too.
        ensure!(!cfg!(unix) || lock.try_lock().is_ok(), "another mirror is writing to it");
        let connection = Connection::open(std::path::absolute(path)?)?;
        connection.busy_timeout(BUSY_MAX)?;
        connection.set_prepared_statement_cache_capacity(1024);
        // Readers then never wait. A power cut can lose the last events, but only together with their cursor.
        connection
            .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            .context("it cannot be opened as an SQLite database; the database comes before the files")?;
        connection.execute_batch(OWN_TABLES)?;
        let this = Self { families: Family::load_all(&connection)?, connection, _lock: lock };
        let known = this.noted("definition")?;
        ensure!(
            known.is_none_or(|known| known == definition),
            "it was made with another pattern, or for a service instead of files or the other way round; use another file"
        );
        this.note("definition", definition)?;
        Ok(this)
    }

    pub fn noted(&self, key: &str) -> anyhow::Result<Option<String>> {
        Ok(self
            .connection
            .query_row("SELECT value FROM _twigwatch WHERE key = ?", [key], |row| row.get(0))
            .optional()?)
    }

    pub fn note(&self, key: &str, value: &str) -> anyhow::Result<()> {
        note(&self.connection, key, value)
    }

    /// In one transaction with its cursor. After an error, the mirror must not be used again.
    pub fn apply(&mut self, event: &Event, cursor: Option<u64>) -> anyhow::Result<()> {
        ensure!(!event.truncated, "an event is too large to have its elements' XML (listing_bytes_max)");
        let mut objects = BTreeMap::<String, Vec<Object>>::new();
        for node in event.entered.iter().chain(&event.updated) {
            let xml = node.xml.as_deref().filter(|_| !node.path.as_ref().is_some_and(|path| is_of_a_leaf(path)));
            let object = Object::of(node.node, xml.context("the pattern must select elements, and nothing else")?)?;
            objects.entry(object.name.clone()).or_default().push(object);
        }
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for family in self.families.values() {
            if event.kind != EventKind::Changed {
                family.remove(&transaction, &event.doc, None)?;
                continue;
            }
            // One that has been renamed moves to another family.
            let staying: Set<_> = objects.get(&family.element).into_iter().flatten().map(|it| it.node).collect();
            let renamed = event.updated.iter().filter(|node| !staying.contains(&node.node));
            for node in event.left.iter().chain(renamed) {
                family.remove(&transaction, &event.doc, Some(node.node))?;
            }
        }
        for (element, objects) in objects {
            let family = match self.families.entry(element) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let family = Family::create(&transaction, new.key())?;
                    new.insert(family)
                }
            };
            family.store(&transaction, &event.doc, objects)?;
        }
        cursor.map(|cursor| note(&transaction, "cursor", &cursor.to_string())).transpose()?;
        Ok(transaction.commit()?)
    }

    /// For the end of a pass over all matches: removes the rows of the other documents.
    pub fn keep_only(&mut self, is_kept: impl Fn(&str) -> bool) -> anyhow::Result<()> {
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for family in self.families.values() {
            for doc in family.documents(&transaction)?.into_iter().filter(|doc| !is_kept(doc)) {
                family.remove(&transaction, &doc, None)?;
            }
        }
        Ok(transaction.commit()?)
    }
}

fn note(connection: &Connection, key: &str, value: &str) -> anyhow::Result<()> {
    connection.prepare_cached("INSERT OR REPLACE INTO _twigwatch VALUES (?, ?)")?.execute([key, value])?;
    Ok(())
}

/// An attribute, a text, a comment or an instruction.
fn is_of_a_leaf(path: &str) -> bool {
    let last = path.rsplit('/').next().unwrap_or_default();
    ["@", "text(", "comment(", "processing-instruction("].iter().any(|start| last.starts_with(start))
}
