//! Reads stores of format 1, and nothing else uses it.
//!
//! That format kept commands after its snapshot, so what they did depends on the rules of the version that wrote them.
//! Those rules are frozen here: which patterns are legal, and how snapshots are paired. They must not follow the
//! engine's. What is still shared with the engine (reading XML, the seven edits, XPath 1.0's answers, when a target
//! is looked up by its text, the order in which slots are reused) is held in place by the fixtures; freeze it here before
//! changing it.

mod diff;
mod doubts;
mod pairing;
mod pattern;
mod replay;
mod text_index;

pub(super) use doubts::Doubts;
pub(super) use replay::{Replay, Tail};
