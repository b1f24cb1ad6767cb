//! `twigwatch serve`.

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use tokio::net::TcpListener;

use super::EngineOptions;
use crate::engine::Engine;
use crate::service::local::Local;
use crate::service::{Service, http, nats};

#[derive(clap::Args)]
pub(super) struct Options {
    /// The address for HTTP; port 0 takes a free one
    #[arg(long, default_value = "127.0.0.1:7410", env = "TWIGWATCH_LISTEN")]
    listen: SocketAddr,
    /// Also serve on this NATS server
    #[arg(long, value_name = "URL", env = "TWIGWATCH_NATS")]
    nats: Option<String>,
    /// Engine threads, each with a copy of the subscriptions [default: one a core, at most 8]
    #[arg(long, env = "TWIGWATCH_SHARDS")]
    shards: Option<NonZeroUsize>,
    /// Requests that may be under way before further ones are refused as `busy`
    #[arg(long, default_value = "32768", env = "TWIGWATCH_QUEUE_MAX")]
    queue_max: NonZeroUsize,
    #[command(flatten)]
    engine: EngineOptions,
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    let filter = tracing_subscriber::EnvFilter::try_from_env("TWIGWATCH_LOG").unwrap_or_else(|_| "info".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .init();
    let shards = options.shards.or(std::thread::available_parallelism().ok()).map_or(1, |count| count.get().min(8));
    let limits = options.engine.limits();
    let engines = (0..shards).map(|_| Engine::new(options.engine.strategy, limits.clone())).collect();
    let service = Service::new(Arc::new(Local::start(engines)?), limits, options.queue_max.get());
    if let Some(url) = &options.nats {
        nats::start(url, service.clone()).await?;
    }
    let listener =
        TcpListener::bind(options.listen).await.with_context(|| format!("cannot listen on {}", options.listen))?;
    tracing::info!("listening on http://{}", listener.local_addr()?);
    let stopping = service.stopping.clone();
    tokio::spawn(async move {
        let _ = tokio::signal::ctrl_c().await;
        stopping.cancel();
    });
    http::serve(listener, service.clone()).await?;
    service.backend.shut_down().await;
    Ok(ExitCode::SUCCESS)
}
