//! The tables for the elements of one name: their core table, and its overflow tables.
//!
//! `_twigwatch_paths` lists them. There, the core table has an empty path, and an overflow table an empty position.

use std::collections::BTreeMap;

use rusqlite::types::Value;
use rusqlite::{Connection, Result, params, params_from_iter};

use super::shred::{Object, Place};
use super::sql::{free_name, free_table_name, quoted};
use crate::collections::Map;

/// SQLite allows 2,000.
const COLUMNS_MAX: usize = 500;
/// A second or later value of a path gets a column only once so many elements have it.
const REPEAT_SUPPORT_MIN: usize = 8;
/// Ours, and SQLite's names for the first of them.
const OWN_COLUMNS: [&str; 6] = ["_id", "_doc", "_node", "rowid", "oid", "_rowid_"];

pub(super) struct Family {
    pub element: String,
    core: String,
    columns: Vec<String>,
    column_of: Map<Place, usize>,
    /// By path.
    overflow: BTreeMap<String, String>,
    /// The columns are looked at again after as many writes as there were rows, so that costs little for each.
    writes_until_review: usize,
}

impl Family {
    fn new(element: String, core: String) -> Self {
        let (columns, column_of, overflow, writes_until_review) = Default::default();
        Self { element, core, columns, column_of, overflow, writes_until_review }
    }

    pub fn load_all(connection: &Connection) -> Result<BTreeMap<String, Self>> {
        let mut listing = connection.prepare("SELECT * FROM _twigwatch_paths ORDER BY element, path")?;
        let (mut rows, mut all) = (listing.query([])?, BTreeMap::new());
        while let Some(row) = rows.next()? {
            let (element, path, position, table, column): (String, String, String, String, String) = row.try_into()?;
            let family = all.entry(element.clone()).or_insert_with(|| Self::new(element, table.clone()));
            if !position.is_empty() {
                family.column_of.insert(Place { path, position }, family.columns.len());
                family.columns.push(column);
            } else if !path.is_empty() {
                family.overflow.insert(path, table);
            }
        }
        Ok(all)
    }

    pub fn create(connection: &Connection, element: &str) -> Result<Self> {
        let this = Self::new(element.into(), free_table_name(connection, element)?);
        let columns = "_id INTEGER PRIMARY KEY, _doc TEXT NOT NULL, _node INTEGER NOT NULL, UNIQUE (_doc, _node)";
        connection.execute(&format!("CREATE TABLE {} ({columns})", quoted(&this.core)), [])?;
        this.list(connection, &Place::default(), &this.core, "").map(|()| this)
    }

    fn list(&self, connection: &Connection, place: &Place, table: &str, column: &str) -> Result<()> {
        let row = [&self.element, &place.path, &place.position, table, column];
        connection.execute("INSERT INTO _twigwatch_paths VALUES (?, ?, ?, ?, ?)", row).map(drop)
    }

    pub fn documents(&self, connection: &Connection) -> Result<Vec<String>> {
        let mut listing = connection.prepare(&format!("SELECT DISTINCT _doc FROM {}", quoted(&self.core)))?;
        listing.query_map([], |row| row.get(0))?.collect()
    }

    /// One node, or all of the document's.
    pub fn remove(&self, connection: &Connection, doc: &str, node: Option<u64>) -> Result<()> {
        let (first, last) = node.map_or((i64::MIN, i64::MAX), |node| (node.cast_signed(), node.cast_signed()));
        let sql = format!("DELETE FROM {} WHERE _doc = ? AND _node BETWEEN ? AND ? RETURNING _id", quoted(&self.core));
        let ids: Result<Vec<i64>> =
            connection.prepare_cached(&sql)?.query_map(params![doc, first, last], |row| row.get(0))?.collect();
        self.clear_overflow(connection, &ids?)
    }

    fn clear_overflow(&self, connection: &Connection, ids: &[i64]) -> Result<()> {
        for table in self.overflow.values().take_while(|_| !ids.is_empty()) {
            let mut deletion = connection.prepare_cached(&format!("DELETE FROM {} WHERE _id = ?", quoted(table)))?;
            ids.iter().try_for_each(|id| deletion.execute([id]).map(drop))?;
        }
        Ok(())
    }

