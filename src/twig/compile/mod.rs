//! A pattern and what is wanted of it, to a shape and its tier.

mod lift;
mod lower;
mod print;
mod reach;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::lift::lift_bounds;
use self::lower::{Lowering, Site, either, implied_by, steps_of};
pub(crate) use self::print::{describe_step, draw};
use self::reach::global_part;
use super::filter::Filter;
use super::shape::{Shape, Terms};
use super::term::{Purpose, Residual, Subject, Term};
use crate::error::{Result, refuse};
use crate::xpath::{Expr, Start, Step, Type};

/// Twigs are compiled and traced by recursion over their steps.
const NESTED_STEPS_MAX: usize = 256;

/// What an edit costs a subscription.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Tier {
    /// Counts change on the way from the edit to the root.
    Counted,
    /// Part of the pattern is evaluated again, at those ancestors of the edit that pass the counted part.
    Local,
    /// The pattern is evaluated again when the edit touches a name that it reads.
    Document,
}

impl std::fmt::Display for Tier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(["counted", "local", "document"][*self as usize])
    }
}

/// What the top twig is to tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    Truth,
    Solutions,
    Nodes,
}

pub(crate) struct Compiled {
    pub shape: Shape,
    pub tier: Tier,
    /// What keeps the pattern out of a cheaper tier.
    pub reasons: Vec<String>,
}

pub(crate) fn compile(expr: &Expr, goal: Goal, filter: Filter) -> Result<Compiled> {
    if goal == Goal::Solutions && !has_solutions(expr) {
        refuse!(
            BadPattern,
            "solutions exist only for one path of child, descendant and attribute steps without positions"
        );
    }
    if goal == Goal::Nodes && expr.result_type() != Type::Nodes {
        refuse!(BadPattern, "notify `nodes` needs a pattern that selects nodes, but this one computes a value");
    }
    if nested_steps(expr) > NESTED_STEPS_MAX {
        refuse!(TooLarge, "a subscription's twig may be at most {NESTED_STEPS_MAX} steps deep");
    }
    let mut compiled = lower(expr, goal, filter);
    lift_bounds(&mut compiled.shape.terms);
    Ok(compiled)
}

/// The twig as it is written, for people to read: no bound is lifted.
pub(crate) fn unlifted(expr: &Expr, goal: Goal) -> Shape {
    lower(expr, goal, Filter::ALL).shape
}

const TOP: Site = Site { at_root: true, purpose: Purpose::Filter };

fn lower(expr: &Expr, goal: Goal, filter: Filter) -> Compiled {
    let mut lowering = Lowering::default();
    let mut terms = match goal {
        Goal::Truth => lowering.condition(expr, TOP),
        Goal::Solutions => lowering.condition(expr, Site { purpose: Purpose::Factor, ..TOP }),
        Goal::Nodes => selection(&mut lowering, expr),
    };
    let global_reasons = global_part(expr, true).map_or(lowering.global_reasons, |reason| vec![reason]);
    let (tier, reasons) = match (global_reasons, lowering.local_reasons) {
        (global, _) if !global.is_empty() => (Tier::Document, global),
        (_, local) if !local.is_empty() => (Tier::Local, local),
        _ => (Tier::Counted, Vec::new()),
    };
    if tier == Tier::Document {
        let whole = Arc::new(Residual { expr: expr.clone(), is_global: true, counts: goal == Goal::Solutions });
        terms = implied_by(expr, TOP);
        terms.push(if goal == Goal::Nodes { Term::Select(whole) } else { Term::Residual(whole) });
    }
    Compiled { shape: Shape { subject: Subject::Document(filter), terms }, tier, reasons }
}

fn selection(lowering: &mut Lowering, expr: &Expr) -> Terms {
    match (expr, steps_of(expr, TOP)) {
        (_, Some(steps)) => lowering.path(steps, Purpose::Spine),
        (Expr::Union(operands), _) => either(operands.iter().map(|operand| selection(lowering, operand)).collect()),
        _ => {
            lowering.global_reasons.push(format!("`{expr}` chooses among nodes of the whole document"));
            Vec::new()
        }
    }
}

pub(crate) fn has_solutions(expr: &Expr) -> bool {
    let is_plain = |step: &Step| step.axis.is_downward() && !step.is_positional();
    steps_of(expr, TOP).is_some_and(|steps| steps.iter().all(is_plain))
}

fn nested_steps(expr: &Expr) -> usize {
    let deepest = |exprs: &[Expr]| exprs.iter().map(nested_steps).max().unwrap_or(0);
    let Expr::Path(path) = expr else { return deepest(expr.operands()) };
    let start = if let Start::Filter(_, predicates) = &path.start {
        deepest(predicates).max(deepest(expr.operands()))
    } else {
        0
    };
    (1..).zip(&path.steps).map(|(depth, step)| depth + deepest(&step.predicates)).fold(start, usize::max)
}
