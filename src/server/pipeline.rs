//! A stream of commands, carried out in order without waiting for each.

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;

use super::Session;
use super::command_lines::CommandLines;
use super::input::body_bytes_max;
use crate::backend::request::Response;
use crate::engine::Fields;
use crate::error::Result;

/// Of one stream, the commands that may be under way at once.
const WINDOW: usize = 1024;

/// Each command's line number and result. The input is read on a thread of its own.
pub(crate) fn carry_out(
    session: Session,
    input: impl std::io::Read + Send + 'static,
) -> impl Stream<Item = (usize, Result<Response>)> + Send {
    let ((submitted, mut tickets), runtime) = (mpsc::channel(WINDOW), tokio::runtime::Handle::current());
    tokio::task::spawn_blocking(move || {
        for (line, fields) in CommandLines::new(input, body_bytes_max(&session.service.limits)) {
            let ticket = fields
                .and_then(Fields::into_command)
                .and_then(|command| runtime.block_on(session.submit_when_room(command.into())));
            if submitted.blocking_send((line, ticket)).is_err() {
                return;
            }
        }
    });
    stream::poll_fn(move |context| tickets.poll_recv(context))
        .then(|(line, ticket)| async move { (line, async { ticket?.await }.await) })
}
