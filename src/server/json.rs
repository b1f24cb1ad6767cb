//! Replies and refusals as the JSON that every transport sends.

use serde::Serialize;

use crate::backend::request::{Extras, Response};
use crate::backend::threads::off_the_runtime;
use crate::engine::{Event, Reply};
use crate::error::{Error, Result};

/// `{"ok": true}` with the fields of `body`.
pub(crate) fn success_json(body: &impl Serialize) -> Vec<u8> {
    #[derive(Serialize)]
    struct Success<'a, T> {
        ok: bool,
        #[serde(flatten)]
        body: &'a T,
    }
    to_json(&Success { ok: true, body })
}

pub(crate) fn refusal_json(error: &Error) -> Vec<u8> {
    #[derive(Serialize)]
    struct Refusal<'a> {
        ok: bool,
        error: &'a Error,
    }
    to_json(&Refusal { ok: false, error })
}

pub(crate) fn reply_json(reply: &Reply, events: Option<&[Event]>) -> Vec<u8> {
    #[derive(Serialize)]
    struct WithEvents<'a> {
        #[serde(flatten)]
        reply: &'a Reply,
        #[serde(skip_serializing_if = "Option::is_none")]
        events: Option<&'a [Event]>,
    }
    success_json(&WithEvents { reply, events })
}

/// The JSON for what a command gave.
pub(crate) fn command_json(result: &Result<Response>) -> Vec<u8> {
    match result {
        Ok(Response::Reply(reply, Extras { hides_events: true, .. })) if is_of_a_write(reply) => {
            let mut fields = serde_json::json!(reply);
            fields.as_object_mut().map(|fields| fields.remove("emitted"));
            success_json(&fields)
        }
        Ok(response @ Response::Reply(reply, extras)) => {
            off_the_runtime(response.bytes(), || reply_json(reply, extras.events.as_deref()))
        }
        Ok(other) => unreachable!("a command gives a reply, not {other:?}"),
        Err(error) => refusal_json(error),
    }
}

fn is_of_a_write(reply: &Reply) -> bool {
    matches!(reply, Reply::Written { .. } | Reply::Warned { .. })
}

pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("our types serialise to JSON")
}
