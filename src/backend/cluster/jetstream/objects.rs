//! Blobs in the Object Store. A name is never written twice, since an overwrite hangs a reader.

use std::time::Duration;

use anyhow::{Context, ensure};
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::object_store::{GetErrorKind, ObjectMetadata, ObjectStore};
use futures_util::{TryStreamExt, stream};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::io::StreamReader;

/// A read that makes no progress for this long has lost its server.
const STALL_MAX: Duration = Duration::from_secs(5);
/// Long enough for an election.
const PUT_PATIENCE: Duration = Duration::from_secs(12);

#[derive(Clone)]
pub(crate) struct Objects {
    pub bucket: String,
    store: ObjectStore,
    chunk_bytes: usize,
}

impl Objects {
    pub fn new(bucket: String, store: ObjectStore, message_bytes_max: usize) -> Self {
        Self { bucket, store, chunk_bytes: message_bytes_max.min(512 << 10) }
    }

    /// Stores the bytes under a new name that starts with `family`, and returns that.
    pub async fn put(&self, family: &str, mut bytes: impl AsyncRead + Unpin) -> anyhow::Result<String> {
        let name = format!("{family}.{}", nuid::next());
        let metadata = ObjectMetadata { name: name.clone(), chunk_size: Some(self.chunk_bytes), ..Default::default() };
        self.store
            .put(metadata, &mut bytes)
            .await
            .with_context(|| format!("cannot store an object in {}", self.bucket))?;
        Ok(name)
    }

    /// As [`Self::put`], retrying while the bucket has no leader.
    pub async fn put_patiently(&self, family: &str, pieces: &[Vec<u8>]) -> anyhow::Result<String> {
        let deadline = Instant::now() + PUT_PATIENCE;
        loop {
            let pieces: Vec<_> = pieces.iter().map(|piece| std::io::Result::Ok(&piece[..])).collect();
            match self.put(family, StreamReader::new(stream::iter(pieces))).await {
                Err(fault) if Instant::now() < deadline && may_pass(&fault) => sleep(Duration::from_millis(250)).await,
                outcome => return outcome,
            }
        }
    }

    /// `None` if there is no such object. The client checks its digest.
    pub async fn get(&self, name: &str, bytes_max: usize) -> anyhow::Result<Option<Vec<u8>>> {
        // The look-up may reach a replica that has yet to hear of the object.
        for delay_ms in [0, 20, 100, 500, 1500] {
            sleep(Duration::from_millis(delay_ms)).await;
            let mut object = match timeout(STALL_MAX, self.store.get(name)).await? {
                Err(fault) if matches!(fault.kind(), GetErrorKind::NotFound | GetErrorKind::InvalidName) => continue,
                found => found?,
            };
            // One byte too many is enough for the caller to refuse it.
            let (mut bytes, size) = (Vec::with_capacity(object.info().size.min(bytes_max) + 1), object.info().size);
            while bytes.len() <= bytes_max && timeout(STALL_MAX, object.read_buf(&mut bytes)).await?? > 0 {}
            ensure!(bytes.len() > bytes_max || bytes.len() == size, "the object {name} is cut short");
            return Ok(Some(bytes));
        }
        Ok(None)
    }

    /// `None` if that cannot be found out at once.
    pub async fn size(&self, name: &str) -> Option<usize> {
        Some(timeout(STALL_MAX, self.store.info(name)).await.ok()?.ok()?.size)
    }

    pub async fn delete(&self, name: &str) {
        if let Err(fault) = self.store.delete(name).await {
            tracing::debug!(%fault, name, "an object was not deleted");
        }
    }

    /// The names in a family that were stored more than `age` ago.
    pub async fn older_than(&self, family: &str, age: Duration) -> anyhow::Result<Vec<String>> {
        let all: Vec<_> =
            timeout(STALL_MAX, async { anyhow::Ok(self.store.list().await?.try_collect().await?) }).await??;
        let (family, cutoff) = (format!("{family}."), std::time::SystemTime::now() - age);
        let old = all
            .into_iter()
            .filter(|info| info.name.starts_with(&family) && info.modified.is_some_and(|time| time < cutoff));
        Ok(old.map(|info| info.name).collect())
    }
}

/// Nobody has answered, which is not the same as a refusal. The client keeps only the text of the cause.
fn may_pass(fault: &anyhow::Error) -> bool {
    let text = format!("{fault:#}");
    [PublishErrorKind::StreamNotFound, PublishErrorKind::TimedOut].iter().any(|kind| text.contains(&kind.to_string()))
}
