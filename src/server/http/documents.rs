//! `/v1/docs/{doc}`.

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header as names};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::extract::{Id, Params, header, read_body};
use super::respond::entity_tag;
use crate::backend::request;
use crate::engine::{Command, Fields, Query, Reply};
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::server::Session;
use crate::server::access::Role;
use crate::server::input::{Envelope, body_bytes_max_of, charset_of};

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WriteParams {
    dry_run: Option<bool>,
    keep: Option<bool>,
    if_version: Option<u64>,
}

pub(super) async fn get(session: Session, Id(doc): Id, headers: HeaderMap) -> Result<Response> {
    let request::Response::Reply(Reply::Document { xml, version }, _) = session.execute(Command::Get { doc }).await?
    else {
        unreachable!("`get` gives a document");
    };
    let tag = (names::ETAG, entity_tag(version));
    if header(&headers, "if-none-match")?
        .is_some_and(|tags| tags.split(',').any(|tag| version_in(tag) == Some(version)))
    {
        return Ok((StatusCode::NOT_MODIFIED, [tag]).into_response());
    }
    let kind = (names::CONTENT_TYPE, HeaderValue::from_static("application/xml; charset=utf-8"));
    // A browser would run the scripts in a stored XHTML or SVG document, with the console's origin.
    let inert = (names::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox; default-src 'none'"));
    Ok(([tag, kind, inert], xml).into_response())
}

pub(super) async fn put(
    session: Session,
    Id(doc): Id,
    Params(params): Params<WriteParams>,
    request: Request,
) -> Result<Response> {
    write(&session, "put", doc, params, request).await
}

pub(super) async fn patch(
    session: Session,
    Id(doc): Id,
    Params(params): Params<WriteParams>,
    request: Request,
) -> Result<Response> {
    write(&session, "patch", doc, params, request).await
}

pub(super) async fn remove(
    session: Session,
    Id(doc): Id,
    Params(params): Params<WriteParams>,
    request: Request,
) -> Result<Response> {
    write(&session, "remove", doc, params, request).await
}

async fn write(session: &Session, op: &str, doc: String, params: WriteParams, request: Request) -> Result<Response> {
    // Before the body is read, so that a caller without the right costs nothing.
    session.caller.require(Role::Publisher).and_then(|()| session.caller.check_document(&doc))?;
    let (parts, body) = request.into_parts();
    let precondition = precondition(session, &doc, &parts.headers).await?;
    let fields = Fields {
        op: Some(op.into()),
        doc: Some(doc),
        keep: params.keep,
        if_version: precondition.or(params.if_version),
        dry_run: params.dry_run,
        key: header(&parts.headers, "idempotency-key")?.map(Into::into),
        ..Fields::default()
    };
    let charset = header(&parts.headers, "content-type")?.and_then(charset_of).map(Into::into);
    let body = read_body(&session.service, body, body_bytes_max_of(Some(op), &session.service.limits)).await?;
    let command = session.service.open(Envelope { fields, body, charset }).await?;
    match session.execute(command).await {
        Err(error) if error.code() == Code::VersionConflict && precondition.is_some() => {
            Ok((StatusCode::PRECONDITION_FAILED, error).into_response())
        }
        result => result.map(IntoResponse::into_response),
    }
}

/// The version that `If-Match` or `If-None-Match` asks for.
async fn precondition(session: &Session, doc: &str, headers: &HeaderMap) -> Result<Option<u64>> {
    match (header(headers, "if-match")?, header(headers, "if-none-match")?) {
        (None, None) => Ok(None),
        (None, Some("*")) => Ok(Some(0)),
        (Some("*"), None) => match session.execute(Command::from(Query::new(doc, "true()"))).await {
            Ok(request::Response::Reply(Reply::Answer(answer), _)) => Ok(Some(answer.version)),
            Err(error) if error.code() != Code::NotFound => Err(error),
            _ => Ok(Some(1)),
        },
        (Some(tag), None) => version_in(tag).map(Some).ok_or_else(|| {
            Error::new(Code::BadRequest, format!("If-Match takes one ETag such as \"3\", not {}", quoted(tag)))
        }),
        _ => refuse!(BadRequest, "a write takes If-Match with a version, or `If-None-Match: *`"),
    }
}

fn version_in(tag: &str) -> Option<u64> {
    tag.trim().trim_start_matches("W/").trim_matches('"').parse().ok()
}
