//! Sends a large response at the pace of its reader, and gives up on one who has stopped.
//!
//! What waits to be read counts against a bound for all replies. It is kept by a task, since a body that nobody polls
//! could not let go of it.

use std::collections::VecDeque;
use std::time::Duration;

use axum::body::{Body, Bytes};
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout_at};

use crate::backend::memory::Unread;
use crate::error::Result;

const PIECE_BYTES: usize = 256 << 10;
const STALL_MAX: Duration = Duration::from_secs(120);

/// Takes chunks until `ahead_bytes_max` wait, or fewer if other replies crowd the memory. An error breaks the
/// connection off, so that a part is never taken for the whole.
pub(super) fn relay(
    chunks: impl Stream<Item = Result<(Bytes, Unread)>> + Send + 'static,
    ahead_bytes_max: usize,
) -> Body {
    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(pass_on(chunks, ahead_bytes_max, sender));
    Body::from_stream(stream::try_unfold(receiver, async |mut receiver| match receiver.recv().await {
        Some(piece) => Ok(piece.map(|piece| (piece, receiver))),
        None => Err(std::io::Error::other("the response broke off")),
    }))
}

/// After the last piece it sends `None`.
async fn pass_on(
    chunks: impl Stream<Item = Result<(Bytes, Unread)>>,
    ahead_bytes_max: usize,
    sender: mpsc::Sender<Option<Bytes>>,
) -> Option<()> {
    let (mut chunks, mut has_ended) = (std::pin::pin!(chunks), false);
    let (mut waiting, mut waiting_bytes, mut read_at) = (VecDeque::<(Bytes, Unread)>::new(), 0, Instant::now());
    loop {
        let is_held_back = waiting_bytes >= PIECE_BYTES && Unread::is_crowded();
        let wants_more = !has_ended && !is_held_back && waiting_bytes <= ahead_bytes_max;
        tokio::select! {
            biased;
            place = timeout_at(read_at + STALL_MAX, sender.reserve()), if has_ended || !waiting.is_empty() => {
                let place = place.ok()?.ok()?;
                let Some((chunk, _)) = waiting.front_mut() else {
                    place.send(None);
                    return Some(());
                };
                // A copy, so that a stalled connection does not keep the whole chunk.
                let piece = Bytes::copy_from_slice(&chunk.split_to(chunk.len().min(PIECE_BYTES)));
                (waiting_bytes, read_at) = (waiting_bytes - piece.len(), Instant::now());
                waiting.pop_front_if(|(chunk, _)| chunk.is_empty());
                place.send(Some(piece));
            }
            chunk = chunks.next(), if wants_more => match chunk.transpose().ok()? {
                Some(chunk) => {
                    (waiting_bytes, read_at) = (waiting_bytes + chunk.0.len(), Instant::now());
                    waiting.push_back(chunk);
                }
                None => has_ended = true,
            },
            () = sleep(Duration::from_millis(100)), if is_held_back => {}
            () = sender.closed() => return None,
        }
    }
}

/// For a chunk that is to be sent whatever else waits.
pub(super) fn counted(chunk: Vec<u8>) -> (Bytes, Unread) {
    let unread = Unread::count(chunk.len());
    (chunk.into(), unread)
}
