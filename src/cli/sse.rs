//! Reads the Server-Sent Events that our own service sends.

use std::time::Duration;

use anyhow::{Context, bail};

/// The service sends something every 15 seconds, so a longer silence means a dead connection.
const SILENCE_MAX: Duration = Duration::from_secs(40);

pub(super) struct EventReader {
    response: reqwest::Response,
    buffer: Vec<u8>,
    /// How much of the buffer has been handed out, and how much searched for the end of a frame.
    taken: usize,
    searched: usize,
    /// The last id seen, to resume after.
    pub cursor: u64,
}

impl EventReader {
    pub fn new(response: reqwest::Response) -> Self {
        let cursor = response.headers().get("twigwatch-cursor").and_then(|value| value.to_str().ok()?.parse().ok());
        Self { response, buffer: Vec::new(), taken: 0, searched: 0, cursor: cursor.unwrap_or_default() }
    }

    /// The data of the next frame, if it has any. The end of the stream is an error.
    pub async fn next(&mut self) -> anyhow::Result<Option<String>> {
        let end = loop {
            if let Some(at) = memchr::memmem::find(&self.buffer[self.searched..], b"\n\n") {
                break self.searched + at;
            }
            self.buffer.drain(..std::mem::take(&mut self.taken));
            self.searched = self.buffer.len().saturating_sub(1);
            self.buffer.extend(
                tokio::time::timeout(SILENCE_MAX, self.response.chunk()).await??.context("the event stream ended")?,
            );
        };
        let frame = String::from_utf8_lossy(&self.buffer[self.taken..end]);
        (self.taken, self.searched) = (end + 2, end + 2);
        let field = |name| frame.lines().find_map(|line| line.strip_prefix(name));
        if field("event: ").is_some() {
            bail!("the event stream ended with an error");
        }
        self.cursor = field("id: ").and_then(|id| id.parse().ok()).unwrap_or(self.cursor);
        Ok(field("data: ").map(Into::into))
    }
}
