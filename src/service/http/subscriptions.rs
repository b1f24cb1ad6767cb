//! `/v1/subscriptions/{id}`.

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;

use super::Shared;
use super::extract::{Id, read_body};
use super::respond::success;
use crate::engine::{Command, Fields};
use crate::error::Result;
use crate::service::input::{Envelope, body_bytes_max};
use crate::service::request::{self, Inspection};

pub(super) async fn get(State(service): Shared, Id(id): Id) -> Result<Response> {
    match service.execute(Inspection::Subscription(id)).await? {
        request::Response::Subscriptions(found) => Ok(success(&found[0])),
        other => unreachable!("a subscription was asked for, not {other:?}"),
    }
}

pub(super) async fn put(State(service): Shared, Id(id): Id, body: Body) -> Result<request::Response> {
    let fields = Fields { op: Some("subscribe".into()), id: Some(id), ..Fields::default() };
    let body = read_body(body, body_bytes_max(&service.limits)).await?;
    service.execute(Envelope { fields, body, charset: None }.open_off_runtime(&service.limits).await?).await
}

pub(super) async fn remove(State(service): Shared, Id(id): Id) -> Result<request::Response> {
    service.execute(Command::Unsubscribe { id }).await
}
