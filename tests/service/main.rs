//! The real binary, over real sockets and a real nats-server. `scripts/test` provides the server.

mod access;
mod api;
mod crashes;
mod delivery;
mod harness;
mod limits;
mod nats;
mod run;
mod store;
mod workload;
