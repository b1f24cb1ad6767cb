//! A pattern and what is wanted of it, to the shapes that can answer it and its tier.

mod advice;
mod lift;
mod lower;
mod print;
mod reach;
mod rewrite;
mod sharing;
mod tabled;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::lift::lift_bounds;
pub(crate) use self::lower::Goal;
use self::lower::{Lowering, Site, TOP, either, implied_by, steps_of};
pub(crate) use self::print::{describe_step, draw};
use self::reach::global_part;
use self::rewrite::{Use, rewrite};
use self::sharing::shares_well;
pub(crate) use self::tabled::Tabled;
use super::filter::Filter;
use super::shape::{Shape, Terms};
use super::term::{Purpose, Residual, Subject, Term};
use crate::error::{Result, refuse};
use crate::table::Plan;
use crate::xpath::{Expr, Step};

/// Twigs are compiled and traced by recursion over their steps.
const NESTED_STEPS_MAX: usize = 256;
/// A table keeps a row for every node that its template names. For fewer patterns than this, twigs are cheaper.
const TABLE_MEMBERS_MIN: usize = 8;
/// Where each twig evaluates something on those nodes, that costs about as much as their rows.
const EVALUATED_MEMBERS_MIN: usize = 4;

/// What an edit costs a subscription.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Tier {
    /// Counts change on the way from the edit to the root.
    Counted,
    /// Part of the pattern is evaluated again, on the nodes that read what the edit changed.
    Local,
    /// The pattern is evaluated again when the edit touches a name that it reads.
    Document,
}

impl std::fmt::Display for Tier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(["counted", "local", "document"][*self as usize])
    }
}

pub(crate) struct Compiled {
    /// As twigs of its own.
    pub shape: Shape,
    /// As members of tables, if many patterns like it would be too dear as twigs.
    pub tabled: Option<Tabled>,
    /// From so many subscriptions with the same templates on, the tables are the cheaper way.
    pub members_min: usize,
    pub tier: Tier,
    /// About what is still evaluated once for each subscription.
    pub warnings: Vec<String>,
    pub rewritten: Expr,
    /// The names of the rules that rewrote it.
    pub rules: Vec<&'static str>,
}

pub(crate) fn compile(mut expr: Expr, goal: Goal, filter: Filter) -> Result<Compiled> {
    check(&expr, goal)?;
    if goal == Goal::Nodes {
        expr = expr.in_order();
    }
    let rules = rewrite(&mut expr, [Use::Truth, Use::Solutions, Use::Value][goal as usize]);
    let Lowered { mut terms, mut tier, .. } = lower(Lowering::of(&expr), &expr, goal);
    lift_bounds(&mut terms);
    // As a twig, one that looks beside or above a node reads a whole list, or the whole document, for each edit.
    let looks_beside =
        |part: &Expr| matches!(part, Expr::Path(path) if path.steps.iter().any(|it| it.axis.is_sideways()));
    let is_dear_alone = tier == Tier::Document || (tier == Tier::Local && expr.contains(&looks_beside));
    let is_counted = tier == Tier::Counted;
    // A table's rows change only with the document.
    let reads_clock = !is_counted && expr.reads_clock();
    let tabled = if reads_clock || (is_counted && shares_well(&terms)) {
        None
    } else {
        Tabled::of(&expr, goal, &filter, is_counted)
    };
    let warnings = match &tabled {
        Some(tabled) => tabled.plans.iter().filter_map(advice::on_plan).collect(),
        None if is_counted => Vec::new(),
        None if reads_clock => advice::on_clock(&expr).into_iter().collect(),
        None => advice::on_pattern(&expr).into_iter().collect(),
    };
    if tier == Tier::Document && tabled.as_ref().is_some_and(|it| !it.plans.iter().any(Plan::reads_everywhere)) {
        tier = Tier::Local;
    }
    let members_min = match (is_dear_alone, is_counted) {
        (true, _) => 1,
        (_, true) => TABLE_MEMBERS_MIN,
        _ => EVALUATED_MEMBERS_MIN,
    };
    Ok(Compiled {
        shape: Shape { subject: Subject::Document(filter), terms },
        tabled,
        members_min,
        tier,
        warnings,
        rewritten: expr,
        rules,
    })
}

impl Compiled {
    /// What keeps the pattern out of a cheaper tier.
    pub fn reasons(&self, goal: Goal) -> Vec<String> {
        let Lowered { tier, reasons, .. } =
            lower(Lowering::of(&self.rewritten).wording_reasons(), &self.rewritten, goal);
        let by_table = if tier == self.tier { "" } else { ", and is followed backwards from each edit" };
        reasons.into_iter().map(|reason| reason + by_table).collect()
    }
}

fn check(expr: &Expr, goal: Goal) -> Result<()> {
    if goal == Goal::Solutions && !has_solutions(expr) {
        refuse!(
            BadPattern,
            "solutions exist only for one path of child, descendant and attribute steps without positions"
        );
    }
    if goal == Goal::Nodes && !expr.result_type().has_only_nodes() {
        refuse!(BadPattern, "notify `nodes` needs a pattern that selects nodes, but this one computes a value");
    }
    if expr.steps_deep() > NESTED_STEPS_MAX {
        refuse!(TooLarge, "a subscription's twig may be at most {NESTED_STEPS_MAX} steps deep");
    }
    Ok(())
}

/// The twig of an expression as it stands, for people to read: no bound is lifted.
pub(crate) fn unlifted(expr: &Expr, goal: Goal) -> Shape {
    Shape { subject: Subject::Document(Filter::ALL), terms: lower(Lowering::of(expr), expr, goal).terms }
}

struct Lowered {
    terms: Terms,
    tier: Tier,
    reasons: Vec<String>,
}

fn lower(mut lowering: Lowering, expr: &Expr, goal: Goal) -> Lowered {
    let mut terms = match goal {
        Goal::Truth => lowering.condition(expr, TOP),
        Goal::Solutions => lowering.condition(expr, Site { purpose: Purpose::Factor, ..TOP }),
        Goal::Nodes => selection(&mut lowering, expr),
    };
    let global = if lowering.is_counted() { None } else { global_part(expr, true) };
    let global_reasons = global.map_or(lowering.global_reasons, |reason| vec![reason]);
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
    Lowered { terms, tier, reasons }
}

fn selection(lowering: &mut Lowering, expr: &Expr) -> Terms {
    match (expr, steps_of(expr, TOP)) {
        (_, Some(steps)) => lowering.path(steps, Purpose::Spine),
        (Expr::Union(operands), _) => either(operands.iter().map(|operand| selection(lowering, operand)).collect()),
        _ => {
            lowering.note_reason(true, || format!("`{expr}` chooses among nodes of the whole document"));
            Vec::new()
        }
    }
}

pub(crate) fn has_solutions(expr: &Expr) -> bool {
    let is_plain = |step: &Step| step.axis.is_downward() && !step.is_positional();
    steps_of(expr, TOP).is_some_and(|steps| steps.iter().all(is_plain))
}
