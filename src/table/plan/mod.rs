//! Takes the constants out of a pattern, which leaves its template.

mod conditions;
mod holders;
mod member;
mod numbers;
mod parts;
mod paths;
mod totals;
mod turn;

use std::fmt;

use self::holders::Holders;
pub(crate) use self::member::Variation;
pub(crate) use self::parts::has_constant_test;
use self::parts::is_constant_test;
use super::constant::{Constant, Hole};
use super::template::{Measure, Template, View};
use crate::xpath::{Arithmetic, Comparison, Expr, Operation, TextTest, Time, shown};

/// How a table answers a pattern, or one condition at its top. Every constant that can be a hole is one.
pub(crate) struct Plan {
    template: Template,
    /// By hole.
    constants: Vec<Constant>,
    /// The same, as they were written.
    written: Vec<Expr>,
    /// For a condition on aggregates: what is computed from them, and what that is compared with.
    total: Option<(Expr, Threshold)>,
    /// A comparison, or arithmetic on times, whose constant is part of the template all the same.
    pub unshared: Option<Expr>,
    /// A regular expression that no index can search, if nothing else narrows the members down.
    pub unindexed: Option<Expr>,
}

/// The weight is the score of a number, which is to compare so with another.
#[derive(Clone, Copy)]
pub(crate) struct Threshold {
    pub comparison: Comparison,
    pub number: f64,
    /// The number that a weight of 0 stands for.
    pub without_rows: f64,
}

/// Collects the views and constants of one template.
struct Planner {
    has_counted_twigs: bool,
    views: Vec<View>,
    /// By hole.
    constants: Vec<Constant>,
    written: Vec<Expr>,
}

/// Each function takes an expression whose context is the document node, and whether twigs could count it.
impl Plan {
    /// For the nodes that it selects. `None` if it chooses among them in a way that no node can tell by itself.
    pub fn for_nodes(expr: &Expr, has_counted_twigs: bool) -> Option<Self> {
        let mut planner = Planner::new(has_counted_twigs);
        match Holders::of(expr) {
            Some(Holders { items, way_up }) => planner.add_view_of(&items, Measure::Holders(way_up)),
            None => planner.add_view_of(expr, Measure::Nodes),
        }?;
        Some(planner.finish(None))
    }

    /// For the number of its solutions. It is a downward path without positions.
    pub fn for_solutions(expr: &Expr, has_counted_twigs: bool) -> Option<Self> {
        let mut planner = Planner::new(has_counted_twigs);
        planner.add_solutions_view(expr)?;
        Some(planner.finish(None))
    }

    /// For whether it is true.
    pub fn for_truth(expr: &Expr, has_counted_twigs: bool) -> Self {
        Planner::new(has_counted_twigs).plan_totals(expr).unwrap_or_else(|| {
            let mut planner = Planner::new(has_counted_twigs);
            let (anchor, formula) = planner.witnesses(expr);
            planner.views.push(View::new(vec![anchor], formula, Measure::Exists));
            planner.finish(None)
        })
    }

    /// Equal for the plans of patterns that differ only in their constants.
    pub fn fingerprint(&self) -> u64 {
        self.template.fingerprint
    }

    pub fn reads_everywhere(&self) -> bool {
        self.template.views.iter().any(View::reads_everywhere)
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let anchors =
            self.template.anchors().map(|test| if *test == turn::ROOT { "document".into() } else { shown(test) });
        write!(f, "a row for each {}", anchors.collect::<Vec<String>>().join(" and each "))?;
        match self.written.iter().map(shown).collect::<Vec<_>>() {
            constants if constants.is_empty() => Ok(()),
            constants => write!(f, ", searched by {}", constants.join(", ")),
        }
    }
}

impl Planner {
    fn new(has_counted_twigs: bool) -> Self {
        Self { has_counted_twigs, views: Vec::new(), constants: Vec::new(), written: Vec::new() }
    }

    fn hole(&mut self, constant: Constant, written: &Expr) -> Hole {
        self.constants.push(constant);
        self.written.push(written.clone());
        (self.constants.len() - 1) as Hole
    }

    /// Runs `plan`, and takes back what it added if it gives up.
    fn attempt<T>(&mut self, plan: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let (views, holes) = (self.views.len(), self.constants.len());
        plan(self).or_else(|| {
            self.views.truncate(views);
            self.constants.truncate(holes);
            self.written.truncate(holes);
            None
        })
    }

    fn finish(self, total: Option<(Expr, Threshold)>) -> Plan {
        let has_own_constant = |expr: &Expr| {
            let is_duration = |operand: &Expr| matches!(operand, Expr::Time(Time::Duration(_)));
            is_constant_test(expr)
                || matches!(expr, Expr::Apply(Operation::CalculateTimes(Arithmetic::Add | Arithmetic::Subtract), _, pair) if pair.iter().any(is_duration))
        };
        let mut unshared = None;
        for view in &self.views {
            view.formula.each_part(&mut |part| {
                unshared = unshared.or_else(|| part.exprs().find_map(|expr| expr.find(&has_own_constant)));
            });
        }
        let is_unindexed = |constant: &Constant| matches!(constant, Constant::Text(TextTest::Matches(regex)) if regex.literals().is_empty());
        let unindexed = self.written.first().filter(|_| self.constants.iter().all(is_unindexed)).cloned();
        let unshared = unshared.cloned();
        let template = Template::new(self.views, Box::default(), self.has_counted_twigs);
        Plan { template, constants: self.constants, written: self.written, total, unshared, unindexed }
    }
}
