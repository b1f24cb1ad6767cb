//! A worker's start: checks the server, and finds, makes or upgrades the cluster's store.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use async_nats::jetstream::account::Account;
use async_nats::jetstream::context::AccountErrorKind;
use async_nats::jetstream::stream::Stream;
use futures_util::future::try_join_all;
use tokio::time::{Instant, sleep};
use tokio_util::task::TaskTracker;

use super::api::Api;
use super::batch::{Attempt, Batcher};
use super::events::note_floor_of_format_1;
use super::layout::{ClusterOptions, Layout, Mismatch, PROTOCOL, check_layout};
use super::leases::LEASE;
use super::log::{Heading, Progress};
use super::objects::Objects;
use super::reserve::Reserve;
use super::streams::{Plan, Streams, find, is_unclustered, resource_name};
use super::{JetStream, Rights};
use crate::backend::cluster::health::Strain;

/// How long a start waits for JetStream to elect its leaders.
const START_PATIENCE: Duration = Duration::from_secs(60);
/// Of a message's size, this much is left for its subject and headers.
const HEADROOM_BYTES: usize = 2048;
/// That of NATS 2.12.
const API_LEVEL_MIN: usize = 2;
const REPLICAS_DEFAULT: usize = 3;

impl JetStream {
    /// Creates what is missing, and checks what exists.
    pub async fn open(api: Api, options: &ClusterOptions) -> anyhow::Result<Self> {
        let (client, server) = (api.context.client(), api.context.client().server_info());
        ensure!(
            client.is_server_compatible(2, 12, 0),
            "the NATS server is version {}, and atomic batches need 2.12 or later",
            server.version
        );
        ensure!(server.max_payload >= 8 * HEADROOM_BYTES, "the NATS server's max_payload must be at least 16 KB");
        let deadline = Instant::now() + START_PATIENCE;
        loop {
            match Self::try_open(api.clone(), options).await {
                Err(fault) if !fault.is::<Mismatch>() && Instant::now() < deadline => {
                    tracing::warn!(fault = format!("{fault:#}"), "waiting for JetStream");
                    sleep(Duration::from_millis(500)).await;
                }
                outcome => return outcome.context("cannot set up the store in JetStream"),
            }
        }
    }

    async fn try_open(api: Api, options: &ClusterOptions) -> anyhow::Result<Self> {
        let (client, context, prefix) = (api.context.client(), &api.context, &options.prefix);
        let account = read_account(&api).await?;
        let wanted = Layout::new(options, client.server_info().max_payload.min(1 << 20) - HEADROOM_BYTES);
        let holder = match find_layout_holder(&api, options).await? {
            Some(holder) => holder,
            None => {
                check_account(&account, &wanted)?;
                create_cluster(&api, options, wanted.clone()).await?
            }
        };
        let config = &holder.cached_info().config;
        let layout = check_layout(config, options, &wanted).map_err(|fault| mismatch(format!("{fault:#}")))?;
        check_account(&account, &layout)?;
        let Streams { input, log, events, leases, state, transfer, reserve } =
            Plan { context, prefix, layout: &layout, replicas: config.num_replicas }.ensure_all().await?;
        let [state, transfer] =
            [state, transfer].map(|stream| Objects::new(api.clone(), stream, layout.message_bytes_max, Rights::Worker));
        let (batcher, prefix, accepts_loss) = (Batcher::start(context.clone()), prefix.clone(), options.accepts_loss);
        let reserve = Reserve::open(api.clone(), reserve, &prefix, layout.message_bytes_max).await;
        let mut this = Self {
            batcher,
            client,
            api,
            prefix,
            layout,
            accepts_loss,
            input,
            log,
            events,
            leases,
            state,
            transfer,
            reserve,
            trims: TaskTracker::new(),
        };
        if this.layout.protocol < PROTOCOL {
            this.upgrade_layout().await?;
        }
        if !this.layout.is_set_up {
            this.begin_logs().await?;
        }
        Ok(this)
    }

    /// Makes the streams anew that have been deleted.
    pub async fn mend(&self) -> anyhow::Result<()> {
        let replicas = self.input.cached_info().config.num_replicas;
        Plan { context: &self.api.context, prefix: &self.prefix, layout: &self.layout, replicas }
            .ensure_all()
            .await
            .map(drop)
    }

    /// Closes the cluster to earlier versions, if none of them is running.
    /// Each partition is upgraded when it is taken over.
    async fn upgrade_layout(&mut self) -> anyhow::Result<()> {
        // The lease of a worker that was killed takes a while to run out.
        let deadline = Instant::now() + 2 * LEASE;
        while let Some(earlier) = self.leases.holders().await?.into_iter().find(|holder| holder.protocol < PROTOCOL) {
            if Instant::now() >= deadline {
                bail!(Mismatch(format!(
                    "the worker {} is of an earlier version: it speaks protocol {}, and this one {PROTOCOL}; \
                     stop all earlier workers, and then start the new ones",
                    earlier.id, earlier.protocol
                )));
            }
            tracing::info!(worker = earlier.id, "waiting for the lease of an earlier version to run out");
            sleep(LEASE / 4).await;
        }
        note_floor_of_format_1(&self.event_source()).await?;
        // Another new worker may have been quicker.
        let info = self.input.get_info().await?;
        self.layout = Layout::read_from(&info.config)?.upgraded(info.state.last_sequence);
        self.store_layout_in(&self.input).await?;
        tracing::info!(protocol = PROTOCOL, "upgraded the cluster; earlier versions can no longer join it");
        Ok(())
    }

