//! Calls to other hosts: the guard on their addresses, fetching a document, and posting an event.

mod client;
mod fetch;
mod guard;
mod post;
mod template;

pub(crate) use client::{Fault, Outbound, headers_of, parse_url, without_credentials};
pub(crate) use fetch::{FETCH_TIMEOUT_DEFAULT, Fetch, Fetched, Validators, too_long};
pub(crate) use guard::{Allowed, Guard};
pub(crate) use post::Receiver;
