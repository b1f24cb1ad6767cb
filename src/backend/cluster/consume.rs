//! Reads the event stream: for consumers, and to bring the partitions' matches to one cursor.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};

use super::jetstream::{Delivery, JetStream};
use super::unavailable::unavailable;
use crate::backend::feed::{Audience, Feed, Stretch};
use crate::backend::request::{Ask, Inspection, Request, Response};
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
    let reader = store.event_source().read(&filters, after).await?;
    let (start, prefix_bytes) = (reader.cursor(), format!("{}.events.", store.prefix).len());
    let stretches = futures_util::stream::try_unfold((reader, audience), move |(mut reader, audience)| async move {
        let is_wanted = |Delivery { message, .. }: &Delivery| {
            let ids = message.subject[prefix_bytes..].split_once('.');
            // A line break could end an event's frame early, and no worker writes one.
            let is_one_line = memchr::memchr2(b'\n', b'\r', &message.payload).is_none();
            is_one_line && ids.is_some_and(|(id, doc)| audience.wants(id, doc))
        };
        let wanted = reader.next().await?.into_iter().filter(is_wanted);
        let stretch =
            Stretch { events: wanted.map(|it| (it.sequence, it.message.payload)).collect(), cursor: reader.cursor() };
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
        let audience = Audience { subscriptions: Some(Set::from_iter([id])), documents: page.documents.clone() };
        let (mut stretches, mut cursor) = (feed(store, Some(first), audience).await?.stretches, first);
        while cursor < last
            && let Some(stretch) = stretches.try_next().await?
        {
            for (sequence, event) in stretch
                .events
                .iter()
                .filter_map(|(sequence, json)| Some((*sequence, serde_json::from_slice::<Event>(json).ok()?)))
            {
                if sequence > cursors[home_of(&event.doc, cursors.len())]
                    && sequence <= last
                    && page.has_document(&event.doc)
                {
                    play(&mut matches, event);
                }
            }
            cursor = stretch.cursor;
        }
        Result::<()>::Ok(())
    };
    tokio::time::timeout(Duration::from_secs(20), catch_up).await.map_err(unavailable)??;
    matches.retain(|doc, _| horizon.as_ref().is_none_or(|horizon| doc <= horizon));
    Ok(Response::Matches(MatchPage { matches: matches.into_values().collect(), cursor: last, cut_after: horizon }))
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
    matches.insert(event.doc.clone(), event);
}
