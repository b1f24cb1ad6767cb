//! From a message of the input to the requests in it.

use std::sync::Arc;

use bytes::Bytes;

use super::jetstream::{Delivery, JetStream, LineId, PROTOCOL};
use super::pack;
use super::unavailable::unavailable;
use crate::backend::request::Request;
use crate::backend::threads::off_the_runtime;
use crate::error::Result;

pub(super) struct Input {
    pub bytes: usize,
    pub requests: Vec<(Origin, Result<Request>)>,
}

/// Where a request came from.
#[derive(Clone)]
pub(super) struct Origin {
    pub line: LineId,
    /// The sender's, and where it wants the answer.
    pub number: u64,
    pub reply_to: Option<Arc<str>>,
    pub is_write: bool,
    pub bytes: usize,
    /// That held it, if this partition is to delete that.
    pub object: Option<String>,
}

/// Fetches the message's object, if it has one.
pub(super) async fn open(store: Arc<JetStream>, partition: Option<usize>, delivery: Delivery) -> anyhow::Result<Input> {
    let Delivery { sequence, message } = delivery;
    let body = pack::disclose(&message, &store.state).await?.unwrap_or_else(|| {
        tracing::error!(partition, sequence, "skipping input whose object is missing");
        Bytes::new()
    });
    let reply_to = pack::header(&message, pack::REPLY_TO).filter(|subject| pack::may_reply_to(subject)).map(Arc::from);
    let is_of_format_1 = pack::header(&message, pack::SENDER_PROTOCOL).is_none();
    let object = partition.and_then(|partition| pack::object_of_partition(&message, partition));
    let with_origin = |(line, number, request): (usize, u64, Result<Request>)| {
        // That worker was paused all through the upgrade. Of all answers, it can read only a refusal.
        let request = if is_of_format_1 { Err(unavailable(refusal_of_format_1())) } else { request };
        let (is_write, bytes) = request.as_ref().map_or((false, 0), |request| (request.is_write(), request.bytes()));
        let (reply_to, object) = (reply_to.clone(), object.clone());
        (Origin { line: (sequence, line), number, reply_to, is_write, bytes, object }, request)
    };
    let requests = off_the_runtime(body.len(), || pack::read_requests(&body).map(with_origin).collect());
    Ok(Input { bytes: body.len(), requests })
}

fn refusal_of_format_1() -> String {
    format!("the cluster has been upgraded to protocol {PROTOCOL}, and this worker speaks 1; replace it")
}
