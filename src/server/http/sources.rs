//! `/v1/sources/{doc}`.

use axum::body::Body;
use axum::response::Response;

use super::extract::{Id, read_body};
use super::respond::success;
use crate::backend::request::{self, Inspection};
use crate::engine::{Command, Fields};
use crate::error::Result;
use crate::server::Session;
use crate::server::access::Role;
use crate::server::input::Envelope;

const BODY_BYTES_MAX: usize = 512 << 10;

pub(super) async fn get(session: Session, Id(doc): Id) -> Result<Response> {
    let request::Response::Sources(mut found) = session.execute(Inspection::Source(doc)).await? else {
        unreachable!("a source was asked for");
    };
    found[0].source.conceal();
    Ok(success(&found[0]))
}

pub(super) async fn put(session: Session, Id(doc): Id, body: Body) -> Result<request::Response> {
    session.caller.require(Role::Operator)?;
    let fields = Fields { op: Some("source".into()), doc: Some(doc), ..Fields::default() };
    let body = read_body(&session.service, body, BODY_BYTES_MAX).await?;
    session.execute(session.service.open(Envelope { fields, body, charset: None }).await?).await
}

pub(super) async fn remove(session: Session, Id(doc): Id) -> Result<request::Response> {
    session.execute(Command::RemoveSource { doc }).await
}
