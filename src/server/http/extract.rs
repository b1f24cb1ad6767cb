//! The parts of a request, refused in our own JSON when they are malformed.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Uri};
use futures_util::{Stream, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use crate::backend::memory;
use crate::error::{Code, Error, Result, refuse};
use crate::server::Service;
use crate::server::input::too_large;

/// The query string.
pub(super) struct Params<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        read_query(&parts.uri).map(Self)
    }
}

pub(super) fn read_query<T: DeserializeOwned>(uri: &Uri) -> Result<T> {
    let query = axum::extract::Query::try_from_uri(uri).map_err(|fault| {
        let text = fault.body_text();
        Error::new(Code::BadRequest, text.split_once(": ").map_or(&*text, |(_, cause)| cause))
            .within("the query string")
    });
    Ok(query?.0)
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

/// The body as it arrives. A sender that falls silent is given up on.
pub(super) fn body_pieces(body: Body) -> impl Stream<Item = Result<Bytes>> + Send {
    const SILENCE_MAX: Duration = Duration::from_secs(120);
    stream::try_unfold(body.into_data_stream(), |mut pieces| async move {
        match tokio::time::timeout(SILENCE_MAX, pieces.try_next()).await {
            Ok(Ok(piece)) => Ok(piece.map(|piece| (piece, pieces))),
            Ok(Err(fault)) => refuse!(BadRequest, "the body cannot be read: {fault}"),
            Err(_) => refuse!(BadRequest, "the body stopped arriving"),
        }
    })
}

pub(super) async fn read_body(service: &Service, body: Body, bytes_max: usize) -> Result<Vec<u8>> {
    const STEP_BYTES: usize = 64 << 10;
    let announced = body.size_hint().lower() as usize;
    if announced > bytes_max {
        return Err(too_large(bytes_max));
    }
    memory::check_input(announced)?;
    let (mut bytes, mut pieces, mut room) =
        (Vec::with_capacity(announced.min(STEP_BYTES)), std::pin::pin!(body_pieces(body)), Vec::new());
    while let Some(piece) = pieces.try_next().await? {
        let length = bytes.len() + piece.len();
        if length > bytes_max {
            return Err(too_large(bytes_max));
        }
        memory::check_input(length)?;
        while (room.len() + 1) * STEP_BYTES < length {
            room.push(service.admission.room_to_read(STEP_BYTES)?);
        }
        // What is only announced gets no memory until a good part of it has come.
        if length >= announced / 16 {
            bytes.reserve_exact(announced.saturating_sub(bytes.len()));
        }
        bytes.extend_from_slice(&piece);
    }
    Ok(bytes)
}
