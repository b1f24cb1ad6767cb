//! ETags and the conditions on them, as RFC 9110 has them.
//!
//! A tag is the document's version, a dash, and the stamp of the request that created the document. So it never comes
//! back after a removal. A version alone stands for that version of whatever document has the id.

use axum::http::{HeaderMap, HeaderValue};

use crate::engine::{Precondition, Tag, Tags};
use crate::error::{Code, Error, Result, quoted};

pub(super) fn entity_tag(version: u64, stamp: u64) -> HeaderValue {
    HeaderValue::try_from(format!("\"{version}-{stamp:x}\"")).expect("digits are a valid header")
}

pub(super) fn precondition(headers: &HeaderMap) -> Result<Option<Box<Precondition>>> {
    let (one_of, none_of) = (tags(headers, "If-Match", false)?, tags(headers, "If-None-Match", true)?);
    Ok((one_of.is_some() || none_of.is_some()).then(|| Box::new(Precondition { one_of, none_of })))
}

/// Tags that are not ours match nothing, and are left out. So are weak ones, unless they count.
fn tags(headers: &HeaderMap, name: &str, weak_ones_count: bool) -> Result<Option<Tags>> {
    let lines: Vec<_> = headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    if lines.is_empty() {
        return Ok(None);
    }
    let text = lines.join(",");
    let malformed = || {
        Error::new(
            Code::BadRequest,
            format!("{name} takes `*`, or ETags in quotes such as \"3\", not {}", quoted(&text)),
        )
    };
    parse(&text, weak_ones_count).map(Some).ok_or_else(malformed)
}

fn parse(text: &str, weak_ones_count: bool) -> Option<Tags> {
    match text.trim() {
        "*" => return Some(Tags::Any),
        // A shell often takes the quotes away.
        bare if let Some(tag) = tag_of(bare) => return Some(Tags::Listed(vec![tag])),
        _ => {}
    }
    let (mut tags, mut rest) = (Vec::new(), text);
    loop {
        rest = rest.trim_start_matches([' ', '\t', ',']);
        let strong = rest.strip_prefix("W/");
        let (opaque, after) = strong.unwrap_or(rest).strip_prefix('"')?.split_once('"')?;
        tags.extend(tag_of(opaque).filter(|_| strong.is_none() || weak_ones_count));
        if after.trim_matches([' ', '\t', ',']).is_empty() {
            return Some(Tags::Listed(tags));
        }
        rest = after.trim_start().strip_prefix(',')?;
    }
}

fn tag_of(opaque: &str) -> Option<Tag> {
    let (version, stamp) = opaque.split_once('-').map_or((opaque, None), |(version, stamp)| (version, Some(stamp)));
    Some(Tag {
        version: version.parse().ok()?,
        stamp: stamp.map(|stamp| u64::from_str_radix(stamp, 16)).transpose().ok()?,
    })
}
