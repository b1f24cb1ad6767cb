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
mod playground;
mod respond;
mod routes;
mod subscriptions;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use self::guard::Front;
pub(crate) use self::guard::Guard;
pub(crate) use self::listen::tls_acceptor;
use super::Service;
use super::describe::Schemas;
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
    routes::all(&mut Schemas::new())
        .into_iter()
        .fold(Router::new(), |router, route| router.route(route.path, route.handler))
        .method_not_allowed_fallback(wrong_method)
        .fallback(|| async { Error::new(Code::NotFound, "there is no such route").into_response() })
        .with_state(front)
}
