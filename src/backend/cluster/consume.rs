//! Reads the event stream: for consumers, and to bring the partitions' matches to one cursor.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use serde_json::Value;

use super::jetstream::{Delivery, JetStream};
use super::parts::Parts;
use super::unavailable::unavailable;
use crate::backend::feed::{Audience, Feed, Stretch};
use crate::backend::request::{Ask, Inspection, Request, Response};
use crate::backend::threads::off_the_runtime;
use crate::collections::Set;
use crate::engine::inspect::MatchPage;
use crate::engine::{Event, EventKind};
use crate::error::Result;
use crate::record::home_of;

/// With more subscriptions than this, a consumer reads all events and picks its own.
const FILTERS_MAX: usize = 64;
/// Matches asked for beyond a page, in case some unmatch before the cursor.
const SPARE_MATCHES: usize = 1024;

pub(super) async fn feed(store: Arc<JetStream>, after: Option<u64>, audience: Audience) -> Result<Feed> {
    let few_ids = audience.subscriptions.as_ref().filter(|ids| ids.len() <= FILTERS_MAX);
    let ids = few_ids.map_or(vec!["*"], |ids| ids.iter().map(String::as_str).collect());
    let filters: Vec<_> = ids.iter().map(|id| format!("{id}.{}", audience.documents.0)).collect();
    let reader = store.event_source().read(&filters, after, audience.skips_gaps).await?;
    let (start, prefix_bytes) = (reader.cursor(), format!("{}.events.", store.prefix).len());
    let stretches = futures_util::stream::try_unfold((reader, audience), move |(mut reader, audience)| async move {
        let is_wanted = |Delivery { message, .. }: &Delivery| {
            let ids = message.subject[prefix_bytes..].split_once('.');
            // A line break could end an event's frame early, and no worker writes one.
            let is_one_line = memchr::memchr2(b'\n', b'\r', &message.payload).is_none();
            is_one_line && ids.is_some_and(|(id, doc)| audience.wants(id, doc))
        };
        let wanted = reader.next().await?.into_iter().filter(is_wanted);
        let events = wanted.map(|it| (it.sequence, it.message.payload)).collect();
        let stretch =
            Stretch { events, cursor: reader.cursor(), has_gap: reader.has_gap.as_mut().is_some_and(std::mem::take) };
        Ok(Some((stretch, (reader, audience))))
    });
    Ok(Feed { start, stretches: stretches.boxed() })
}

/// If the request lists matches, widens its page and returns what was asked.
pub(super) fn prepare_matches(request: &mut Request) -> Option<Inspection> {
    let Ask::Inspect(Inspection::Matches(id, page)) = &mut request.ask else { return None };
    let asked = Inspection::Matches(id.clone(), page.clone());
    page.limit += SPARE_MATCHES;
    Some(asked)
}

/// Each partition's matches hold at its own commit. This plays the events since into them, up to the latest.
pub(super) async fn align_matches(
    store: Arc<JetStream>,
    asked: Inspection,
    answers: Vec<Result<Response>>,
) -> Result<Response> {
    let Inspection::Matches(id, page) = asked else { unreachable!("only matches are aligned") };
    let (mut matches, mut cursors, mut cuts) = (BTreeMap::new(), Vec::new(), Vec::new());
    for answer in answers {
        let Response::Matches(MatchPage { matches: events, cursor, cut_after }) = answer? else {
            return Err(unavailable("a partition gave another answer"));
        };
        matches.extend(events.into_iter().map(|event| (event.doc.clone(), event)));
        cursors.push(cursor);
        cuts.extend(cut_after);
    }
    // Beyond this document, some partition may have left matches out.
    let horizon = matches.keys().nth(page.limit + SPARE_MATCHES - 1).into_iter().chain(&cuts).min().cloned();
    let (first, last) =
        cursors.iter().fold((u64::MAX, 0), |(first, last), &cursor| (first.min(cursor), last.max(cursor)));
    let catch_up = async {
        let audience = Audience {
            subscriptions: Some(Set::from_iter([id])),
            documents: page.documents.clone(),
            skips_gaps: false,
        };
        let (mut stretches, mut parts) = (feed(store, Some(first), audience).await?.stretches, Parts::default());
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
