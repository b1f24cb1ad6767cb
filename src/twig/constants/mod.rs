//! The constants in subscriptions, and the indexes that search them: equal values, bounds and keywords.

mod index;
mod keywords;
mod node_value;
mod value_test;

pub(crate) use index::ValueIndex;
pub(crate) use node_value::NodeValue;
pub(crate) use value_test::{Direction, ValueTest};
