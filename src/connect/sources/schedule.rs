//! Polls one source of a service again and again, and reports how that goes.

use std::time::{Duration, SystemTime};

use tokio::time::sleep;

use super::links::is_link_token;
use super::memory::{Memory, Seen};
use super::poller::Poller;
use super::shelf::Shelf;
use crate::backend::request::{Inspection, Request, Response};
use crate::backend::system;
use crate::connect::pauses::random_share;
use crate::engine::assignments::{Chore, PollStart, StoredSource};
use crate::engine::inspect::Page;
use crate::engine::standing::PollStatus;
use crate::engine::{Command, Reply};
use crate::error::Result;
use crate::server::Session;
use crate::server::metrics::Counted;
use crate::twig::Filter;

/// After a start, the first polls are spread over so long at most.
const SPREAD_MAX: Duration = Duration::from_secs(2);

struct InService<'a> {
    session: &'a Session,
    doc: String,
    stamp: u64,
}

pub(in crate::connect) async fn poll_forever(session: Session, StoredSource { source, stamp }: StoredSource) {
    let (service, shelf) = (&session.service, InService { session: &session, doc: source.doc.clone(), stamp });
    let PollStart { status, memory, .. } = until_it_works(|| shelf.start_poll(true)).await;
    let mut pause = status.as_ref().map_or(Duration::ZERO, |status| pause_at_start(status, source.every.0));
    let memory = match memory.and_then(|json| serde_json::from_str(&json).ok()) {
        None if source.follow.is_some() => until_it_works(|| shelf.adopt_linked()).await,
        memory => memory.unwrap_or_default(),
    };
    let mut poller = match Poller::new(source, service.limits.document_bytes_max) {
        Ok(poller) => poller.resumed(stamp, memory, status.unwrap_or_default()),
        Err(error) => return tracing::error!(doc = shelf.doc, error = error.to_string(), "a source cannot be polled"),
    };
    let mut _failing = (poller.status.failures > 0).then(|| Counted::on(&service.metrics.failing_sources));
    loop {
        sleep(pause).await;
        let before = poller.status.clone();
        pause = poller.poll(&service.outbound, &shelf).await;
        let status = poller.status.clone();
        _failing = (status.failures > 0).then(|| Counted::on(&service.metrics.failing_sources));
        match &status.error {
            error if *error == before.error => {}
            Some(error) if status.failures == 0 => tracing::warn!(doc = shelf.doc, error, "a source's link has failed"),
            Some(error) => {
                tracing::warn!(doc = shelf.doc, error, "a source has failed; any document that it has stored stays")
            }
            None => tracing::info!(doc = shelf.doc, "a source works again"),
        }
        // A back-off must outlast a restart. The times of polls that go well need not.
        let is_lasting = before.polled.is_none() || before.failures > 0 || status.failures > 0;
        let _ = shelf.note(Some(status), is_lasting, None).await;
    }
}

async fn until_it_works<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> T {
    loop {
        if let Ok(result) = attempt().await {
            return result;
        }
        sleep(Duration::from_secs(1)).await;
    }
}

fn pause_at_start(status: &PollStatus, every: Duration) -> Duration {
    let planned = status.next_poll.and_then(|next| next.0.duration_since(SystemTime::now()).ok());
    planned.unwrap_or_default().max(every.min(SPREAD_MAX).mul_f64(random_share()))
}

impl InService<'_> {
    async fn ask(&self, request: impl Into<Request>) -> Result<Response> {
        self.session.submit_when_room(request.into()).await?.await
    }

    async fn start_poll(&self, wants_notes: bool) -> Result<PollStart> {
        match self.ask(Chore::StartPoll { doc: self.doc.clone(), wants_notes }).await? {
            Response::PollStart(start) => Ok(*start),
            other => unreachable!("a poll does not start with {other:?}"),
        }
    }

    /// An import, or an earlier source of this document, can have left linked documents. They go when their links do.
    async fn adopt_linked(&self) -> Result<Memory> {
        let (start, documents) = (format!("{}.", self.doc), Filter(format!("{}.*", self.doc).into()));
        let page = Page { after: Some(start.clone()), documents, ..Page::ALL };
        let Response::Documents(found) = self.ask(Inspection::Documents(page)).await? else {
            unreachable!("a listing gives documents")
        };
        let tokens = found.iter().filter_map(|info| info.doc.strip_prefix(&start)).filter(|token| is_link_token(token));
        let unseen = Seen { since: system::now(), ..Seen::default() };
        Ok(Memory { linked: tokens.map(|token| (token.into(), unseen.clone())).collect(), ..Memory::default() })
    }

    async fn note(&self, status: Option<PollStatus>, is_lasting: bool, memory: Option<String>) -> Result<()> {
        let (doc, stamp) = (self.doc.clone(), self.stamp);
        self.ask(Chore::NotePoll { doc, stamp, status, is_lasting, memory }).await.map(drop)
    }
}

impl Shelf for InService<'_> {
    async fn execute(&self, command: Command) -> Result<Reply> {
        match self.ask(command).await? {
            Response::Reply(reply, _) => Ok(reply),
            other => unreachable!("a command gives a reply, not {other:?}"),
        }
    }

    async fn version(&self) -> Result<u64> {
        Ok(self.start_poll(false).await?.version)
    }

    async fn remember(&self, memory: &Memory) -> Result<()> {
        self.note(None, false, Some(serde_json::json!(memory).to_string())).await
    }

    fn count_fetch(&self, outcome: &'static str) {
        self.session.service.metrics.fetches(outcome).inc();
    }
}
