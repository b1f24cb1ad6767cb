//! `/v1/subscriptions/{id}`.

use axum::body::Body;
use axum::response::Response;

use super::extract::{Id, read_body};
use super::respond::success;
use crate::engine::{Command, Fields};
use crate::error::Result;
use crate::service::Session;
use crate::service::input::{Envelope, body_bytes_max};
use crate::service::request::{self, Inspection};

pub(super) async fn get(session: Session, Id(id): Id) -> Result<Response> {
    match session.execute(Inspection::Subscription(id)).await? {
        request::Response::Subscriptions(found) => {
            session.caller.check_within(&found[0].definition.documents).map(|()| success(&found[0]))
        }
        other => unreachable!("a subscription was asked for, not {other:?}"),
    }
}

pub(super) async fn put(session: Session, Id(id): Id, body: Body) -> Result<request::Response> {
    let fields = Fields { op: Some("subscribe".into()), id: Some(id), ..Fields::default() };
    let body = read_body(&session.service, body, body_bytes_max(&session.service.limits)).await?;
    session.execute(Envelope { fields, body, charset: None }.open_off_runtime(&session.service).await?).await
}

pub(super) async fn remove(session: Session, Id(id): Id) -> Result<request::Response> {
    session.execute(Command::Unsubscribe { id }).await
}
