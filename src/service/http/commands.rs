//! `/v1/commands`: JSON Lines in, and a reply a line out, in order. Commands are pipelined.
//!
//! Most clients read nothing until they have sent everything. So replies wait in memory, up to a bound, rather than
//! hold up the reading of the body.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use tokio::sync::{Semaphore, mpsc};
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::Shared;
use crate::engine::Fields;
use crate::error::Result;
use crate::service::Service;
use crate::service::admission::Ticket;
use crate::service::command_lines::CommandLines;
use crate::service::input::body_bytes_max;
use crate::service::request::command_json;

/// Of one request, the commands that may be under way at once.
const WINDOW: usize = 1024;
const UNREAD_BYTES_MAX: usize = 128 << 20;
const CHUNK_BYTES: usize = 32 << 10;

pub(super) async fn post(State(service): Shared, body: Body) -> Response {
    let (submitted, tickets) = mpsc::channel(WINDOW);
    let body = body.into_data_stream().map_err(std::io::Error::other);
    let (body, runtime) = (SyncIoBridge::new(StreamReader::new(body)), tokio::runtime::Handle::current());
    tokio::task::spawn_blocking(move || submit_all(&service, body, &runtime, &submitted));
    let (answered, mut chunks) = mpsc::unbounded_channel();
    tokio::spawn(collect_replies(tickets, answered));
    // The headers wait for the first reply, so that a client which expects `100 Continue` gets that first.
    let first = chunks.recv().await;
    let chunks = stream::iter(first).chain(stream::poll_fn(move |context| chunks.poll_recv(context)));
    let body = Body::from_stream(chunks.map(|(chunk, _room)| Ok::<_, Infallible>(chunk)));
    ([("content-type", "application/x-ndjson")], body).into_response()
}

fn submit_all(
    service: &Service,
    body: impl std::io::Read,
    runtime: &tokio::runtime::Handle,
    out: &mpsc::Sender<Result<Ticket>>,
) {
    for (_, fields) in CommandLines::new(body, body_bytes_max(&service.limits)) {
        let command = fields.and_then(Fields::into_command);
        let ticket = command.map(|command| runtime.block_on(service.submit_when_room(command.into())));
        if out.blocking_send(ticket).is_err() {
            return;
        }
    }
}

type Chunk = (Vec<u8>, tokio::sync::OwnedSemaphorePermit);

async fn collect_replies(mut tickets: mpsc::Receiver<Result<Ticket>>, out: mpsc::UnboundedSender<Chunk>) {
    let room = Arc::new(Semaphore::new(UNREAD_BYTES_MAX));
    let replies = stream::poll_fn(|context| tickets.poll_recv(context))
        .then(|ticket| async { command_json(&async { ticket?.await }.await) });
    let mut replies = std::pin::pin!(replies.fuse());
    while let Some(mut chunk) = replies.next().await {
        chunk.push(b'\n');
        while chunk.len() < CHUNK_BYTES
            && let Some(Some(reply)) = replies.next().now_or_never()
        {
            chunk.extend(reply);
            chunk.push(b'\n');
        }
        let Ok(place) = room.clone().acquire_many_owned(chunk.len().min(UNREAD_BYTES_MAX) as u32).await else { return };
        if out.send((chunk, place)).is_err() {
            return;
        }
    }
}
