//! Patterns compiled into one shared, reference-counted graph of sub-twigs.
//!
//! A twig is a node test and a list of terms. It gives each node a weight: 0 where it does not hold, and else 1, a
//! number of solutions, or a score. An edge gathers one twig's weights over a node's children or descendants: it
//! sums them or, for scores, takes the greatest. Each branch of a pattern becomes "this edge is at least that much".

mod compile;
mod dispatch;
mod filter;
mod graph;
mod keywords;
mod lift;
mod lower;
mod print;
mod reach;
mod reads;
mod shape;
mod triggers;
mod users;
mod values;

pub use compile::Tier;
pub(crate) use compile::{Goal, compile, has_solutions, unlifted};
pub(crate) use dispatch::{Read, Subject, TestId, Tests};
pub(crate) use filter::Filter;
pub(crate) use graph::{Change, Graph, Key, Link, Slot, TwigId};
pub(crate) use print::{describe_step, draw};
pub(crate) use shape::{Role, Term};
pub(crate) use triggers::Trigger;
pub(crate) use users::{ANY_CHANGE, Users};
pub(crate) use values::Reading;
