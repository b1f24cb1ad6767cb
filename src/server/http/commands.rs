//! `/v1/commands`: JSON Lines in, and a reply a line out, in order. Commands are pipelined.
//!
//! Most clients read nothing until they have sent everything. So replies wait in memory, up to a bound, rather than
//! hold up the reading of the body.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::{FutureExt, Stream, StreamExt, TryStreamExt, stream};
use tokio::sync::{Semaphore, mpsc};
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::extract::body_pieces;
use crate::error::Result;
use crate::server::Session;
use crate::server::json::command_json;
use crate::server::pipeline::carry_out;

const UNREAD_BYTES_MAX: usize = 128 << 20;
const CHUNK_BYTES: usize = 32 << 10;

pub(super) async fn post(session: Session, body: Body) -> Result<Response> {
    let place = session.service.admission.room_for_stream()?;
    let body = SyncIoBridge::new(StreamReader::new(Box::pin(body_pieces(body).map_err(std::io::Error::other))));
    let replies = carry_out(session, body).map(|(_, result)| command_json(&result));
    let (answered, mut chunks) = mpsc::unbounded_channel();
    tokio::spawn(collect_replies(replies, answered).map(|()| drop(place)));
    // The headers wait for the first reply, so that a client which expects `100 Continue` gets that first.
    let first = chunks.recv().await;
    let chunks = stream::iter(first).chain(stream::poll_fn(move |context| chunks.poll_recv(context)));
    let body = Body::from_stream(chunks.map(|(chunk, _room)| Ok::<_, Infallible>(chunk)));
    Ok(([("content-type", "application/x-ndjson")], body).into_response())
}

type Chunk = (Vec<u8>, tokio::sync::OwnedSemaphorePermit);

async fn collect_replies(replies: impl Stream<Item = Vec<u8>>, out: mpsc::UnboundedSender<Chunk>) {
    let (room, mut replies) = (Arc::new(Semaphore::new(UNREAD_BYTES_MAX)), std::pin::pin!(replies.fuse()));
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
