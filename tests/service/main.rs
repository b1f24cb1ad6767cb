//! The real binary, over real sockets and a real nats-server. `scripts/test` provides the server.

mod access;
mod api;
mod cluster;
mod crashes;
mod delivery;
mod faults;
mod harness;
mod limits;
mod nats;
mod run;
mod store;
mod workload;