    /// Gives each partition a first entry. From then on, a partition without one has lost its log.
    async fn begin_logs(&mut self) -> anyhow::Result<()> {
        let is_of_format_1 = self.layout.format_1_input.is_some();
        let progress = Progress { protocol: PROTOCOL, is_of_format_1, ..Progress::default() };
        let (entry, strain) = (Heading { progress, previous: 0, object: None }.with_body(&[]), Strain::default());
        let begin = |number| {
            self.follow(&self.log, Attempt::without_events(self.log_subject(number), entry.clone(), 0), &strain)
        };
        try_join_all((0..self.layout.partitions).map(begin)).await?;
        self.layout.is_set_up = true;
        self.store_layout_in(&self.log).await?;
        self.store_layout_in(&self.input).await
    }

    async fn store_layout_in(&self, stream: &Stream) -> anyhow::Result<()> {
        let mut config = stream.get_info().await?.config;
        self.layout.write_into(&mut config);
        Ok(self.api.context.update_stream(config).await.map(drop)?)
    }
}

fn mismatch(text: impl Into<String>) -> anyhow::Error {
    anyhow::anyhow!(Mismatch(text.into()))
}

async fn read_account(api: &Api) -> anyhow::Result<Account> {
    let fault = match api.context.query_account().await {
        Ok(account) => return Ok(account),
        Err(fault) => fault,
    };
    let has_own = api.context.client().server_info().jetstream;
    Err(match fault.kind() {
        AccountErrorKind::JetStreamUnavailable if api.is_remote() => {
            mismatch(format!("no JetStream answers on {}; check --nats-domain", api.subject("INFO")))
        }
        AccountErrorKind::JetStreamUnavailable if !has_own => {
            mismatch("the NATS server has no JetStream; start it with -js, or give a leaf node's worker --nats-domain")
        }
        AccountErrorKind::JetStream(error)
            if error.error_code() == async_nats::jetstream::ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT =>
        {
            mismatch("this NATS account has no JetStream")
        }
        _ => fault.into(),
    })
}

fn check_account(account: &Account, layout: &Layout) -> anyhow::Result<()> {
    if account.requests.level < API_LEVEL_MIN {
        return Err(mismatch("the servers that run JetStream are older than 2.12, which atomic batches need"));
    }
    // With tiers, the account's own limits mean nothing.
    let tiers = account.tiers.values().map(|tier| tier.limits);
    let all: Vec<_> = if account.tiers.is_empty() { vec![account.limits] } else { tiers.collect() };
    if all.iter().all(|limits| limits.max_bytes_required) {
        return Err(mismatch(
            "this NATS account has max_bytes_required, and workers need streams without that limit; \
             limit the account's max_file instead",
        ));
    }
    let consumers_max = all.iter().map(|limits| limits.max_consumers.filter(|&max| max > 0).unwrap_or(i64::MAX)).max();
    match consumers_max.filter(|&max| max <= layout.partitions as i64) {
        Some(max) => Err(mismatch(format!(
            "this NATS account has max_consumers {max}, and each of the {} partitions needs one, as does each worker; \
             raise it, or make the cluster with fewer --partitions",
            layout.partitions
        ))),
        None => Ok(()),
    }
}

/// The input and the log each have the layout, so that either can be made anew.
async fn find_layout_holder(api: &Api, options: &ClusterOptions) -> anyhow::Result<Option<Stream>> {
    match find(&api.context, &resource_name(&options.prefix, "INPUT")).await? {
        Some(input) => Ok(Some(input)),
        None => find(&api.context, &resource_name(&options.prefix, "LOG")).await,
    }
}

/// Returns its input.
async fn create_cluster(api: &Api, options: &ClusterOptions, mut layout: Layout) -> anyhow::Result<Stream> {
    let (context, prefix) = (&api.context, &*options.prefix);
    let [input, log, state] = ["INPUT", "LOG", "STATE"].map(|suffix| resource_name(prefix, suffix));
    // An empty cluster would take the snapshots for orphans.
    if find(context, &format!("OBJ_{state}")).await?.is_some_and(|it| it.cached_info().state.messages > 0) {
        if !options.accepts_loss {
            return Err(mismatch(format!(
                "the streams {input} and {log} are gone, and {state} still has snapshots; \
                 restore a backup, or start with --accept-loss and the cluster's --partitions"
            )));
        }
        layout.is_set_up = true;
    }
    let plan = |replicas| Plan { context, prefix, layout: &layout, replicas };
    // What the server says of its cluster does not tell: a leaf node has a cluster's name, and may use another's JetStream.
    match (plan(options.replicas.unwrap_or(REPLICAS_DEFAULT)).ensure_input().await, options.replicas) {
        (Err(fault), None) if is_unclustered(&fault) => plan(1).ensure_input().await,
        (Err(fault), Some(replicas)) if is_unclustered(&fault) => {
            Err(mismatch(format!("--replicas {replicas} needs a cluster of NATS servers, and this one is alone")))
        }
        (outcome, _) => outcome,
    }
}
