//! Accepts connections, with or without TLS, and lets them finish when the service stops.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::site::Site;
use crate::backend::system;
use crate::server::service::DRAIN_MAX;

const CONNECTIONS_MAX: usize = 16_384;
/// For the store, and for what else the process opens.
const OTHER_FILES: usize = 128;
/// A new connection is not closed to make room before it has had this long.
const FIRST_REQUEST_TIME: Duration = Duration::from_millis(500);
/// For a handshake, and for the headers of the next request.
const IDLE_MAX: Duration = Duration::from_secs(120);

pub(crate) fn tls_acceptor(certificates: &Path, key: &Path) -> anyhow::Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificates)
        .and_then(Iterator::collect)
        .with_context(|| format!("cannot read {certificates:?}"))?;
    // The parser's own message could quote a line of the key.
    let key = PrivateKeyDer::from_pem_file(key)
        .ok()
        .with_context(|| format!("cannot read a private key in PEM from {key:?}"))?;
    let provider = CryptoProvider::get_default().context("no TLS provider is installed")?.clone();
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key);
    Ok(Arc::new(config.context("the TLS certificate and key cannot be used")?).into())
}

/// As many as the limit on open files allows, once that has been raised as far as it can be.
pub(super) fn connections_max() -> usize {
    let open_files = system::ask_for_open_files((CONNECTIONS_MAX + OTHER_FILES) as u64);
    let open_files = usize::try_from(open_files).unwrap_or(usize::MAX);
    let connections_max = open_files.saturating_sub(OTHER_FILES).max(open_files / 2).clamp(2, CONNECTIONS_MAX);
    if connections_max < CONNECTIONS_MAX {
        tracing::info!(connections_max, "the limit on open files bounds the connections");
    }
    connections_max
}

/// Asks connections to close once they are between two requests.
#[derive(Clone)]
struct Closing {
    /// A new one has no place.
    is_crowded: Arc<Notify>,
    stopping: CancellationToken,
}

pub(super) async fn accept_all(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    site: Arc<Site>,
    connections_max: usize,
    stopping: &CancellationToken,
) {
    let (connections, places) = (TaskTracker::new(), Arc::new(Semaphore::new(connections_max)));
    let closing = Closing { is_crowded: Arc::default(), stopping: stopping.clone() };
    let next = || async {
        let accepted = listener.accept().await;
        loop {
            match timeout(Duration::from_millis(100), places.clone().acquire_owned()).await {
                Ok(place) => return (place, accepted),
                Err(_) => closing.is_crowded.notify_waiters(),
            }
        }
    };
    while let Some((place, accepted)) = stopping.run_until_cancelled(next()).await {
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(fault) => {
                tracing::warn!(%fault, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let _ = stream.set_nodelay(true);
        let (tls, site, closing) = (tls.clone(), site.clone(), closing.clone());
        connections.spawn(async move {
            let _place = place;
            let Some(tls) = tls else { return converse(stream, site, closing).await };
            if let Ok(Ok(stream)) = timeout(IDLE_MAX, tls.accept(stream)).await {
                converse(stream, site, closing).await;
            }
        });
    }
    drop(listener);
    connections.close();
    let _ = timeout(DRAIN_MAX, connections.wait()).await;
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, site: Arc<Site>, closing: Closing) {
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(IDLE_MAX);
    let mut connection =
        std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service_fn(|request| site.answer(request))));
    let is_in_the_way = async {
        tokio::time::sleep(FIRST_REQUEST_TIME).await;
        closing.is_crowded.notified().await;
    };
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = closing.stopping.cancelled() => {}
        () = is_in_the_way => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = connection.await;
}
