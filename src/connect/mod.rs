//! What runs beside a backend, and uses it as any caller does.

pub(crate) mod endpoints;
pub(crate) mod mirror;
mod pauses;
pub(crate) mod saving;
pub(crate) mod sources;
pub(crate) mod subscription_file;
pub(crate) mod subscription_folder;
mod webhooks;
