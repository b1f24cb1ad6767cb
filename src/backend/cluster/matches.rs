//! Brings the partitions' matches to one cursor.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use serde_json::Value;

use super::parts::Parts;
use super::tail::Tail;
use super::unavailable::unavailable;
use crate::backend::feed::Audience;
use crate::backend::request::{Ask, Inspection, Request, Response};
use crate::backend::threads::off_the_runtime;
use crate::collections::Set;
use crate::engine::inspect::MatchPage;
use crate::engine::{Event, EventKind};
use crate::error::Result;
use crate::record::home_of;

/// Matches asked for beyond a page, in case some unmatch before the cursor.
const SPARE_MATCHES: usize = 1024;

/// If the request lists matches, widens its page and returns what was asked.
pub(super) fn prepare_matches(request: &mut Request) -> Option<Inspection> {
    let Ask::Inspect(Inspection::Matches(id, page)) = &mut request.ask else { return None };
    let asked = Inspection::Matches(id.clone(), page.clone());
    page.limit += SPARE_MATCHES;
    Some(asked)
}

/// Each partition's matches hold at its own cursor. This plays the events since into them, up to the latest.
pub(super) async fn align_matches(
    tail: Arc<Tail>,
    asked: Inspection,
    answers: Vec<Result<Response>>,
    cursors: Vec<u64>,
) -> Result<Response> {
    let Inspection::Matches(id, page) = asked else { unreachable!("only matches are aligned") };
    let (mut matches, mut cuts) = (BTreeMap::new(), Vec::new());
    for answer in answers {
        let Response::Matches(MatchPage { matches: events, cut_after, .. }) = answer? else {
            return Err(unavailable("a worker gave another answer"));
        };
        matches.extend(events.into_iter().map(|event| (event.doc.clone(), event)));
        cuts.extend(cut_after);
    }
    // Beyond this document, some worker may have left matches out.
    let horizon = matches.keys().nth(page.limit + SPARE_MATCHES - 1).into_iter().chain(&cuts).min().cloned();
    let (first, last) =
        cursors.iter().fold((u64::MAX, 0), |(first, last), &cursor| (first.min(cursor), last.max(cursor)));
    let catch_up = async {
        let audience = Audience {
            subscriptions: Some(Set::from_iter([id])),
            documents: page.documents.clone(),
            skips_gaps: false,
        };
        let (mut stretches, mut parts) = (tail.feed(Some(first), audience).await?.stretches, Parts::default());
        // A cursor between the parts of an event would be of no use, so it goes on to where none is open.
        let mut cursor = first;
        while (cursor < last || !parts.is_empty())
            && let Some(stretch) = stretches.try_next().await?
        {
            for (sequence, json) in &stretch.events {
                if *sequence > last && parts.is_empty() {
                    return Ok(cursor.max(last));
                }
                cursor = *sequence;
                let is_news = |part: &Value| {
                    let doc = part["doc"].as_str().unwrap_or_default();
                    *sequence > cursors[home_of(doc, cursors.len())] && page.has_document(doc)
                };
                off_the_runtime(json.len(), || {
                    let whole = serde_json::from_slice(json).ok().filter(is_news).and_then(|part| parts.add(part));
                    whole
                        .and_then(|it| serde_json::from_value(it).ok())
                        .into_iter()
                        .for_each(|it| play(&mut matches, it));
                });
            }
            cursor = stretch.cursor;
        }
        Result::<u64>::Ok(cursor)
    };
    let cursor = tokio::time::timeout(Duration::from_secs(20), catch_up).await.map_err(unavailable)??;
    matches.retain(|doc, _| horizon.as_ref().is_none_or(|horizon| doc <= horizon));
    Ok(Response::Matches(MatchPage { matches: matches.into_values().collect(), cursor, cut_after: horizon }))
}

fn play(matches: &mut BTreeMap<Arc<str>, Event>, mut event: Event) {
    let before = matches.remove(&event.doc).filter(|_| event.kind != EventKind::Failed);
    if event.kind == EventKind::Unmatched {
        return;
    }
    let replaced: Set<_> =
        event.left.drain(..).map(|node| node.node).chain(event.updated.iter().map(|node| node.node)).collect();
    let kept = before.into_iter().flat_map(|before| before.entered).filter(|node| !replaced.contains(&node.node));
    event.entered = kept.chain(event.updated.drain(..)).chain(event.entered).collect();
    if event.kind == EventKind::Changed {
        event.kind = EventKind::Matched;
    }
    matches.insert(event.doc.clone(), Event { time: None, ..event });
}
