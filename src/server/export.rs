//! All subscriptions and documents, as the commands that make them again.

use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use super::Session;
use crate::backend::request::{Inspection, Response, cut_page};
use crate::engine::inspect::Page;
use crate::engine::{Command, Put, Reply};
use crate::error::{Code, Result};
use crate::server::json::to_json;

const PAGE: usize = 1000;
const DOCUMENTS_AT_ONCE: usize = 4;

/// JSON Lines. Writes go on meanwhile: each document is whole, but they are not all of one moment.
pub(crate) fn export(session: Session) -> impl Stream<Item = Result<Vec<u8>>> + Send {
    let subscriptions = listed(session.clone(), Inspection::Subscriptions, Page::ALL);
    let documents = listed(session.clone(), Inspection::Documents, Page::ALL)
        .map_ok(move |command| fetch(session.clone(), command));
    let documents = documents.try_buffered(DOCUMENTS_AT_ONCE).try_filter_map(|command| async { Ok(command) });
    subscriptions.chain(documents).map_ok(|command| [to_json(&command), b"\n".into()].concat())
}

/// A `subscribe` for each subscription, or a `get` for each document, that `wanted` lets through.
pub(crate) fn listed(
    session: Session,
    list: fn(Page) -> Inspection,
    wanted: Page,
) -> impl Stream<Item = Result<Command>> + Send {
    let first = Page { limit: PAGE + 1, ..wanted };
    let pages = stream::try_unfold((session, Some(first)), move |(session, page)| async move {
        let Some(page) = page else { return Ok(None) };
        let (next, commands): (_, Vec<_>) = match session.submit_when_room(list(page.clone()).into()).await?.await? {
            Response::Subscriptions(mut items) => (
                cut_page(&mut items, PAGE, |it| &it.definition.id),
                items.into_iter().map(|it| it.definition.into()).collect(),
            ),
            Response::Documents(mut items) => (
                cut_page(&mut items, PAGE, |it| &it.doc),
                items.iter().map(|it| Command::Get { doc: it.doc.to_string() }).collect(),
            ),
            other => unreachable!("a list was asked for, not {other:?}"),
        };
        let next = next.map(|after| Page { after: Some(after), ..page });
        Result::<_>::Ok(Some((stream::iter(commands).map(Ok), (session, next))))
    });
    pages.try_flatten()
}

/// The `put` for a `get`, unless the document has gone meanwhile.
async fn fetch(session: Session, get: Command) -> Result<Option<Command>> {
    let doc = get.document().unwrap_or_default().to_owned();
    match session.submit_when_room(get.into()).await?.await {
        Ok(Response::Reply(Reply::Document { xml, .. }, _)) => Ok(Some(Put::new(doc, xml).into())),
        Err(error) if error.code() != Code::NotFound => Err(error),
        _ => Ok(None),
    }
}
