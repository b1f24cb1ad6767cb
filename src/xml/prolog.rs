//! What stands before and after the root element.

use super::Sink;
use super::chars::is_space;
use super::cursor::Cursor;
use super::dtd::{Dtd, read_doctype};
use super::entities::Entities;
use crate::error::{Result, quoted, refuse};

/// Reads up to the root element's start tag.
pub(super) fn read_prolog(
    cursor: &mut Cursor<'_>,
    entities: &mut Entities,
    sink: &mut impl Sink,
) -> Result<Option<Dtd>> {
    let standalone = read_declaration(cursor)?;
    read_asides(cursor, sink)?;
    let dtd = cursor.eat("<!DOCTYPE").then(|| read_doctype(cursor, entities, standalone)).transpose()?;
    for (element, attribute) in dtd.iter().flat_map(|dtd| &dtd.id_attributes) {
        sink.id_attribute(element, attribute);
    }
    read_asides(cursor, sink)?;
    if !cursor.rest().starts_with('<') || cursor.rest().starts_with("<!") {
        return Err(cursor.expected("the root element"));
    }
    Ok(dtd)
}

pub(super) fn read_epilog(cursor: &mut Cursor<'_>, sink: &mut impl Sink) -> Result<()> {
    read_asides(cursor, sink)?;
    if !cursor.at_end() {
        refuse!(BadXml, "a document has one root element; only comments and processing instructions may follow it");
    }
    Ok(())
}

/// Reads the XML declaration, if there is one, and says whether it declares the document standalone.
pub(super) fn read_declaration(cursor: &mut Cursor<'_>) -> Result<bool> {
    let after = cursor.rest().trim_start_matches(is_space).strip_prefix("<?xml");
    if !after.is_some_and(|after| after.starts_with(is_space)) {
        return Ok(false);
    }
    cursor.skip_space();
    cursor.expect("<?xml")?;
    let is_version = |value: &str| {
        value.strip_prefix("1.").is_some_and(|minor| !minor.is_empty() && minor.bytes().all(|b| b.is_ascii_digit()))
    };
    if setting(cursor, "version", is_version)?.is_none() {
        cursor.skip_space();
        return Err(cursor.expected("`version`"));
    }
    setting(cursor, "encoding", |label| {
        label.starts_with(|c: char| c.is_ascii_alphabetic())
            && label.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
    })?;
    let standalone = setting(cursor, "standalone", |value| matches!(value, "yes" | "no"))?;
    cursor.skip_space();
    cursor.expect("?>")?;
    Ok(standalone == Some("yes"))
}

fn setting<'a>(cursor: &mut Cursor<'a>, name: &str, valid: impl Fn(&str) -> bool) -> Result<Option<&'a str>> {
    let start = cursor.offset;
    if !(cursor.skip_space() && cursor.eat(name)) {
        cursor.offset = start;
        return Ok(None);
    }
    cursor.equals()?;
    match cursor.literal()? {
        value if valid(value) => Ok(Some(value)),
        value => refuse!(BadXml, "{} is not a valid `{name}`", quoted(value)),
    }
}

/// Comments, processing instructions and white space.
fn read_asides(cursor: &mut Cursor<'_>, sink: &mut impl Sink) -> Result<()> {
    loop {
        cursor.skip_space();
        if cursor.eat("<!--") {
            sink.comment(cursor.comment()?);
        } else if cursor.eat("<?") {
            let (target, data) = cursor.instruction()?;
            sink.instruction(target, data);
        } else {
            return Ok(());
        }
    }
}
