//! The store in JetStream: an input log, an event log with each partition's commit record, leases, and objects.

mod batch;
mod commit;
mod objects;
mod reader;

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use async_nats::Client;
use async_nats::jetstream::context::GetStreamErrorKind;
use async_nats::jetstream::stream::{self, Stream};
use async_nats::jetstream::{self, ErrorCode, kv, object_store};
use serde::{Deserialize, Serialize};

use self::batch::Batcher;
pub(crate) use self::batch::{BATCH_BYTES, BATCH_MESSAGES_MAX, EventMessage};
pub(crate) use self::commit::{Committed, Progress, SnapshotRef};
pub(crate) use self::objects::Objects;
pub(crate) use self::reader::{Delivery, Reader};
use crate::backend::{FORMAT_VERSION, check_format};
use crate::limits::Limits;

/// A worker that has not renewed its lease for this long loses its partitions.
pub(crate) const LEASE: Duration = Duration::from_secs(4);
/// For any one request to JetStream.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a start waits for JetStream to elect its leaders.
const START_PATIENCE: Duration = Duration::from_secs(60);
const PARTITIONS_DEFAULT: usize = 16;
/// Of a message's size, this much is left for its subject and headers.
const HEADROOM_BYTES: usize = 2048;
const LAYOUT_KEY: &str = "twigwatch";

/// What all workers must agree on, for good. It is kept in the input stream's metadata.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Layout {
    format: u32,
    pub partitions: usize,
    /// Events are split to this size. A takeover must split them as the last owner did.
    pub message_bytes_max: usize,
    pub limits: Limits,
}

/// What a worker is started with. What it leaves open is taken from the cluster.
#[derive(Clone)]
pub(crate) struct ClusterOptions {
    pub prefix: String,
    pub partitions: Option<usize>,
    pub replicas: Option<usize>,
    pub limits: Limits,
}

pub(crate) struct JetStream {
    batcher: Batcher,
    pub client: Client,
    pub context: jetstream::Context,
    pub prefix: String,
    pub layout: Layout,
    pub input: Stream,
    pub events: Stream,
    pub leases: kv::Store,
    /// Snapshots, and commands that are too large for a message.
    pub state: Objects,
    /// Large requests and replies on their way, kept for an hour.
    pub transfer: Objects,
}

/// The name of a stream or bucket: `TWIG_EVENTS`.
pub(crate) fn resource_name(prefix: &str, suffix: &str) -> String {
    format!("{}_{suffix}", prefix.to_uppercase().replace('.', "_"))
}

/// A fault in the set-up that waiting will not mend.
#[derive(Debug)]
struct Mismatch(String);

impl std::fmt::Display for Mismatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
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
        let (partitions, limits) = (options.partitions.unwrap_or(PARTITIONS_DEFAULT), options.limits.clone());
        let wanted = Layout { format: FORMAT_VERSION, partitions, message_bytes_max, limits };
        let input = stream::Config {
            name: name("INPUT"),
            subjects: vec![format!("{prefix}._input.*")],
            num_replicas: options.replicas.unwrap_or(if server.cluster.is_some() { 3 } else { 1 }),
            metadata: [(LAYOUT_KEY.into(), serde_json::to_string(&wanted)?)].into(),
            ..Default::default()
        };
        if input.num_replicas > 1 && server.cluster.is_none() {
            bail!(Mismatch(format!(
                "--replicas {} needs a cluster of NATS servers, and this one is alone",
                input.num_replicas
            )));
        }
        let input = ensure_stream(&context, input).await?;
        let layout = check_layout(&input.cached_info().config, options, &wanted)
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
            events,
            leases,
            state,
            transfer,
        })
    }

    /// `None` for what every partition reads.
    pub fn input_subject(&self, partition: Option<usize>) -> String {
        format!("{}._input.{}", self.prefix, partition.map_or("all".into(), |number| number.to_string()))
    }

    pub fn all_events_subject(&self) -> String {
        format!("{}.events.>", self.prefix)
    }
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

fn check_layout(input: &stream::Config, options: &ClusterOptions, wanted: &Layout) -> anyhow::Result<Layout> {
    let stored = input
        .metadata
        .get(LAYOUT_KEY)
        .with_context(|| format!("the stream {} was not made by twigwatch", input.name))?;
    let stored: serde_json::Value = serde_json::from_str(stored)?;
    check_format(stored["format"].as_u64().context("the stored layout names no format")? as u32)
        .context("the store in JetStream")?;
    let layout: Layout = serde_json::from_value(stored)?;
    for (flag, wanted, found) in
        [("partitions", options.partitions, layout.partitions), ("replicas", options.replicas, input.num_replicas)]
    {
        ensure!(
            wanted.is_none_or(|wanted| wanted == found),
            "this cluster was made with --{flag} {found}; give the same, or leave the flag out"
        );
    }
    let [ours, theirs] = [&wanted.limits, &layout.limits].map(|limits| serde_json::json!(limits));
    if let Some((name, value)) =
        theirs.as_object().into_iter().flatten().find(|(name, value)| ours[name.as_str()] != **value)
    {
        bail!(
            "this cluster was made with --{} {value}, and every worker must have the same limits",
            name.replace('_', "-")
        );
    }
    ensure!(
        layout.message_bytes_max <= wanted.message_bytes_max,
        "the NATS server's max_payload is lower than when this cluster was made"
    );
    Ok(layout)
}
