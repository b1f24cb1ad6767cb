//! The parts of a twig: what it is about, and the conditions that it sets.

use std::sync::Arc;

use super::constants::{Direction, ValueTest};
use super::filter::Filter;
use super::ids::Key;
use crate::table::Member;
use crate::tree::NodeTest;
use crate::xpath::Expr;

/// What a twig is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    Node(NodeTest),
    /// The document node of each document that passes the filter. The top twig of every pattern has one.
    Document(Filter),
}

impl Subject {
    pub fn filter(&self) -> Option<&Filter> {
        if let Self::Document(filter) = self { Some(filter) } else { None }
    }
}

/// A branch in the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Link {
    pub edge: Key,
    pub at_least: u64,
    pub purpose: Purpose,
}

/// A guess at how many nodes a term holds on, the fewest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rarity {
    Keyed,
    Keyword,
    Bounded,
    Structural,
}

/// What a branch that holds adds to the weight of its twig.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    /// Nothing.
    Filter,
    /// Nothing, but it leads to the nodes that the pattern selects.
    Spine,
    /// Nothing, but it is the member of a table that lists the nodes which the pattern selects.
    Listing,
    /// The edge's sum multiplies the weight.
    Factor,
    /// The number of scores that reach the threshold multiplies the weight.
    Tally,
    /// The edge's greatest score is the weight.
    Relay,
}

/// One condition on a node. `B` is how it refers to a sub-twig. Every box keeps a term at 16 bytes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Term<B> {
    Branch(B),
    Value(Box<ValueTest>),
    /// The node's value is a number, which is the weight.
    Score(Direction),
    /// No earlier sibling passes the twig's test.
    First,
    Not(Box<Group<Term<B>>>),
    Any(Box<Group<Group<Term<B>>>>),
    /// Left to the one-shot evaluator, once the other terms hold.
    Residual(Arc<Residual>),
    /// Always holds. The pattern selects what the expression does from this node.
    Select(Arc<Residual>),
    /// The only term of a twig that is never weighed. A table sets its edge on the document node.
    Member(Arc<Member>),
}

pub(super) type Group<T> = Vec<T>;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Residual {
    pub expr: Expr,
    /// It may read the whole document, and is evaluated when something that it reads changes.
    /// Otherwise it reads only inside the node, and is evaluated when anything changes there.
    pub is_global: bool,
    /// Its solutions are the weight.
    pub counts: bool,
}

impl Residual {
    pub(super) fn local(expr: Expr) -> Arc<Self> {
        Arc::new(Self { expr, is_global: false, counts: false })
    }
}

impl<B> Term<B> {
    pub(super) fn never() -> Self {
        Self::not(Vec::new())
    }

    pub(super) fn not(terms: Vec<Self>) -> Self {
        Self::Not(Box::new(terms))
    }

    /// Whether this term itself runs the evaluator.
    pub(super) fn is_evaluated(&self) -> bool {
        matches!(self, Self::Residual(_)) || matches!(self, Self::Select(selection) if selection.expr != Expr::CONTEXT)
    }

    pub(super) fn map<C>(self, convert: &mut impl FnMut(B) -> C) -> Term<C> {
        let mut all = |terms: Vec<Self>| terms.into_iter().map(|term| term.map(convert)).collect();
        match self {
            Self::Not(terms) => Term::not(all(*terms)),
            Self::Any(choices) => Term::Any(Box::new(choices.into_iter().map(all).collect())),
            Self::Branch(branch) => Term::Branch(convert(branch)),
            Self::Value(test) => Term::Value(test),
            Self::Score(direction) => Term::Score(direction),
            Self::First => Term::First,
            Self::Residual(residual) => Term::Residual(residual),
            Self::Select(residual) => Term::Select(residual),
            Self::Member(member) => Term::Member(member),
        }
    }
}

/// Visits the terms of one twig that are not made of other terms.
#[inline]
pub(crate) fn each_leaf<'a, B>(terms: &'a [Term<B>], visit: &mut impl FnMut(&'a Term<B>)) {
    for term in terms {
        match term {
            Term::Not(terms) => each_leaf(terms, visit),
            Term::Any(choices) => choices.iter().for_each(|terms| each_leaf(terms, visit)),
            leaf => visit(leaf),
        }
    }
}
