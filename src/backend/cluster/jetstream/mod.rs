//! The store in JetStream: requests, what they did, events with each partition's commit record, leases, and objects.

mod batch;
mod commit;
mod events;
mod layout;
mod leases;
mod objects;
mod reader;

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use async_nats::header::NATS_MESSAGE_ID;
use async_nats::jetstream::context::GetStreamErrorKind;
use async_nats::jetstream::stream::{self, Stream};
use async_nats::jetstream::{self, ErrorCode, kv, object_store};
use async_nats::{Client, HeaderMap};
use bytes::Bytes;

use self::batch::Batcher;
pub(crate) use self::batch::{BATCH_BYTES, BATCH_MESSAGES_MAX, EventMessage};
pub(crate) use self::commit::{Beyond, Committed, Progress, SnapshotRef, TakenOver, Unpublished};
pub(crate) use self::events::{EventSource, PURGE_DELAY, Rights, Thinned};
pub(crate) use self::layout::{ClusterOptions, PROTOCOL};
use self::layout::{Layout, Mismatch, check_layout};
pub(crate) use self::leases::LEASE;
use self::leases::Leases;
pub(crate) use self::objects::Objects;
pub(crate) use self::reader::{Delivery, Reader, last_sequence};

/// For any one request to JetStream.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// Well within the streams' window for duplicates, which retries rely on.
const APPEND_PATIENCE: Duration = Duration::from_secs(15);
/// How long a start waits for JetStream to elect its leaders.
const START_PATIENCE: Duration = Duration::from_secs(60);
/// Of a message's size, this much is left for its subject and headers.
const HEADROOM_BYTES: usize = 2048;

pub(crate) struct JetStream {
    batcher: Batcher,
    pub client: Client,
    pub context: jetstream::Context,
    pub prefix: String,
    pub layout: Layout,
    pub input: Stream,
    /// What requests did since their partition's snapshot.
    pub log: Stream,
    pub events: Stream,
    pub leases: Leases,
    /// Snapshots, and requests and log entries that are too large for a message.
    pub state: Objects,
    /// Large requests and replies on their way, kept for an hour.
    pub transfer: Objects,
}

/// The name of a stream or bucket: `TWIG_EVENTS`.
pub(crate) fn resource_name(prefix: &str, suffix: &str) -> String {
    format!("{}_{suffix}", prefix.to_uppercase().replace('.', "_"))
}

impl JetStream {
    /// Creates what is missing, and checks what exists.
    pub async fn open(client: Client, options: &ClusterOptions) -> anyhow::Result<Self> {
        let server = client.server_info();
        ensure!(
            client.is_server_compatible(2, 12, 0),
            "the NATS server is version {}, and atomic batches need 2.12 or later",
            server.version
        );
        ensure!(server.jetstream, "the NATS server has no JetStream; start it with -js");
        ensure!(server.max_payload >= 8 * HEADROOM_BYTES, "the NATS server's max_payload must be at least 16 KB");
        let deadline = tokio::time::Instant::now() + START_PATIENCE;
        loop {
            match Self::try_open(client.clone(), options).await {
                Err(fault) if !fault.is::<Mismatch>() && tokio::time::Instant::now() < deadline => {
                    tracing::warn!(fault = format!("{fault:#}"), "waiting for JetStream");
                    tokio::time::sleep(Duration::from_millis(500)).await;
                }
                outcome => return outcome.context("cannot set up the store in JetStream"),
            }
        }
    }

    async fn try_open(client: Client, options: &ClusterOptions) -> anyhow::Result<Self> {
        let (server, prefix) = (client.server_info(), options.prefix.clone());
        let context = jetstream::ContextBuilder::new()
            .timeout(REQUEST_TIMEOUT)
            .ack_timeout(REQUEST_TIMEOUT)
            .build(client.clone());
        let name = |suffix| resource_name(&prefix, suffix);
        let message_bytes_max = server.max_payload.min(1 << 20) - HEADROOM_BYTES;
        let wanted = Layout::new(options, message_bytes_max);
        let mut input = stream::Config {
            name: name("INPUT"),
            subjects: vec![format!("{prefix}._input.*")],
            num_replicas: options.replicas.unwrap_or(if server.cluster.is_some() { 3 } else { 1 }),
            ..Default::default()
        };
        wanted.write_into(&mut input);
        if input.num_replicas > 1 && server.cluster.is_none() {
            bail!(Mismatch(format!(
                "--replicas {} needs a cluster of NATS servers, and this one is alone",
                input.num_replicas
            )));
        }
        let input = ensure_stream(&context, input).await?;
        let mut layout = check_layout(&input.cached_info().config, options, &wanted)
            .map_err(|fault| anyhow::anyhow!(Mismatch(format!("{fault:#}"))))?;
        let num_replicas = input.cached_info().config.num_replicas;
        let subjects = vec![format!("{prefix}.events.>"), format!("{prefix}._commit.*")];
        let events = stream::Config {
            name: name("EVENTS"),
            subjects,
            num_replicas,
            allow_atomic_publish: true,
            ..Default::default()
        };
        let events = ensure_stream(&context, events).await?;
        let leases = match context.get_key_value(name("LEASES")).await {
            Ok(leases) => leases,
            Err(_) => {
                context
                    .create_key_value(kv::Config {
                        bucket: name("LEASES"),
                        history: 1,
                        max_age: LEASE,
                        num_replicas,
                        ..Default::default()
                    })
                    .await?
            }
        };
        let leases = Leases(leases);
        let subjects = vec![format!("{prefix}._log.*")];
        let log = stream::Config { name: name("LOG"), subjects, num_replicas, ..Default::default() };
        let log = ensure_stream(&context, log).await?;
        if layout.protocol < PROTOCOL {
            layout = upgrade_layout(&context, &input, &leases, layout).await?;
        }
        let objects = async |bucket: String, max_age| match context.get_object_store(&bucket).await {
            Ok(store) => anyhow::Ok(Objects::new(bucket, store, layout.message_bytes_max)),
            Err(_) => {
                let config =
                    object_store::Config { bucket: bucket.clone(), max_age, num_replicas, ..Default::default() };
                Ok(Objects::new(bucket, context.create_object_store(config).await?, layout.message_bytes_max))
            }
        };
        let (state, transfer) = (
            objects(name("STATE"), Duration::ZERO).await?,
            objects(name("TRANSFER"), Duration::from_secs(3600)).await?,
        );
        Ok(Self {
            batcher: Batcher::start(context.clone()),
            client,
            context,
            prefix,
            layout,
            input,
            log,
            events,
            leases,
            state,
            transfer,
        })
    }

