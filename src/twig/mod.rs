//! Patterns compiled into one shared, reference-counted graph of sub-twigs.
//!
//! A twig is a node test and a list of terms. It gives each node a weight: 0 where it does not hold, and else 1, a
//! number of solutions, or a score. An edge gathers one twig's weights over a node's children or descendants: it
//! sums them or, for scores, takes the greatest. Each branch of a pattern becomes "this edge is at least that much".

mod compile;
mod constants;
mod dependents;
mod dispatch;
mod filter;
mod graph;
mod growth;
mod ids;
mod interest;
mod register;
mod shape;
mod term;
mod triggers;

pub use compile::Tier;
pub(crate) use compile::{Compiled, Goal, Tabled, compile, describe_step, draw, has_solutions, unlifted};
pub(crate) use constants::NodeValue;
pub(crate) use dependents::{ANY_CHANGE, Dependents};
pub(crate) use dispatch::{Read, RecentTests};
pub(crate) use filter::Filter;
pub(crate) use graph::{Graph, GraphChange, GraphChanges};
pub(crate) use growth::GraphOwner;
pub(crate) use ids::{Key, Slot, TestId, Tests, TwigId};
pub(crate) use shape::Shape;
pub(crate) use term::{Link, Purpose, Subject, Term};
pub(crate) use triggers::Trigger;
