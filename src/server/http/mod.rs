//! The HTTP routes.

mod commands;
mod console;
mod documents;
mod events;
mod extract;
mod guard;
mod listen;
mod lists;
mod operate;
mod options;
mod origins;
mod playground;
mod relay;
mod respond;
mod routes;
mod sources;
mod subscriptions;
mod tags;
mod tickets;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::{from_fn_with_state, map_response_with_state};
use axum::response::IntoResponse;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;

use self::guard::Front;
pub(crate) use self::guard::Guard;
pub(crate) use self::listen::tls_acceptor;
pub(crate) use self::origins::Origins;
use super::Service;
use crate::error::{Code, Error};

/// Serves until the service is stopping and the requests under way are answered.
pub(crate) async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    guard: Guard,
    origins: Origins,
    service: Arc<Service>,
) {
    let connections_max = listen::connections_max();
    // Event streams last, so they must leave some connections for requests.
    let listeners = Arc::new(Semaphore::new(connections_max - connections_max.div_ceil(16)));
    let front = Front { service: service.clone(), guard: Arc::new(guard), origins, listeners };
    listen::accept_all(listener, tls, router(front), connections_max, &service.stopping).await;
}

fn router(front: Front) -> Router {
    let wrong_method =
        || async { (StatusCode::METHOD_NOT_ALLOWED, Error::new(Code::BadRequest, "this route has no such method")) };
    let origins = front.origins.clone();
    let router = routes::router()
        .method_not_allowed_fallback(wrong_method)
        .fallback(|| async { Error::new(Code::NotFound, "there is no such route").into_response() })
        .layer(map_response_with_state(front.clone(), respond::account_for))
        .with_state(front);
    if origins.0.is_empty() { router } else { router.layer(from_fn_with_state(origins, origins::allow)) }
}