    /// An element that is there already keeps its `_id`.
    pub fn store(&mut self, connection: &Connection, doc: &str, objects: Vec<Object>) -> Result<()> {
        let sql = format!("DELETE FROM {} WHERE _doc = ? AND _node = ? RETURNING _id", quoted(&self.core));
        let old_id = |object: &Object| {
            connection
                .prepare_cached(&sql)?
                .query_map(params![doc, object.node.cast_signed()], |row| row.get(0))?
                .next()
                .transpose()
        };
        let old_ids: Vec<Option<i64>> = objects.iter().map(old_id).collect::<Result<_>>()?;
        self.clear_overflow(connection, &old_ids.iter().flatten().copied().collect::<Vec<_>>())?;
        match self.writes_until_review.checked_sub(objects.len()) {
            Some(left) => self.writes_until_review = left,
            None => self.review_columns(connection, &objects)?,
        }
        let (core, blanks) = (quoted(&self.core), ", ?".repeat(self.columns.len()));
        let names: String = self.columns.iter().map(|name| format!(", {}", quoted(name))).collect();
        let mut insertion = connection
            .prepare_cached(&format!("INSERT INTO {core} (_id, _doc, _node{names}) VALUES (?, ?, ?{blanks})"))?;
        // Those with an id come first, so that no new one takes it.
        let mut in_order: Vec<_> = old_ids.into_iter().zip(objects).collect();
        in_order.sort_by_key(|(old_id, _)| old_id.is_none());
        for (old_id, Object { node, values, .. }) in in_order {
            let (mut row, mut rest) = (vec![Value::Null; self.columns.len()], Vec::new());
            for (place, value) in values {
                match self.column_of.get(&place) {
                    Some(&column) => row[column] = value.into(),
                    None => rest.push((place, value)),
                }
            }
            let own = [old_id.into(), doc.to_owned().into(), node.cast_signed().into()];
            let id = insertion.insert(params_from_iter(own.into_iter().chain(row)))?;
            for (Place { path, position }, value) in rest {
                let sql = format!("INSERT INTO {} VALUES (?, ?, ?)", quoted(self.overflow_table(connection, path)?));
                connection.prepare_cached(&sql)?.execute(params![id, position, value])?;
            }
        }
        Ok(())
    }

    fn overflow_table(&mut self, connection: &Connection, path: String) -> Result<&str> {
        if !self.overflow.contains_key(&path) {
            let table = free_table_name(connection, &format!("overflow_{}.{}", self.core, path.replace('/', ".")))?;
            let columns =
                "_id INTEGER NOT NULL, position TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (_id, position)";
            connection.execute(&format!("CREATE TABLE {} ({columns}) WITHOUT ROWID", quoted(&table)), [])?;
            self.list(connection, &Place { path: path.clone(), position: String::new() }, &table, "value")?;
            self.overflow.insert(path.clone(), table);
        }
        Ok(&self.overflow[&path])
    }

    /// Gives a column to each place where half of the elements have a value, with those that are about to be stored.
    /// No column or table is ever dropped, so that queries keep working.
    fn review_columns(&mut self, connection: &Connection, coming: &[Object]) -> Result<()> {
        let stored: i64 =
            connection.query_row(&format!("SELECT count(*) FROM {}", quoted(&self.core)), [], |row| row.get(0))?;
        let rows = stored as usize + coming.len();
        // With its rank, so that columns are in the order of the elements' content.
        let mut support = Map::<Place, (usize, usize)>::default();
        let mut count = |place: &Place, count| match support.get_mut(place) {
            Some((_, total)) => *total += count,
            None => _ = support.insert(place.clone(), (support.len(), count)),
        };
        coming.iter().flat_map(|object| &object.values).for_each(|(place, _)| count(place, 1));
        for (path, table) in &self.overflow {
            let mut counting =
                connection.prepare(&format!("SELECT position, count(*) FROM {} GROUP BY 1", quoted(table)))?;
            for row in counting.query_map([], |row| <(String, i64)>::try_from(row))? {
                let (position, elements) = row?;
                count(&Place { path: path.clone(), position }, elements as usize);
            }
        }
        let mut frequent: Vec<_> = support.into_iter().collect();
        frequent.retain(|(place, (_, count))| {
            2 * count >= rows
                && (place.is_first() || *count >= REPEAT_SUPPORT_MIN)
                && !self.column_of.contains_key(place)
        });
        frequent.sort_by_key(|&(_, (rank, _))| rank);
        frequent.truncate(COLUMNS_MAX.saturating_sub(self.columns.len()));
        self.writes_until_review = rows;
        frequent.into_iter().try_for_each(|(place, _)| self.add_column(connection, place))
    }

    fn add_column(&mut self, connection: &Connection, place: Place) -> Result<()> {
        let taken = || self.columns.iter().map(String::as_str).chain(OWN_COLUMNS);
        let name = free_name(&place.column_name(), |name| Ok(taken().any(|other| other.eq_ignore_ascii_case(name))))?;
        let (core, column) = (quoted(&self.core), quoted(&name));
        connection.execute(&format!("ALTER TABLE {core} ADD COLUMN {column} TEXT"), [])?;
        if let Some(table) = self.overflow.get(&place.path).map(|table| quoted(table)) {
            let moved = format!("{table}._id = {core}._id AND {table}.position = ?");
            connection.execute(
                &format!("UPDATE {core} SET {column} = {table}.value FROM {table} WHERE {moved}"),
                [&place.position],
            )?;
            connection.execute(&format!("DELETE FROM {table} WHERE position = ?"), [&place.position])?;
        }
        self.list(connection, &place, &self.core, &name)?;
        self.column_of.insert(place, self.columns.len());
        self.columns.push(name);
        Ok(())
    }
}
