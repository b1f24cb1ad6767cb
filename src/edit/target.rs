//! Finds the one node that an edit names.

use super::rules::Rules;
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId, NodeTest, Transaction};
use crate::xpath::{Axis, Dialect, Evaluator, Expr, Nodes, Type};

/// Finds the targets of one patch, which share a budget of steps.
pub(super) struct Targets<'a> {
    pub rules: &'a Rules,
    pub steps_left: u64,
}

pub(super) enum Found {
    Node(NodeId),
    /// The pattern ends in an attribute that its one element lacks.
    AbsentAttribute {
        element: NodeId,
        local: String,
        uri: String,
    },
}

impl Targets<'_> {
    pub fn find(&mut self, tx: &Transaction<'_>, at: &str, dialect: Dialect<'_>) -> Result<NodeId> {
        let expr = self.parse(tx, at, dialect)?;
        only(&self.select(tx.doc(), &expr)?, at)
    }

    pub fn find_or_owner(&mut self, tx: &Transaction<'_>, at: &str, dialect: Dialect<'_>) -> Result<Found> {
        let (doc, mut expr) = (tx.doc(), self.parse(tx, at, dialect)?);
        let nodes = self.select(doc, &expr)?;
        if nodes.is_empty()
            && let Expr::Path(path) = &mut expr
            && let Some(last) = path.steps.pop_if(|last| last.axis == Axis::Attribute && last.predicates.is_empty())
            && let NodeTest { local: Some(local), uri: Some(uri), .. } = last.test
            && let element = only(&self.select(doc, &expr)?, at)?
            && doc.kind(element) == Kind::Element
        {
            return Ok(Found::AbsentAttribute { element, local: local.text.into(), uri: uri.text.into() });
        }
        only(&nodes, at).map(Found::Node)
    }

    fn parse(&self, tx: &Transaction<'_>, at: &str, dialect: Dialect<'_>) -> Result<Expr> {
        let expr = (self.rules.parse)(at, dialect, tx.limits())?.expr;
        if expr.result_type() != Type::Nodes {
            refuse!(BadPattern, "a target must select a node, but {} computes a value", quoted(at));
        }
        Ok(expr)
    }

    fn select(&mut self, doc: &Document, expr: &Expr) -> Result<Nodes> {
        let evaluator = Evaluator::new(doc, self.steps_left);
        let nodes = evaluator.select(expr, NodeId::ROOT)?;
        self.steps_left = evaluator.steps_left();
        Ok(nodes)
    }
}

fn only(nodes: &[NodeId], at: &str) -> Result<NodeId> {
    match nodes {
        [node] => Ok(*node),
        [] => refuse!(NoTarget, "{} selects nothing", quoted(at)),
        _ => refuse!(AmbiguousTarget, "{} selects {} nodes; a target must be one", quoted(at), nodes.len()),
    }
}
