//! The parts of a request, refused in our own JSON when they are malformed.

use axum::body::{Body, HttpBody};
use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;

use crate::error::{Code, Error, Result};
use crate::service::input::too_large;

/// The query string.
pub(super) struct Params<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = axum::extract::Query::try_from_uri(&parts.uri).map_err(|fault| {
            let text = fault.body_text();
            Error::new(Code::BadRequest, text.split_once(": ").map_or(&*text, |(_, cause)| cause))
                .within("the query string")
        });
        Ok(Self(query?.0))
    }
}

/// The one id in the route.
pub(super) struct Id(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        Ok(Self(path.map_err(|fault| Error::new(Code::BadRequest, fault.body_text()))?.0))
    }
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>> {
    let text = headers.get(name).map(|value| std::str::from_utf8(value.as_bytes())).transpose();
    text.map_err(|_| Error::new(Code::BadRequest, format!("the header {name} is not UTF-8")))
}

pub(super) async fn read_body(body: Body, bytes_max: usize) -> Result<Vec<u8>> {
    let announced = body.size_hint().lower() as usize;
    if announced > bytes_max {
        return Err(too_large(bytes_max));
    }
    let (mut bytes, mut chunks) = (Vec::with_capacity(announced), body.into_data_stream());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(broken_body)?;
        if bytes.len() + chunk.len() > bytes_max {
            return Err(too_large(bytes_max));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

fn broken_body(fault: axum::Error) -> Error {
    Error::new(Code::BadRequest, format!("the body cannot be read: {fault}"))
}
