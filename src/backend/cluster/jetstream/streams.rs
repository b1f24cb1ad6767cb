//! The streams and buckets of a cluster: their settings, and making those that are missing.

use std::time::Duration;

use anyhow::{Context, bail};
use async_nats::jetstream::context::{CreateStreamErrorKind, GetStreamErrorKind};
use async_nats::jetstream::stream::{Config, Stream};
use async_nats::jetstream::{self, ErrorCode, kv, object_store};

use super::layout::{Layout, Mismatch};
use super::leases::{LEASE, Leases};
use crate::backend::system;

const TRANSFER_AGE_MAX: Duration = Duration::from_secs(3600);

/// The name of a stream or bucket: `TWIG_EVENTS`.
pub(crate) fn resource_name(prefix: &str, suffix: &str) -> String {
    format!("{}_{suffix}", prefix.to_uppercase().replace('.', "_"))
}

pub(super) struct Plan<'a> {
    pub context: &'a jetstream::Context,
    pub prefix: &'a str,
    pub layout: &'a Layout,
    pub replicas: usize,
}

pub(super) struct Streams {
    pub input: Stream,
    pub log: Stream,
    pub events: Stream,
    pub leases: Leases,
    pub state: Stream,
    pub transfer: Stream,
    pub reserve: Stream,
}

impl Plan<'_> {
    /// Creates what is missing, and checks what exists.
    pub async fn ensure_all(&self) -> anyhow::Result<Streams> {
        let mut log = Config { allow_direct: true, ..self.config("LOG", &["_log.*"]) };
        self.layout.write_into(&mut log);
        let events = self.config("EVENTS", &["events.>", "_commit.*"]);
        Ok(Streams {
            input: self.ensure_input().await?,
            events: self.ensure(Config { allow_atomic_publish: true, allow_direct: true, ..events }).await?,
            leases: self.ensure_leases().await?,
            log: self.ensure(log).await?,
            state: self.ensure_bucket("STATE", Duration::ZERO).await?,
            transfer: self.ensure_bucket("TRANSFER", TRANSFER_AGE_MAX).await?,
            reserve: self.ensure(self.config("RESERVE", &["_reserve.*"])).await?,
        })
    }

    pub async fn ensure_input(&self) -> anyhow::Result<Stream> {
        let mut input = self.config("INPUT", &["_input.*"]);
        self.layout.write_into(&mut input);
        self.ensure(input).await
    }

    fn config(&self, suffix: &str, subjects: &[&str]) -> Config {
        Config {
            name: resource_name(self.prefix, suffix),
            subjects: subjects.iter().map(|subject| format!("{}.{subject}", self.prefix)).collect(),
            num_replicas: self.replicas,
            // A stream that replaces a deleted one must not use its sequences again, and no stream takes a message each
            // microsecond.
            first_sequence: self.layout.is_set_up.then(|| system::now().unsigned_abs()),
            ..Config::default()
        }
    }

    async fn ensure(&self, wanted: Config) -> anyhow::Result<Stream> {
        let name = &wanted.name;
        let Some(stream) = find(self.context, name).await? else { return self.create(wanted).await };
        let found = &stream.cached_info().config;
        // Workers trim the streams themselves. A limit of the server's would also drop what they still need.
        let drops_messages = found.max_bytes > 0
            || found.max_messages > 0
            || found.max_messages_per_subject > 0
            || !found.max_age.is_zero();
        if found.subjects != wanted.subjects
            || found.allow_atomic_publish != wanted.allow_atomic_publish
            || found.retention != wanted.retention
            || drops_messages
        {
            let atomic = if wanted.allow_atomic_publish { ", atomic publishing" } else { "" };
            bail!(Mismatch(format!(
                "the stream {name} exists with other settings than the subjects {:?}{atomic} and no limits; choose another --prefix",
                wanted.subjects
            )));
        }
        if wanted.allow_direct && !found.allow_direct {
            self.context.update_stream(Config { allow_direct: true, ..found.clone() }).await?;
        }
        Ok(stream)
    }

    async fn create(&self, wanted: Config) -> anyhow::Result<Stream> {
        let name = wanted.name.clone();
        let stream =
            self.context.create_stream(wanted).await.with_context(|| format!("cannot create the stream {name}"))?;
        if self.layout.is_set_up {
            tracing::warn!(stream = name, "a stream had been deleted, and has been made anew");
        }
        Ok(stream)
    }

    async fn ensure_leases(&self) -> anyhow::Result<Leases> {
        let bucket = resource_name(self.prefix, "LEASES");
        Ok(Leases(match self.context.get_key_value(&bucket).await {
            Ok(leases) => leases,
            Err(_) => {
                let config = kv::Config {
                    bucket,
                    history: 1,
                    max_age: LEASE,
                    num_replicas: self.replicas,
                    ..Default::default()
                };
                self.context.create_key_value(config).await?
            }
        }))
    }

    async fn ensure_bucket(&self, suffix: &str, max_age: Duration) -> anyhow::Result<Stream> {
        let bucket = resource_name(self.prefix, suffix);
        let name = format!("OBJ_{bucket}");
        if let Some(stream) = find(self.context, &name).await? {
            return Ok(stream);
        }
        let config = object_store::Config { bucket, max_age, num_replicas: self.replicas, ..Default::default() };
        self.context.create_object_store(config).await?;
        Ok(self.context.get_stream(name).await?)
    }
}

pub(super) async fn find(context: &jetstream::Context, name: &str) -> anyhow::Result<Option<Stream>> {
    match context.get_stream(name).await {
        Ok(stream) => Ok(Some(stream)),
        Err(fault) if matches!(fault.kind(), GetStreamErrorKind::JetStream(error) if error.error_code() == ErrorCode::STREAM_NOT_FOUND) => {
            Ok(None)
        }
        Err(fault) => Err(fault).with_context(|| format!("cannot read the stream {name}")),
    }
}

/// Whether a stream was not created because its JetStream is on a single server.
pub(super) fn is_unclustered(fault: &anyhow::Error) -> bool {
    fault.downcast_ref::<jetstream::context::CreateStreamError>().is_some_and(|fault| {
        matches!(fault.kind(), CreateStreamErrorKind::JetStream(error) if error.error_code() == ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED)
    })
}
