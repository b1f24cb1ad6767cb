//! Delivers events to webhooks: at least once, and in order for each subscription and document.
//!
//! For each partition, one [`Relay`] reads the event log and fills the webhooks' [inboxes](inbox). Each webhook has a
//! [courier] that posts from there. One that falls behind loses its inbox and reads the log by itself, so it holds
//! nothing and slows nobody.

mod courier;
mod inbox;
mod relay;
mod supply;
mod window;

pub(super) use relay::Relay;
