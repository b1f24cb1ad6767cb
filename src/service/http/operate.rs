//! The routes for operators and their probes of health.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::Shared;
use super::respond::success;
use crate::engine::Command;
use crate::error::{Code, Error, Result};
use crate::service::request;

pub(super) async fn stats(State(service): Shared) -> Result<request::Response> {
    service.execute(Command::Stats).await
}

pub(super) async fn health() -> Response {
    success(&json!({}))
}

pub(super) async fn readiness(State(service): Shared) -> Response {
    if service.backend.is_ready() && !service.stopping.is_cancelled() {
        return success(&json!({}));
    }
    (StatusCode::SERVICE_UNAVAILABLE, Error::new(Code::Busy, "the service cannot take writes now")).into_response()
}
