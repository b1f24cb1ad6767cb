//! Finds the one node that an edit names.

use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId, NodeTest, Transaction};
use crate::xpath::{self, Axis, Dialect, Evaluator, Expr, Nodes, Type};

pub(super) enum Found {
    Node(NodeId),
    /// The pattern ends in an attribute that its one element lacks.
    AbsentAttribute {
        element: NodeId,
        local: String,
        uri: String,
    },
}

pub(super) fn find(tx: &Transaction<'_>, at: &str, dialect: Dialect<'_>, steps_left: &mut u64) -> Result<NodeId> {
    only(&select(tx.doc(), &parse(tx, at, dialect)?, steps_left)?, at)
}

pub(super) fn find_or_owner(
    tx: &Transaction<'_>,
    at: &str,
    dialect: Dialect<'_>,
    steps_left: &mut u64,
) -> Result<Found> {
    let (doc, mut expr) = (tx.doc(), parse(tx, at, dialect)?);
    let nodes = select(doc, &expr, steps_left)?;
    if nodes.is_empty()
        && let Expr::Path(path) = &mut expr
        && let Some(last) = path.steps.pop_if(|last| last.axis == Axis::Attribute && last.predicates.is_empty())
        && let NodeTest { local: Some(local), uri: Some(uri), .. } = last.test
        && let element = only(&select(doc, &expr, steps_left)?, at)?
        && doc.kind(element) == Kind::Element
    {
        return Ok(Found::AbsentAttribute { element, local: local.text.into(), uri: uri.text.into() });
    }
    only(&nodes, at).map(Found::Node)
}

fn parse(tx: &Transaction<'_>, at: &str, dialect: Dialect<'_>) -> Result<Expr> {
    let expr = xpath::parse(at, dialect, tx.limits())?.expr;
    if expr.result_type() != Type::Nodes {
        refuse!(BadPattern, "a target must select a node, but {} computes a value", quoted(at));
    }
    Ok(expr)
}

fn select(doc: &Document, expr: &Expr, steps_left: &mut u64) -> Result<Nodes> {
    let evaluator = Evaluator::new(doc, *steps_left);
    let nodes = evaluator.select(expr, NodeId::ROOT)?;
    *steps_left = evaluator.steps_left();
    Ok(nodes)
}

fn only(nodes: &[NodeId], at: &str) -> Result<NodeId> {
    match nodes {
        [node] => Ok(*node),
        [] => refuse!(NoTarget, "{} selects nothing", quoted(at)),
        _ => refuse!(AmbiguousTarget, "{} selects {} nodes; a target must be one", quoted(at), nodes.len()),
    }
}
