//! What is particular to DASH MPD patches.

use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, NodeId};
use crate::xml::trim_space;

/// Whether this root element makes the patch an MPD patch.
pub(super) fn is_mpd_patch(patch: &Document, root: NodeId) -> bool {
    let name = patch.name(root);
    name.local == "Patch" && (name.uri.starts_with("urn:mpeg:dash:") || patch.attribute(root, "mpdId", "").is_some())
}

/// Refuses a patch that was made for another manifest, or for another version of it.
pub(super) fn check_fit(patch: &Document, root: NodeId, doc: &Document, mpd: NodeId) -> Result<()> {
    type IsSame = fn(&str, &str) -> bool;
    let checks: [(_, _, IsSame); 2] =
        [("mpdId", "id", |a, b| a == b), ("originalPublishTime", "publishTime", is_same_time)];
    for (in_patch, in_mpd, is_same) in checks {
        let Some(wanted) = patch.attribute(root, in_patch, "").map(|node| trim_space(patch.value(node))) else {
            continue;
        };
        match doc.attribute(mpd, in_mpd, "").map(|node| trim_space(doc.value(node))) {
            Some(actual) if is_same(wanted, actual) => {}
            actual => {
                let actual = actual.map_or("absent".into(), quoted);
                refuse!(
                    VersionConflict,
                    "the patch's {in_patch} is {}, but the MPD's {in_mpd} is {actual}",
                    quoted(wanted)
                )
            }
        }
    }
    Ok(())
}

/// Packagers write one instant in several ways. Without a zone, DASH means UTC.
fn is_same_time(a: &str, b: &str) -> bool {
    let instant = |text: &str| text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}Z").parse()).ok();
    a == b || instant(a).is_some_and(|a| Some(a) == instant(b))
}
