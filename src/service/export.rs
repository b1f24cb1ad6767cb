//! All subscriptions and documents, as the commands that make them again.

use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use super::Session;
use super::request::{Inspection, Response, cut_page, to_json};
use crate::engine::inspect::Page;
use crate::engine::{Command, Put, Reply};
use crate::error::{Code, Result};
use crate::twig::Filter;

const PAGE: usize = 1000;
const DOCUMENTS_AT_ONCE: usize = 4;

/// JSON Lines. Writes go on meanwhile: each document is whole, but they are not all of one moment.
pub(crate) fn export(session: Session) -> impl Stream<Item = Result<Vec<u8>>> + Send {
    let subscriptions = listed(session.clone(), Inspection::Subscriptions);
    let documents =
        listed(session.clone(), Inspection::Documents).map_ok(move |command| fetch(session.clone(), command));
    let documents = documents.try_buffered(DOCUMENTS_AT_ONCE).try_filter_map(|command| async { Ok(command) });
    subscriptions.chain(documents).map_ok(|command| [to_json(&command), b"\n".into()].concat())
}

/// A `subscribe` for each subscription, or a `get` for each document.
pub(super) fn listed(session: Session, list: fn(Page) -> Inspection) -> impl Stream<Item = Result<Command>> + Send {
    let pages = stream::try_unfold((session, Some(None)), move |(session, after)| async move {
        let Some(after) = after else { return Ok(None) };
        let page = Page { after, limit: PAGE + 1, documents: Filter::ALL, search: String::new() };
        let (next, commands): (_, Vec<_>) = match session.submit_when_room(list(page).into()).await?.await? {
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
        Result::<_>::Ok(Some((stream::iter(commands).map(Ok), (session, next.map(Some)))))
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
