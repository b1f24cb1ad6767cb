//! Requests and answers as they travel between workers, many to a message.
//!
//! A line of the input log is a number, a space, `?` for an inspection or else `!` and the name that it acts as, a
//! space, and JSON. This is part of the stored format.

use std::io::Write;

use async_nats::{HeaderMap, Message};
use bytes::Bytes;

use super::jetstream::Objects;
use crate::backend::request::{Request, Response};
use crate::engine::Command;
use crate::error::{Code, Error, Result};

/// Where the answers go.
pub(super) const REPLY_TO: &str = "Twig-Reply-To";
/// The body is this object's.
pub(crate) const OBJECT: &str = "Twig-Object";

pub(super) fn write_request(number: u64, request: &Request, out: &mut Vec<u8>) {
    let written = match request {
        Request::Command { command, acting_as } => {
            write!(out, "{number} !{} ", acting_as.as_deref().unwrap_or_default())
                .map(|()| serde_json::to_writer(&mut *out, command))
        }
        Request::Inspect(inspection) => {
            write!(out, "{number} ? ").map(|()| serde_json::to_writer(&mut *out, inspection))
        }
    };
    assert!(matches!(written, Ok(Ok(()))), "a request serialises to JSON");
    out.push(b'\n');
}

/// `None` for a line that no worker wrote.
pub(super) fn read_request(line: &[u8]) -> Option<(u64, Result<Request>)> {
    let (number, rest) = std::str::from_utf8(line).ok()?.split_once(' ')?;
    let (kind, json) = rest.split_once(' ')?;
    let request = match kind.strip_prefix('!') {
        Some(name) => Command::from_json(json)
            .map(|command| Request::Command { command, acting_as: (!name.is_empty()).then(|| name.into()) }),
        None => serde_json::from_str(json)
            .map(Request::Inspect)
            .map_err(|fault| Error::new(Code::BadRequest, fault.to_string())),
    };
    Some((number.parse().ok()?, request))
}

pub(super) fn write_answer(number: u64, answer: &Result<Response>, out: &mut Vec<u8>) {
    serde_json::to_writer(&mut *out, &(number, answer)).expect("an answer serialises to JSON");
    out.push(b'\n');
}

pub(super) fn read_answers(bytes: &[u8]) -> impl Iterator<Item = (u64, Result<Response>)> {
    serde_json::Deserializer::from_slice(bytes).into_iter().map_while(std::result::Result::ok)
}

pub(crate) fn header<'a>(message: &'a Message, name: &str) -> Option<&'a str> {
    Some(message.headers.as_ref()?.get(name)?.as_str())
}

/// The payload for a body: itself if it fits, and else nothing, with an object named in the headers.
pub(super) async fn enclose(
    body: Vec<u8>,
    bytes_max: usize,
    objects: &Objects,
    family: &str,
    headers: &mut HeaderMap,
) -> anyhow::Result<Bytes> {
    if body.len() <= bytes_max {
        return Ok(body.into());
    }
    headers.insert(OBJECT, objects.put(family, &body[..]).await?);
    Ok(Bytes::new())
}

/// The body of a message; `None` if its object is not there.
pub(super) async fn disclose(message: &Message, objects: &Objects) -> anyhow::Result<Option<Bytes>> {
    match header(message, OBJECT) {
        Some(name) => Ok(objects.get(name, usize::MAX).await?.map(Into::into)),
        None => Ok(Some(message.payload.clone())),
    }
}

/// Whether a subject that came with a message is one to publish to. The server's own start with `$`, and it drops
/// a connection that sends an overlong or malformed one.
pub(crate) fn may_reply_to(subject: &str) -> bool {
    !subject.starts_with('$') && subject.len() <= 1024 && subject.bytes().all(|byte| byte.is_ascii_graphic())
}
