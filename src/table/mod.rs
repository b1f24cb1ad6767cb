//! Patterns that differ only in their constants, answered together.
//!
//! A template is a pattern with holes where its constants were, and a table has a member for each set of constants.
//! On a node, everything but the holes can be evaluated. What is left is the node's row: a condition on constants
//! alone, such as `$1 <= 70 and $2 > 70`. An edit computes a few rows anew, and searches the table for the members
//! that tell an old row from its new one.

mod backward;
mod column;
mod constant;
mod counts;
mod dirty;
mod entries;
mod formula;
mod join;
mod moved;
mod news;
mod plan;
#[cfg(test)]
mod random_rows;
mod readers;
mod row;
mod rows;
mod search;
mod selected;
mod sheet;
mod sketch;
mod span;
mod specialize;
mod surroundings;
mod tables;
mod tally;
mod template;

pub(crate) use dirty::Dirty;
pub(crate) use news::News;
pub(crate) use plan::{Plan, Threshold, Variation, has_constant_test};
pub(crate) use readers::TableId;
pub(crate) use rows::Rows;
pub(crate) use surroundings::{Surroundings, SurroundingsId};
pub(crate) use tables::{Owner, Scope, Tables, Vacated};
pub(crate) use template::{Member, NOT_A_NUMBER};
