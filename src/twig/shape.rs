//! A twig as a tree of its own, before it is merged into the graph.

use super::term::{Purpose, Subject, Term, each_leaf};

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
    pub purpose: Purpose,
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
