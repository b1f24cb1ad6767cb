//! Whether many patterns of one shape, each with its own constants, cost an edit no more than one does as twigs.
//!
//! They do if a node wakes only twigs that hold on it, and few do: with a key or two or else one keyword, and a bound
//! that was lifted all the way to the top.

use crate::twig::constants::ValueTest;
use crate::twig::shape::{Branch, Shape};
use crate::twig::term::{Purpose, Subject, Term, each_leaf};

/// With more keys, each may be common although their combination is rare.
const KEYS_MAX: usize = 2;

/// For the terms of a top twig whose bounds have been lifted.
pub(super) fn shares_well(terms: &[Term<Branch>]) -> bool {
    let mut does = true;
    each_leaf(terms, &mut |leaf| {
        does &= match leaf {
            Term::Branch(branch) => {
                branch.purpose != Purpose::Tally && keys_in(&branch.shape).is_some_and(|keys| keys <= KEYS_MAX)
            }
            other => matches!(other, Term::Select(_)) && !other.is_evaluated(),
        }
    });
    does
}

/// `None` if it has any other constant, or a key that it can hold without.
fn keys_in(shape: &Shape) -> Option<usize> {
    let can_be_looked_up = matches!(&shape.subject, Subject::Node(test) if test.valued().is_some());
    let keys_of = |term: &Term<Branch>| match term {
        // A text holds many keywords at once, so one leaves no room for a key.
        Term::Value(test) if matches!(**test, ValueTest::Has(..)) => can_be_looked_up.then_some(KEYS_MAX),
        Term::Value(test) => (test.key().is_some() && can_be_looked_up).then_some(1),
        Term::Branch(branch) if branch.at_least > 1 => None,
        Term::Branch(branch) => keys_in(&branch.shape),
        other => (!other.is_evaluated()).then_some(0),
    };
    let mut total = 0;
    for term in &shape.terms {
        let (mut keys, is_required) = (Some(0), !matches!(term, Term::Not(_) | Term::Any(_)));
        each_leaf(std::slice::from_ref(term), &mut |leaf| keys = keys.and_then(|keys| Some(keys + keys_of(leaf)?)));
        total += keys.filter(|&keys| is_required || keys == 0)?;
    }
    Some(total)
}
