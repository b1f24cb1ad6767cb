//! Room in JetStream's storage that the workers keep for when it is full.
//!
//! A full server refuses every write, also the small ones that leases, reads and removals need. It tells no account how
//! much room is left, so the only way to have some is to occupy it. The reserve is given up when a write is refused.
//! Until it has been stored again, storage is *short*, and nothing is allowed to grow.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::Stream;
use async_nats::jetstream::{self, ErrorCode};
use bytes::Bytes;

use super::api::{Api, last_message};
use crate::backend::threads::lock;

/// For the work that is under way when storage fills. Room for a snapshot comes on top.
const BASE_BYTES: usize = 4 << 20;
/// This part is given up last, in case that work has taken all the rest.
const LAST_BYTES: usize = 1 << 20;
/// Storage stays short until so much is free beside the reserve.
const MARGIN_BYTES: usize = 1 << 20;
const CHUNK_BYTES_MAX: usize = 256 << 10;
/// One refusal may be due to a large write, which fails too and is removed. Refusals that go on for so long cost
/// most of the reserve, and then the rest.
const SPELLS: (Duration, Duration) = (Duration::from_millis(80), Duration::from_secs(3));
/// So long without a refusal ends a spell of them.
const QUIET: Duration = Duration::from_millis(1500);

pub(crate) struct Reserve {
    api: Api,
    stream: Stream,
    /// Of its chunks, and of the message that tells all workers that storage is short.
    chunks: String,
    shortage: String,
    chunk_bytes: usize,
    is_short: AtomicBool,
    /// The first and the last refusal of the latest spell.
    spell: Mutex<Option<(Instant, Instant)>>,
}

/// Whether the server or the account has too little storage.
pub(crate) fn is_for_lack_of_room(fault: &anyhow::Error) -> bool {
    let codes = [ErrorCode::INSUFFICIENT_RESOURCES, ErrorCode::ACCOUNT_RESOURCES_EXCEEDED];
    let mut causes = fault.chain().filter_map(|cause| cause.downcast_ref::<jetstream::Error>());
    causes.any(|cause| codes.contains(&cause.error_code()))
}

impl Reserve {
    /// Stores the reserve of a new cluster.
    pub(super) async fn open(api: Api, stream: Stream, prefix: &str, message_bytes_max: usize) -> Self {
        let (chunks, shortage) = (format!("{prefix}._reserve.chunk"), format!("{prefix}._reserve.short"));
        let (chunk_bytes, (is_short, spell)) = (message_bytes_max.min(CHUNK_BYTES_MAX), Default::default());
        let this = Self { api, stream, chunks, shortage, chunk_bytes, is_short, spell };
        if this.stream.cached_info().state.messages == 0 {
            let _ = this.store(0, Duration::ZERO).await;
        }
        let _ = this.look().await;
        this
    }

    pub fn is_short(&self) -> bool {
        self.is_short.load(Ordering::Relaxed)
    }

    /// Learns what other workers have done.
    pub async fn look(&self) -> anyhow::Result<()> {
        let is_short = last_message(&self.stream, &self.shortage).await?.is_some();
        // While it is being given up, there may be no room for the message yet.
        if is_short || lock(&self.spell).is_none_or(|(_, last)| last.elapsed() >= QUIET) {
            self.set_short(is_short);
        }
        Ok(())
    }

    fn set_short(&self, is_short: bool) {
        match (self.is_short.swap(is_short, Ordering::Relaxed), is_short) {
            (false, true) => tracing::warn!("JetStream's storage is full; only reads and removals go on"),
            (true, false) => tracing::info!("JetStream's storage has room again"),
            _ => {}
        }
    }

    /// For the fault of a small write that is going to be tried again.
    pub async fn heed(&self, fault: &anyhow::Error) {
        if !is_for_lack_of_room(fault) {
            return;
        }
        match self.note_refusal() {
            lasted if lasted >= SPELLS.1 => self.give_up_all_but(0).await,
            lasted if lasted >= SPELLS.0 => self.give_up_all_but(LAST_BYTES).await,
            _ => {}
        }
    }

    /// Says how long its spell has lasted.
    fn note_refusal(&self) -> Duration {
        let (mut spell, now) = (lock(&self.spell), Instant::now());
        let first = spell.filter(|(_, last)| now - *last < QUIET).map_or(now, |(first, _)| first);
        *spell = Some((first, now));
        now - first
    }

    /// For a large write that is needed, and has been refused.
    pub async fn give_up(&self) {
        self.note_refusal();
        self.give_up_all_but(LAST_BYTES).await;
    }

    /// What fails here is tried again at the next refusal.
    async fn give_up_all_but(&self, bytes: usize) {
        self.set_short(true);
        let _ = self.keep(bytes).await;
        if last_message(&self.stream, &self.shortage).await.is_ok_and(|message| message.is_none()) {
            let _ = self.publish(&self.shortage, Bytes::new()).await;
        }
    }

    async fn keep(&self, bytes: usize) -> anyhow::Result<()> {
        let purge = self.stream.purge().filter(&self.chunks);
        match bytes.div_ceil(self.chunk_bytes) as u64 {
            0 => purge.await?,
            count => purge.keep(count).await?,
        };
        Ok(())
    }

    async fn publish(&self, subject: &str, payload: Bytes) -> anyhow::Result<()> {
        Ok(self.api.context.publish(subject.to_owned(), payload).await?.await.map(drop)?)
    }

    /// Brings it to its size, and ends a shortage if it can. It pauses after each chunk, so that other writes go first.
    pub async fn store(&self, snapshot_bytes: usize, pause: Duration) -> anyhow::Result<()> {
        let (wanted, was_short) = (BASE_BYTES + snapshot_bytes, self.is_short());
        let to_store = wanted + if was_short { MARGIN_BYTES } else { 0 };
        let chunks = self.stream.get_info().await?.state.messages.saturating_sub(was_short.into()) as usize;
        let chunk = Bytes::from(vec![0; self.chunk_bytes]);
        for _ in chunks..to_store.div_ceil(self.chunk_bytes) {
            if let Err(fault) = self.publish(&self.chunks, chunk.clone()).await {
                if was_short || is_for_lack_of_room(&fault) {
                    self.give_up().await;
                }
                return Err(fault);
            }
            tokio::time::sleep(pause).await;
        }
        if was_short || chunks > wanted.div_ceil(self.chunk_bytes) {
            self.keep(wanted).await?;
        }
        // Another worker may have given it up meanwhile.
        if was_short && self.stream.get_info().await?.state.bytes >= wanted as u64 {
            self.stream.purge().filter(&self.shortage).await?;
            self.set_short(false);
        }
        Ok(())
    }
}
