//! The real binary, over real sockets and a real nats-server. `scripts/test` provides the server.

mod api;
mod harness;
mod nats;
mod run;
