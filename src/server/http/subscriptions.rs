//! `/v1/subscriptions/{id}`.

use axum::body::Body;
use axum::response::Response;

use super::extract::{Id, read_body};
use super::respond::success;
use crate::backend::request::{self, Inspection};
use crate::engine::{Command, Fields};
use crate::error::Result;
use crate::server::Session;
use crate::server::input::{Envelope, body_bytes_max};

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
    session.execute(session.service.open(Envelope { fields, body, charset: None }).await?).await
}

pub(super) async fn remove(session: Session, Id(id): Id) -> Result<request::Response> {
    session.execute(Command::Unsubscribe { id }).await
}
