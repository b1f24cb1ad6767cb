//! A pattern as members of tables, under a top twig that combines their weights.

use super::lift::lift_bounds;
use super::lower::{Goal, Lowering, TOP};
use super::sharing::shares_well;
use crate::collections::keyed_hash;
use crate::table::{NOT_A_NUMBER, Plan, Threshold, Variation};
use crate::tree::score_of;
use crate::twig::filter::Filter;
use crate::twig::shape::{Branch, Shape, Terms, any_of};
use crate::twig::term::{Purpose, Subject, Term};
use crate::xpath::{Comparison, Expr, Function};

/// Further conditions at the top of one pattern share one table. Each table has its own rows in every document.
const PLANS_MAX: usize = 8;

pub(crate) struct Tabled {
    top: Top,
    filter: Filter,
    /// In the order in which `top` has them.
    pub plans: Vec<Plan>,
}

enum Top {
    Twigs(Terms),
    /// The next plan.
    Member(Purpose),
    All(Vec<Top>),
    Any(Vec<Top>),
    Not(Box<Top>),
}

impl Tabled {
    /// `None` if no table can answer the pattern.
    pub(super) fn of(expr: &Expr, goal: Goal, filter: &Filter, has_counted_twigs: bool) -> Option<Self> {
        let mut plans = Vec::new();
        let top = match goal {
            Goal::Truth => Top::of(expr, has_counted_twigs, &mut plans),
            Goal::Solutions => Top::member(Plan::for_solutions(expr, has_counted_twigs)?, Purpose::Factor, &mut plans),
            Goal::Nodes => Top::member(Plan::for_nodes(expr, has_counted_twigs)?, Purpose::Listing, &mut plans),
        };
        Some(Self { top, filter: filter.clone(), plans })
    }

    /// Equal for the patterns that use the same templates.
    pub fn family(&self) -> u64 {
        keyed_hash(self.plans.iter().map(Plan::fingerprint).collect::<Vec<_>>())
    }

    /// `variation` has taken the plans in.
    pub fn into_shape(self, variation: &Variation) -> Shape {
        let (subject, mut plans) = (Subject::Document(self.filter), self.plans.into_iter().enumerate());
        let terms = self.top.into_terms(&mut |purpose| {
            let (index, plan) = plans.next().expect("each member has a plan");
            let (member, threshold) = variation.member(index, plan);
            let shape = Box::new(Shape { subject: subject.clone(), terms: vec![Term::Member(member)] });
            let reaches =
                |at_least| vec![Term::Branch(Branch { deep: false, shape: shape.clone(), at_least, purpose })];
            threshold.map_or_else(|| reaches(1), |threshold| compared(threshold, reaches))
        });
        Shape { subject, terms }
    }
}

impl Top {
    fn of(expr: &Expr, has_counted_twigs: bool, plans: &mut Vec<Plan>) -> Self {
        let has_room = plans.len() + expr.operands().len() <= PLANS_MAX;
        let mut operands = expr.operands().iter().map(|operand| Self::of(operand, has_counted_twigs, plans));
        match expr {
            Expr::And(_) if has_room => Self::All(operands.collect()),
            Expr::Or(_) | Expr::Union(_) if has_room => Self::Any(operands.collect()),
            Expr::Call(Function::Not, _) => Self::Not(Box::new(operands.next().expect("`not` has an operand"))),
            _ => match as_shared_twigs(expr) {
                Some(terms) => Self::Twigs(terms),
                None => Self::member(Plan::for_truth(expr, has_counted_twigs), Purpose::Filter, plans),
            },
        }
    }

    fn member(plan: Plan, purpose: Purpose, plans: &mut Vec<Plan>) -> Self {
        plans.push(plan);
        Self::Member(purpose)
    }

    fn into_terms(self, next_member: &mut dyn FnMut(Purpose) -> Terms) -> Terms {
        match self {
            Self::Twigs(terms) => terms,
            Self::Member(purpose) => next_member(purpose),
            Self::All(parts) => parts.into_iter().flat_map(|part| part.into_terms(next_member)).collect(),
            Self::Any(parts) => any_of(parts.into_iter().map(|part| part.into_terms(next_member)).collect()),
            Self::Not(part) => vec![Term::not(part.into_terms(next_member))],
        }
    }
}

fn as_shared_twigs(expr: &Expr) -> Option<Terms> {
    let mut lowering = Lowering::default();
    let mut terms = lowering.condition(expr, TOP);
    lift_bounds(&mut terms);
    (lowering.is_counted() && shares_well(&terms)).then_some(terms)
}

/// Terms on a member whose weight is a score, given those that ask for a score of at least so much.
fn compared(Threshold { comparison, number, without_rows }: Threshold, reaches: impl Fn(u64) -> Terms) -> Terms {
    let score = score_of(number);
    let between = |low: u64, high: u64| [reaches(low), vec![Term::not(reaches(high))]].concat();
    let with_rows = match comparison {
        Comparison::Greater => reaches(score + 1),
        Comparison::GreaterOrEqual => reaches(score),
        Comparison::Less => between(NOT_A_NUMBER + 1, score),
        Comparison::LessOrEqual => between(NOT_A_NUMBER + 1, score + 1),
        Comparison::Equal => between(score, score + 1),
        Comparison::NotEqual => any_of(vec![between(NOT_A_NUMBER, score), reaches(score + 1)]),
    };
    if comparison.holds(&without_rows, &number) {
        any_of(vec![with_rows, vec![Term::not(reaches(NOT_A_NUMBER))]])
    } else {
        with_rows
    }
}
