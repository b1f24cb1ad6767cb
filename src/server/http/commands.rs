//! `/v1/commands`: JSON Lines in, and a reply a line out, in order. Commands are pipelined.
//!
//! Most clients read nothing until they have sent everything. So replies wait in memory, up to a bound, rather than
//! hold up the reading of the body.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::{FutureExt, Stream, StreamExt, TryStreamExt, stream};
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::extract::body_pieces;
use super::relay::{counted, relay};
use crate::backend::memory::Unread;
use crate::backend::request;
use crate::error::Result;
use crate::server::Session;
use crate::server::json::command_json;
use crate::server::metrics::Metrics;
use crate::server::pipeline::carry_out;

const UNREAD_BYTES_MAX: usize = 128 << 20;
const CHUNK_BYTES: usize = 32 << 10;

pub(super) async fn post(session: Session, body: Body) -> Result<Response> {
    let (place, metrics) = (session.service.admission.room_for_stream()?, session.service.metrics.clone());
    let body = SyncIoBridge::new(StreamReader::new(Box::pin(body_pieces(body).map_err(std::io::Error::other))));
    let mut chunks =
        Box::pin(in_chunks(carry_out(session, body).map(move |(_, result)| line_of(result, &metrics))).fuse());
    // The headers wait for the first reply, so that a client which expects `100 Continue` gets that first.
    let chunks = stream::iter(chunks.next().await).chain(chunks).map(move |chunk| {
        let _held = &place;
        Ok(counted(chunk))
    });
    Ok(([("content-type", "application/x-ndjson")], relay(chunks, UNREAD_BYTES_MAX)).into_response())
}

fn line_of(result: Result<request::Response>, metrics: &Metrics) -> Vec<u8> {
    let result = result.and_then(|response| Unread::hold(response.bytes()).map(|_| response));
    result.as_ref().err().inspect(|error| metrics.refused(error.code()));
    let mut line = command_json(&result);
    line.push(b'\n');
    line
}

/// Joins the short lines that are there already.
fn in_chunks(lines: impl Stream<Item = Vec<u8>>) -> impl Stream<Item = Vec<u8>> {
    stream::unfold(Box::pin(lines.fuse()), async |mut lines| {
        let mut chunk = lines.next().await?;
        while chunk.len() < CHUNK_BYTES
            && let Some(Some(line)) = lines.next().now_or_never()
        {
            chunk.extend(line);
        }
        Some((chunk, lines))
    })
}
