//! Replies and refusals as HTTP responses.

use axum::body::{HttpBody, to_bytes};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use serde::Serialize;

use super::relay::relay;
use super::tags::entity_tag;
use crate::backend::memory::Unread;
use crate::backend::request;
use crate::engine::{Command, Precondition, Reply};
use crate::error::{Code, Error};
use crate::server::json::{command_json, refusal_json, success_json};
use crate::server::{Service, Session};

pub(super) fn json(body: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], body).into_response()
}

pub(super) fn success(body: &impl Serialize) -> Response {
    json(success_json(body))
}

pub(super) async fn execute_on_condition(
    session: &Session,
    command: Command,
    precondition: Option<Box<Precondition>>,
) -> Response {
    let (has_precondition, mut request) = (precondition.is_some(), request::Request::from(command));
    request.mandate.precondition = precondition;
    match session.execute(request).await {
        Err(error) if error.code() == Code::VersionConflict && has_precondition => {
            (StatusCode::PRECONDITION_FAILED, error).into_response()
        }
        result => result.into_response(),
    }
}

/// The last step of every response: counts a refusal, and has a large body wait for its reader within the bounds.
pub(super) fn account_for(service: &Service, mut response: Response) -> Response {
    const LARGE_BYTES_MIN: u64 = 64 << 10;
    if let Some(length) = response.body().size_hint().exact().filter(|&length| length >= LARGE_BYTES_MIN) {
        response = match Unread::hold(length as usize) {
            Ok(held) => {
                response.headers_mut().insert(header::CONTENT_LENGTH, length.into());
                response.map(|body| {
                    relay(
                        stream::once(async { Ok((to_bytes(body, usize::MAX).await.expect("it is in memory"), held)) }),
                        0,
                    )
                })
            }
            Err(error) => error.into_response(),
        };
    }
    response.extensions().get::<Code>().inspect(|&&code| service.metrics.refused(code));
    response
}

impl IntoResponse for request::Response {
    fn into_response(self) -> Response {
        let tag = match &self {
            Self::Reply(Reply::Written { version, .. } | Reply::Warned { version, .. }, extras) if *version > 0 => {
                extras.events.is_none().then(|| entity_tag(*version, extras.stamp))
            }
            _ => None,
        };
        let mut response = json(command_json(&Ok(self)));
        response.headers_mut().extend(tag.map(|tag| (header::ETAG, tag)));
        response
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self.code() {
            Code::BadRequest | Code::BadXml | Code::BadPattern | Code::BadEdit => StatusCode::BAD_REQUEST,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::NoTarget | Code::AmbiguousTarget => StatusCode::UNPROCESSABLE_ENTITY,
            Code::VersionConflict => StatusCode::CONFLICT,
            Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::Busy => StatusCode::TOO_MANY_REQUESTS,
            Code::CursorExpired => StatusCode::GONE,
            Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let mut response = (status, json(refusal_json(&self))).into_response();
        response.extensions_mut().insert(self.code());
        response.headers_mut().extend(match self.code() {
            Code::Busy => Some((header::RETRY_AFTER, HeaderValue::from_static("1"))),
            Code::Unauthorized => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            _ => None,
        });
        response
    }
}
