//! XPath 1.0: its syntax, and an evaluator that answers an expression once.

mod ast;
mod axes;
mod call;
mod compare;
mod eval;
mod functions;
#[cfg(test)]
mod jaxen;
mod parser;
mod print;
mod select;
mod signature;
mod solutions;

#[cfg(feature = "service")]
pub(crate) use ast::Arithmetic;
pub(crate) use ast::{Axis, Comparison, Expr, Number, Path, Regex, Start, Step};
pub(crate) use eval::{Evaluator, Exhausted, Nodes, Value};
pub(crate) use parser::{Dialect, Namespaces, Parsed, parse};
pub(crate) use signature::{Function, Type};
pub(crate) use solutions::{Gather, SOLUTIONS_CAP, Traces};
