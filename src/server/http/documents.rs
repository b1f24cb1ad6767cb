//! `/v1/docs/{doc}`.

use std::collections::BTreeMap;

use axum::extract::{FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri, header as names};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::extract::{Id, header, read_body, read_query};
use super::respond::execute_on_condition;
use super::tags::{entity_tag, precondition};
use crate::backend::request;
use crate::engine::{Command, Fields, Merge, Precondition, Reply, Tag};
use crate::error::{Error, Result, refuse};
use crate::server::Session;
use crate::server::access::Role;
use crate::server::input::{Envelope, body_bytes_max_of, charset_of, identities_of};

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WriteParams {
    dry_run: Option<bool>,
    keep: Option<bool>,
    if_version: Option<u64>,
    /// On a PUT: repair what feeds get wrong.
    lenient: Option<bool>,
    /// On a PATCH: the XML body is a partial document.
    merge: Option<bool>,
    /// From the parameters `identify.NAME`.
    #[serde(skip)]
    identify: BTreeMap<String, String>,
}

impl<S: Send + Sync> FromRequestParts<S> for WriteParams {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        const PREFIX: &str = "identify.";
        let Some(query) = parts.uri.query().filter(|query| query.contains("identify")) else {
            return read_query(&parts.uri);
        };
        if query.split('&').any(|pair| pair.starts_with("identify=")) {
            refuse!(
                BadRequest,
                "in a URL, `identify` is written `identify.NAME=EXPRESSION`, such as identify.item=link"
            );
        }
        let (identities, others): (Vec<_>, Vec<_>) = query.split('&').partition(|pair| pair.starts_with(PREFIX));
        let [identities, others] = [identities, others]
            .map(|pairs| Uri::try_from(format!("/?{}", pairs.join("&"))).expect("the parts of a query make a query"));
        let identities: Vec<(String, String)> = read_query(&identities)?;
        let identify =
            identities_of(identities.iter().map(|(name, expression)| (&name[PREFIX.len()..], &**expression)))?;
        Ok(Self { identify, ..read_query(&others)? })
    }
}

pub(super) async fn get(session: Session, Id(doc): Id, headers: HeaderMap) -> Result<Response> {
    let Precondition { one_of, none_of } = *precondition(&headers)?.unwrap_or_default();
    let request::Response::Reply(Reply::Document { xml, version }, extras) =
        session.execute(Command::Get { doc }).await?
    else {
        unreachable!("`get` gives a document");
    };
    let (tag, present) = ((names::ETAG, entity_tag(version, extras.stamp)), Tag { version, stamp: Some(extras.stamp) });
    if let Err(error) = (Precondition { one_of, none_of: None }).check(present) {
        return Ok((StatusCode::PRECONDITION_FAILED, error).into_response());
    }
    if none_of.is_some_and(|tags| tags.include(present)) {
        return Ok((StatusCode::NOT_MODIFIED, [tag]).into_response());
    }
    let kind = (names::CONTENT_TYPE, HeaderValue::from_static("application/xml; charset=utf-8"));
    // A browser would run the scripts in a stored XHTML or SVG document, with the console's origin.
    let inert = (names::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox; default-src 'none'"));
    Ok(([tag, kind, inert], xml).into_response())
}

pub(super) async fn put(session: Session, Id(doc): Id, params: WriteParams, request: Request) -> Result<Response> {
    write(&session, "put", doc, params, request).await
}

pub(super) async fn patch(session: Session, Id(doc): Id, params: WriteParams, request: Request) -> Result<Response> {
    write(&session, "patch", doc, params, request).await
}

pub(super) async fn remove(session: Session, Id(doc): Id, params: WriteParams, request: Request) -> Result<Response> {
    write(&session, "remove", doc, params, request).await
}

async fn write(session: &Session, op: &str, doc: String, params: WriteParams, request: Request) -> Result<Response> {
    // Before the body is read, so that a caller without the right costs nothing.
    session.caller.require(Role::Publisher).and_then(|()| session.caller.check_document(&doc))?;
    let (parts, body) = request.into_parts();
    let precondition = precondition(&parts.headers)?;
    let fields = Fields {
        op: Some(op.into()),
        doc: Some(doc),
        keep: params.keep,
        lenient: params.lenient,
        merge: params.merge.filter(|&is_merge| is_merge).map(Merge::Body),
        identify: Some(params.identify).filter(|identify| !identify.is_empty()),
        if_version: params.if_version,
        dry_run: params.dry_run,
        key: header(&parts.headers, "idempotency-key")?.map(Into::into),
        ..Fields::default()
    };
    let charset = header(&parts.headers, "content-type")?.and_then(charset_of).map(Into::into);
    let body = read_body(&session.service, body, body_bytes_max_of(Some(op), &session.service.limits)).await?;
    let command = session.service.open(Envelope { fields, body, charset }).await?;
    Ok(execute_on_condition(session, command, precondition).await)
}