    /// Stores a message once, retrying while JetStream has no leader. Returns its sequence.
    pub async fn append(&self, subject: String, mut headers: HeaderMap, payload: Bytes) -> anyhow::Result<u64> {
        headers.insert(NATS_MESSAGE_ID, nuid::next().as_str());
        let deadline = tokio::time::Instant::now() + APPEND_PATIENCE;
        loop {
            let sent = self.context.publish_with_headers(subject.clone(), headers.clone(), payload.clone());
            match async { sent.await?.await }.await {
                Ok(acknowledgement) => return Ok(acknowledgement.sequence),
                Err(fault) if tokio::time::Instant::now() >= deadline => return Err(fault.into()),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }

    /// `None` for what every partition reads.
    pub fn input_subject(&self, partition: Option<usize>) -> String {
        format!("{}._input.{}", self.prefix, partition.map_or("all".into(), |number| number.to_string()))
    }

    /// Those that one partition reads.
    pub fn input_subjects(&self, partition: usize) -> Vec<String> {
        [Some(partition), None].map(|home| self.input_subject(home)).into()
    }

    pub fn log_subject(&self, partition: usize) -> String {
        format!("{}._log.{partition}", self.prefix)
    }

    pub fn event_source(&self) -> EventSource {
        let (context, stream, prefix) = (self.context.clone(), self.events.clone(), self.prefix.clone());
        EventSource { context, stream, prefix, rights: Rights::Worker }
    }

    pub fn all_events_subject(&self) -> String {
        format!("{}.events.>", self.prefix)
    }
}

/// Closes the cluster to earlier versions, if none of them is running.
/// Each partition is upgraded when it is taken over.
async fn upgrade_layout(
    context: &jetstream::Context,
    input: &Stream,
    leases: &Leases,
    layout: Layout,
) -> anyhow::Result<Layout> {
    // The lease of a worker that was killed takes a while to run out.
    let deadline = tokio::time::Instant::now() + 2 * LEASE;
    while let Some(earlier) = leases.holders().await?.into_iter().find(|holder| holder.protocol < PROTOCOL) {
        if tokio::time::Instant::now() >= deadline {
            bail!(Mismatch(format!(
                "the worker {} is of an earlier version: it speaks protocol {}, and this one {PROTOCOL}; \
                 stop all earlier workers, and then start the new ones",
                earlier.id, earlier.protocol
            )));
        }
        tracing::info!(worker = earlier.id, "waiting for the lease of an earlier version to run out");
        tokio::time::sleep(LEASE / 4).await;
    }
    let mut info = input.get_info().await?;
    let layout = layout.upgraded(info.state.last_sequence);
    layout.write_into(&mut info.config);
    context.update_stream(info.config).await?;
    tracing::info!(protocol = PROTOCOL, "upgraded the cluster; earlier versions can no longer join it");
    Ok(layout)
}

async fn ensure_stream(context: &jetstream::Context, wanted: stream::Config) -> anyhow::Result<Stream> {
    let name = &wanted.name;
    let stream = match context.get_stream(name).await {
        Ok(stream) => stream,
        Err(fault) if matches!(fault.kind(), GetStreamErrorKind::JetStream(error) if error.error_code() == ErrorCode::STREAM_NOT_FOUND) => {
            context.create_stream(wanted.clone()).await.with_context(|| format!("cannot create the stream {name}"))?
        }
        Err(fault) => return Err(fault).with_context(|| format!("cannot read the stream {name}")),
    };
    let found = &stream.cached_info().config;
    // Workers trim the logs themselves. A limit of the server's would also drop what they still need.
    let drops_messages =
        found.max_bytes > 0 || found.max_messages > 0 || found.max_messages_per_subject > 0 || !found.max_age.is_zero();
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
    Ok(stream)
}
