//! Reads the Server-Sent Events that our own service sends.

pub(super) struct EventReader {
    response: reqwest::Response,
    buffer: Vec<u8>,
    /// How much of the buffer has been handed out.
    taken: usize,
    /// The last id seen, to resume after.
    pub cursor: Option<u64>,
}

impl EventReader {
    pub fn new(response: reqwest::Response) -> Self {
        let cursor = response.headers().get("twigwatch-cursor").and_then(|value| value.to_str().ok()?.parse().ok());
        Self { response, buffer: Vec::new(), taken: 0, cursor }
    }

    /// The data of the next event; `None` at the end of the stream.
    pub async fn next(&mut self) -> reqwest::Result<Option<String>> {
        loop {
            while let Some(length) = memchr::memmem::find(&self.buffer[self.taken..], b"\n\n") {
                let frame = String::from_utf8_lossy(&self.buffer[self.taken..][..length]);
                self.taken += length + 2;
                let field = |name| frame.lines().find_map(|line| line.strip_prefix(name));
                self.cursor = field("id: ").and_then(|id| id.parse().ok()).or(self.cursor);
                if let Some(data) = field("data: ") {
                    return Ok(Some(data.into()));
                }
            }
            self.buffer.drain(..std::mem::take(&mut self.taken));
            let Some(chunk) = self.response.chunk().await? else { return Ok(None) };
            self.buffer.extend_from_slice(&chunk);
        }
    }
}
