//! Named expressions that are evaluated on a node: a subscription's `fields`, and a write's `identify`.

use std::collections::BTreeMap;

use super::ast::Expr;
use super::dialect::Dialect;
use super::parser::parse;
use crate::error::{Error, Result, quoted, refuse};
use crate::limits::Limits;

const EXPRESSIONS_MAX: usize = 100;

/// In the order of their names. Together they may be as large as one pattern. `option` is the JSON field that has them.
pub(crate) fn parse_relative(
    option: &str,
    named: &BTreeMap<String, String>,
    dialect: Dialect<'_>,
    limits: &Limits,
) -> Result<Vec<Expr>> {
    if named.len() > EXPRESSIONS_MAX {
        refuse!(TooLarge, "`{option}` has more than {EXPRESSIONS_MAX} entries");
    }
    let bytes = named.iter().map(|(name, text)| name.len() + text.len()).sum();
    let Some(spare_bytes) = limits.pattern_bytes_max.checked_sub(bytes) else {
        refuse!(TooLarge, "`{option}` is longer than {} bytes (pattern_bytes_max)", limits.pattern_bytes_max);
    };
    let parse_one = |(name, text): (&String, &String)| {
        let limits = Limits { pattern_bytes_max: text.len() + spare_bytes / named.len(), ..limits.clone() };
        let parsed = parse(text, Dialect { starts_anywhere: false, ..dialect }, &limits);
        // The place goes into the message, since an error's own line and column count in the pattern or the XML.
        parsed
            .map(|it| it.expr)
            .map_err(|error| Error::new(error.code(), format!("{} in `{option}`: {error}", quoted(name))))
    };
    named.iter().map(parse_one).collect()
}
