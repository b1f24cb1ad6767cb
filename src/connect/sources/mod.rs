//! Sources: URLs that are polled into documents.

mod links;
mod memory;
mod poller;
mod schedule;
mod shelf;

pub(crate) use poller::Poller;
pub(super) use schedule::poll_forever;
pub(crate) use shelf::Shelf;
