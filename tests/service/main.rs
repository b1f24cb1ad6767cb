//! The real binary, over real sockets and a real nats-server. `scripts/test` provides the server.

mod access;
mod api;
mod client;
mod cluster;
mod console;
mod crashes;
mod delivery;
mod faults;
mod harness;
mod limits;
mod manual;
mod nats;
mod run;
mod store;
mod subscription_files;
mod workload;
