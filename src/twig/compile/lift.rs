//! Lifts bounds out of twigs, so that patterns which differ only in a bound share all but their top.
//!
//! "Some `a` has a `price` above 9" is "the greatest price in any `a` is above 9". The twigs below then carry a
//! score that names no bound, and each bound is one threshold on one edge, where bounds are kept sorted.

use crate::twig::constants::ValueTest;
use crate::twig::shape::Branch;
use crate::twig::term::{Purpose, Term};

pub(super) fn lift_bounds(terms: &mut [Term<Branch>]) {
    let is_keyed = has_key(terms);
    for term in terms {
        match term {
            Term::Not(terms) => lift_bounds(terms),
            Term::Any(choices) => choices.iter_mut().for_each(|terms| lift_bounds(terms)),
            Term::Branch(branch) => {
                lift_bounds(&mut branch.shape.terms);
                lift_from(branch, is_keyed);
            }
            _ => {}
        }
    }
}

fn lift_from(branch: &mut Branch, is_beside_key: bool) {
    let inner = &mut branch.shape.terms;
    // A residual is to run only where the bound holds, and a count has to know the bound.
    let stays = |term: &Term<Branch>| match term {
        Term::Branch(below) => below.purpose != Purpose::Filter,
        other => matches!(other, Term::Residual(_)),
    };
    // A tally reads every score above its bound. That beats a twig per bound only where a key keeps it rare.
    let is_liftable = branch.purpose == Purpose::Filter || (branch.purpose == Purpose::Factor && is_beside_key);
    if !is_liftable || branch.at_least != 1 || inner.iter().any(stays) {
        return;
    }
    for term in inner {
        branch.at_least = match term {
            Term::Value(test) => match **test {
                ValueTest::AtLeast(direction, score) => {
                    *term = Term::Score(direction);
                    score
                }
                _ => continue,
            },
            Term::Branch(below) if is_scored(&below.shape.terms) => {
                below.purpose = Purpose::Relay;
                std::mem::replace(&mut below.at_least, 1)
            }
            _ => continue,
        };
        if branch.purpose == Purpose::Factor {
            branch.purpose = Purpose::Tally;
        }
        return;
    }
}

fn is_scored(terms: &[Term<Branch>]) -> bool {
    terms.iter().any(|term| matches!(term, Term::Score(_) | Term::Branch(Branch { purpose: Purpose::Relay, .. })))
}

fn has_key(terms: &[Term<Branch>]) -> bool {
    terms.iter().any(|term| match term {
        Term::Value(test) => test.key().is_some(),
        Term::Branch(branch) => has_key(&branch.shape.terms),
        _ => false,
    })
}
