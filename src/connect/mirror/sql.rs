//! Names from documents, as names in SQL.

use rusqlite::Connection;

pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// SQL does not tell upper from lower case, and XML does. So a name may be taken, and then gets a number.
pub(super) fn free_name(
    wanted: &str,
    mut is_taken: impl FnMut(&str) -> rusqlite::Result<bool>,
) -> rusqlite::Result<String> {
    let (mut name, mut number) = (wanted.to_owned(), 1);
    while is_taken(&name)? {
        number += 1;
        name = format!("{wanted}~{number}");
    }
    Ok(name)
}

pub(super) fn free_table_name(connection: &Connection, wanted: &str) -> rusqlite::Result<String> {
    let mut lookup = connection.prepare_cached("SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE")?;
    let is_reserved = wanted.get(..7).is_some_and(|start| start.eq_ignore_ascii_case("sqlite_"));
    free_name(&format!("{}{wanted}", if is_reserved { "_" } else { "" }), |name| lookup.exists([name]))
}
