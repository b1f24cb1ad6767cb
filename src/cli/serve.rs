//! `twigwatch serve`.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use clap::builder::RangedU64ValueParser as Range;
use tokio::net::TcpListener;

use super::broker::NatsOptions;
use super::settings::{StoreOptions, size};
use super::signals;
use super::terminal::{Guarded, Syntax};
use crate::backend::cluster::Cluster;
use crate::backend::cluster::jetstream::{ClusterOptions, JetStream};
use crate::backend::local::Local;
use crate::backend::{Backend, memory};
use crate::connect::endpoints;
use crate::connect::subscription_folder::SubscriptionFolder;
use crate::engine::times::Span;
use crate::outbound::{self, Allowed, Outbound};
use crate::server::access::{Caller, Tokens};
use crate::server::http::{self, Guard, Origins};
use crate::server::input::read_text_file;
use crate::server::{Service, Session, expiry, nats, quotas};

#[derive(clap::Args)]
pub(super) struct Options {
    /// The address for HTTP; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7410", value_parser = address, env = "TWIGWATCH_LISTEN")]
    listen: SocketAddr,
    /// The store's folder. With --nats, all state is in JetStream instead
    #[arg(long, value_name = "DIR", default_value = "twigwatch-data", env = "TWIGWATCH_DATA")]
    data: PathBuf,
    /// Requests that may be under way before further ones are refused as `busy`
    #[arg(long, value_name = "N", default_value = "32768", env = "TWIGWATCH_QUEUE_MAX")]
    queue_max: NonZeroUsize,
    /// The memory that the process may use. Near it, what would grow is refused [default: 90% of the cgroup's or machine's]
    #[arg(long, value_name = "SIZE", value_parser = memory_size, env = "TWIGWATCH_MEMORY_MAX")]
    memory_max: Option<u64>,
    /// Keep the subscriptions and sources of this folder's TOML files in force
    #[arg(long, value_name = "DIR", env = "TWIGWATCH_SUBSCRIPTIONS")]
    subscriptions: Option<PathBuf>,
    /// How long a webhook's event is tried again before it is given up
    #[arg(long, value_name = "DURATION", default_value = "1d", env = "TWIGWATCH_WEBHOOK_RETRY_FOR")]
    webhook_retry_for: Span,
    /// How to write the log, on standard error. TWIGWATCH_LOG sets its level
    #[arg(long, value_enum, default_value = "text", env = "TWIGWATCH_LOG_FORMAT")]
    log_format: LogFormat,
    #[command(flatten)]
    access: AccessOptions,
    #[command(flatten)]
    store: StoreOptions,
    #[command(flatten)]
    broker: NatsOptions,
    /// Copies of each stream [default: the cluster's; for a new one, 3 if JetStream is clustered and else 1]
    #[arg(long, value_name = "N", value_parser = Range::<usize>::new().range(1..=5), env = "TWIGWATCH_REPLICAS")]
    replicas: Option<usize>,
    /// Partitions, each with a copy of the subscriptions; fixed for good [default: the cluster's; for a new one, 16]
    #[arg(long, value_name = "N", value_parser = Range::<usize>::new().range(1..=1024), env = "TWIGWATCH_PARTITIONS")]
    partitions: Option<usize>,
    /// Let partitions whose data in JetStream is partly gone go on with what is left. Give it for one start only
    #[arg(long, requires = "nats", value_parser = clap::builder::BoolishValueParser::new(), env = "TWIGWATCH_ACCEPT_LOSS")]
    accept_loss: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
struct AccessOptions {
    /// A TOML file of bearer tokens; every request then needs one
    #[arg(long, value_name = "FILE", env = "TWIGWATCH_TOKENS")]
    tokens: Option<PathBuf>,
    /// Listen beyond loopback although there are no tokens
    #[arg(long, value_parser = clap::builder::BoolishValueParser::new(), env = "TWIGWATCH_ALLOW_ANONYMOUS", conflicts_with = "tokens")]
    allow_anonymous: bool,
    /// Without tokens, a host name under which the service may be called, beside localhost and addresses
    #[arg(long, value_name = "NAME", value_delimiter = ',', env = "TWIGWATCH_ALLOW_HOST")]
    allow_host: Vec<String>,
    /// An origin whose web pages may call the service, such as `https://app.example`; may be repeated
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',', value_parser = Origins::parse, env = "TWIGWATCH_ALLOW_ORIGIN")]
    allow_origin: Vec<String>,
    /// A host or CIDR block that sources and webhooks may call although it is not public; may be repeated
    #[arg(long, value_name = "HOST", value_delimiter = ',', env = "TWIGWATCH_ALLOW_OUTBOUND")]
    allow_outbound: Vec<Allowed>,
    /// Serve HTTPS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key", env = "TWIGWATCH_TLS_CERT")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert", env = "TWIGWATCH_TLS_KEY")]
    tls_key: Option<PathBuf>,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| "expected an IP address and a port, such as 127.0.0.1:7410".into())
}

