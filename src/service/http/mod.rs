//! The HTTP routes.

mod commands;
mod documents;
mod events;
mod extract;
mod lists;
mod operate;
mod respond;
mod subscriptions;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use tokio::net::TcpListener;

use super::Service;
use crate::error::{Code, Error};

type Shared = axum::extract::State<Arc<Service>>;

/// Serves until the service is stopping and the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, service: Arc<Service>) -> std::io::Result<()> {
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let stopping = service.stopping.clone().cancelled_owned();
    axum::serve(listener, router(service)).with_graceful_shutdown(stopping).await
}

fn router(service: Arc<Service>) -> Router {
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
        .route("/healthz", get(operate::health))
        .route("/readyz", get(operate::readiness))
        .method_not_allowed_fallback(wrong_method)
        .fallback(|| async { Error::new(Code::NotFound, "there is no such route").into_response() })
        .with_state(service)
}
