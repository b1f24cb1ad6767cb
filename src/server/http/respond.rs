//! Replies and refusals as HTTP responses.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::backend::request;
use crate::engine::Reply;
use crate::error::{Code, Error};
use crate::server::json::{command_json, refusal_json, success_json};

pub(super) fn json(body: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], body).into_response()
}

pub(super) fn success(body: &impl Serialize) -> Response {
    json(success_json(body))
}

pub(super) fn entity_tag(version: u64) -> HeaderValue {
    HeaderValue::try_from(format!("\"{version}\"")).expect("digits are a valid header")
}

impl IntoResponse for request::Response {
    fn into_response(self) -> Response {
        let version = match self {
            Self::Reply(Reply::Written { version, .. } | Reply::Warned { version, .. }, None) if version > 0 => {
                Some(version)
            }
            _ => None,
        };
        let mut response = json(command_json(&Ok(self)));
        response.headers_mut().extend(version.map(|version| (header::ETAG, entity_tag(version))));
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
        response.headers_mut().extend(match self.code() {
            Code::Busy => Some((header::RETRY_AFTER, HeaderValue::from_static("1"))),
            Code::Unauthorized => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            _ => None,
        });
        response
    }
}
