//! A twig as a tree of its own, before it is merged into the graph.

use std::sync::Arc;

use super::dispatch::Subject;
use super::values::{Direction, ValueTest};
use crate::xpath::Expr;

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub subject: Subject,
    pub terms: Terms,
}

/// All of them must hold.
pub(super) type Terms = Vec<Term<Branch>>;

#[derive(Clone, Debug)]
pub(crate) struct Branch {
    /// Over descendants rather than children. Attributes count as children.
    pub deep: bool,
    pub shape: Box<Shape>,
    pub at_least: u64,
    pub role: Role,
}

/// What a branch that holds adds to the weight of its twig.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// Nothing.
    Filter,
    /// Nothing, but it leads to the nodes that the pattern selects.
    Spine,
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
        }
    }
}

/// Visits the terms of one twig that are not made of other terms.
pub(crate) fn each_leaf<'a, B>(terms: &'a [Term<B>], visit: &mut impl FnMut(&'a Term<B>)) {
    for term in terms {
        match term {
            Term::Not(terms) => each_leaf(terms, visit),
            Term::Any(choices) => choices.iter().for_each(|terms| each_leaf(terms, visit)),
            leaf => visit(leaf),
        }
    }
}

/// Whether a residual stands anywhere in or below the terms.
pub(super) fn has_residual(terms: &[Term<Branch>]) -> bool {
    let mut found = false;
    each_leaf(terms, &mut |leaf| {
        found = found
            || matches!(leaf, Term::Residual(_))
            || matches!(leaf, Term::Branch(branch) if has_residual(&branch.shape.terms));
    });
    found
}

/// The number of branches in and below the terms.
pub(super) fn size(terms: &[Term<Branch>]) -> usize {
    let mut total = 0;
    each_leaf(terms, &mut |leaf| {
        total += if let Term::Branch(branch) = leaf { 1 + size(&branch.shape.terms) } else { 0 }
    });
    total
}

/// Terms that hold if any of the choices does.
pub(super) fn any_of(mut choices: Vec<Terms>) -> Terms {
    if choices.len() == 1 { choices.remove(0) } else { vec![Term::Any(Box::new(choices))] }
}

/// Terms without residuals that hold wherever these do.
pub(super) fn relaxed(terms: Terms) -> Terms {
    let relax = |term| match term {
        Term::Residual(_) => None,
        Term::Not(ref terms) if has_residual(terms) => None,
        Term::Any(choices) => {
            let choices: Vec<_> = choices.into_iter().map(relaxed).collect();
            choices.iter().all(|terms| !terms.is_empty()).then(|| Term::Any(Box::new(choices)))
        }
        Term::Branch(mut branch) => {
            branch.shape.terms = relaxed(branch.shape.terms);
            Some(Term::Branch(branch))
        }
        other => Some(other),
    };
    terms.into_iter().filter_map(relax).collect()
}
