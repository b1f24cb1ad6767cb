//! A large answer as a run of plain messages, for when there is no room to store it as an object.

use std::time::{Duration, Instant};

use async_nats::{HeaderMap, Message};
use bytes::Bytes;

use super::jetstream::JetStream;
use super::pack::{self, PIECE};
use crate::collections::Map;

/// Nothing holds a sender back, and a server drops the connection of a receiver that falls far behind.
const BYTES_A_SECOND: f64 = 100e6;
/// The sender of an answer that has stood still for so long has died.
const IDLE_MAX: Duration = Duration::from_secs(30);

pub(super) async fn send(store: &JetStream, subject: String, body: Bytes) -> anyhow::Result<()> {
    let id = nuid::next();
    for piece in body.chunks(store.layout.message_bytes_max) {
        let mut headers = HeaderMap::new();
        headers.insert(PIECE, format!("{id} {}", body.len()));
        store.client.publish_with_headers(subject.clone(), headers, body.slice_ref(piece)).await?;
        tokio::time::sleep(Duration::from_secs_f64(piece.len() as f64 / BYTES_A_SECOND)).await;
    }
    Ok(())
}

/// The answers that have begun to arrive, by their ids, and when they last grew.
#[derive(Default)]
pub(super) struct Pieces(Map<String, (Vec<u8>, Instant)>);

impl Pieces {
    /// Gives a message with the whole body, or nothing while more is to come. One that has lost a piece is never whole.
    pub fn join(&mut self, message: Message) -> Option<Message> {
        self.0.retain(|_, (_, grown)| grown.elapsed() < IDLE_MAX);
        let Some(heading) = pack::header(&message, PIECE) else { return Some(message) };
        let (id, length) = heading.split_once(' ')?;
        let mut body = self.0.remove(id).map(|(body, _)| body).unwrap_or_default();
        body.extend_from_slice(&message.payload);
        if body.len() < length.parse().ok()? {
            self.0.insert(id.into(), (body, Instant::now()));
            return None;
        }
        Some(Message { payload: body.into(), ..message })
    }
}