fn memory_size(text: &str) -> Result<u64, String> {
    Some(size(text)?).filter(|&bytes| bytes >= 64_000_000).ok_or_else(|| "64MB at least".into())
}

impl AccessOptions {
    fn guard(&self, listen: SocketAddr) -> anyhow::Result<Guard> {
        if let Some(path) = &self.tokens {
            return Ok(Guard::Tokens(Tokens::parse(&read_text_file(path)?).with_context(|| format!("{path:?}"))?));
        }
        ensure!(
            listen.ip().is_loopback() || self.allow_anonymous,
            "{listen} is not a loopback address, so anyone who reaches it could read and change everything; give --tokens FILE, or --allow-anonymous"
        );
        ensure!(
            self.allow_origin.iter().all(|origin| origin != "*"),
            "with --allow-origin '*', any web page could read and change everything; give --tokens FILE, or name the origins"
        );
        Ok(Guard::Open(self.allow_host.clone()))
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

fn start_log(format: LogFormat) {
    let filter =
        tracing_subscriber::EnvFilter::try_from_env("TWIGWATCH_LOG").unwrap_or_else(|_| "info,async_nats=warn".into());
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    match format {
        LogFormat::Text => log.with_ansi(console::colors_enabled_stderr()).init(),
        LogFormat::Json => {
            log.json().flatten_event(true).with_writer(|| Guarded::new(std::io::stderr(), Syntax::Json)).init()
        }
    }
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    start_log(options.log_format);
    let (access, settings) = (&options.access, options.store.settings());
    memory::set_max(options.memory_max.unwrap_or_else(memory::default_max));
    let guard = access.guard(options.listen)?;
    let tls = access
        .tls_cert
        .as_ref()
        .zip(access.tls_key.as_ref())
        .map(|(cert, key)| http::tls_acceptor(cert, key))
        .transpose()?;
    let listener =
        TcpListener::bind(options.listen).await.with_context(|| format!("cannot listen on {}", options.listen))?;
    signals::survive_file_size_limit()?;
    let (limits, endpoints_changed) = (settings.engine.limits.clone(), settings.endpoints_changed.subscribe());
    let cluster = ClusterOptions {
        prefix: options.broker.prefix.clone(),
        partitions: options.partitions,
        replicas: options.replicas,
        limits: limits.clone(),
        accepts_loss: options.accept_loss,
    };
    let jetstream = match options.broker.connect(std::time::Duration::from_secs(5)).await? {
        Some(api) => Some(Arc::new(JetStream::open(api, &cluster).await?)),
        None => None,
    };
    let backend: Arc<dyn Backend> = match &jetstream {
        Some(store) => Arc::new(Cluster::start(store.clone(), settings).await?),
        None => Arc::new(Local::start(&options.data, settings)?),
    };
    let outbound = Outbound::guarded(outbound::Guard(access.allow_outbound.clone()));
    let service = Service::new(backend, limits, options.queue_max.get(), outbound);
    let session = Session { service: service.clone(), caller: Caller::TRUSTED };
    if let Some(path) = &options.subscriptions {
        let folder = SubscriptionFolder::load(session.clone(), path).await?;
        tokio::spawn(service.stopping.clone().run_until_cancelled_owned(folder.keep_in_force()));
    }
    tokio::spawn(service.stopping.clone().run_until_cancelled_owned(expiry::end_unrenewed(session.clone())));
    tokio::spawn(service.stopping.clone().run_until_cancelled_owned(service.clone().record_history()));
    if jetstream.is_some() && matches!(&guard, Guard::Tokens(tokens) if tokens.limit_stored_bytes()) {
        let asking = quotas::keep_asking_for_usage(service.backend.clone());
        tokio::spawn(service.stopping.clone().run_until_cancelled_owned(asking));
    }
    let calling = tokio::spawn(endpoints::serve(session.clone(), endpoints_changed, options.webhook_retry_for.0));
    tokio::spawn(super::allocator::return_free_pages());
    // On this thread, which is not one of the runtime's, each request would have to wake another.
    let subjects = match jetstream {
        Some(store) => Some(tokio::spawn(nats::start(store, session).await?)),
        None => None,
    };
    let asked_to_stop = signals::asked_to_stop()?;
    tracing::info!("listening on {}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
    let stop = async {
        tokio::select! {
            () = asked_to_stop => tracing::info!("draining"),
            () = service.backend.ended() => {}
        }
        service.stopping.cancel();
    };
    let answer_subjects = async {
        if let Some(Err(fault)) = futures_util::future::OptionFuture::from(subjects).await {
            std::panic::resume_unwind(fault.into_panic());
        }
    };
    let origins = Origins(access.allow_origin.clone().into());
    tokio::join!(stop, http::serve(listener, tls, guard, origins, service.clone()), answer_subjects, calling).3?;
    service.backend.shut_down().await?;
    Ok(ExitCode::SUCCESS)
}
