//! The HTTP routes.

mod commands;
mod documents;
mod events;
mod extract;
mod guard;
mod listen;
mod lists;
mod operate;
mod respond;
mod subscriptions;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use self::guard::Front;
pub(crate) use self::guard::Guard;
pub(crate) use self::listen::tls_acceptor;
use super::Service;
use crate::error::{Code, Error};

/// Serves until the service is stopping and the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, guard: Guard, service: Arc<Service>) {
    listen::accept_all(
        listener,
        tls,
        router(Front { service: service.clone(), guard: Arc::new(guard) }),
        &service.stopping,
    )
    .await;
}

fn router(front: Front) -> Router {
    let wrong_method =
        || async { (StatusCode::METHOD_NOT_ALLOWED, Error::new(Code::BadRequest, "this route has no such method")) };
    Router::new()
        .route("/v1/docs", get(lists::documents))
        .route(
            "/v1/docs/{doc}",
            get(documents::get).put(documents::put).patch(documents::patch).delete(documents::remove),
        )
        .route("/v1/subscriptions", get(lists::subscriptions))
        .route("/v1/subscriptions/{id}", get(subscriptions::get).put(subscriptions::put).delete(subscriptions::remove))
        .route("/v1/subscriptions/{id}/matches", get(lists::matches))
        .route("/v1/commands", post(commands::post))
        .route("/v1/events", get(events::get))
        .route("/v1/stats", get(operate::stats))
        .route("/v1/cluster", get(operate::cluster))
        .route("/v1/export", get(operate::export))
        .route("/healthz", get(operate::health))
        .route("/readyz", get(operate::readiness))
        .method_not_allowed_fallback(wrong_method)
        .fallback(|| async { Error::new(Code::NotFound, "there is no such route").into_response() })
        .with_state(front)
}
