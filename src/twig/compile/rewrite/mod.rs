//! Rewrites a pattern into one with the same answer, one small rule at a time.
//!
//! People write one thing in many ways. The rules lead to the spellings that twigs can count and tables can share.

mod conditions;
mod paths;
mod upward;

use super::reach::is_plain_twig;
use crate::xpath::{Expr, Function, Operation, Path, Start, as_branch, folded};

/// What is wanted of an expression.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    Value,
    /// Only whether it is true.
    Truth,
    /// Its number of solutions: a branch must stay a branch, and a filter must not become one.
    Solutions,
}

/// Gives another expression with the same answer, if the rule applies.
type Rule = fn(&Expr) -> Option<Expr>;

/// Each with its name, and the use for which it keeps the answer. A rule for values keeps the truth too.
type Rules = &'static [(&'static str, Use, Rule)];

const FOR_PATHS: Rules = &[
    ("name test", Use::Solutions, paths::name_test),
    ("parentheses", Use::Value, paths::without_parentheses),
    ("self step", Use::Value, paths::without_self_step),
    ("any position", Use::Truth, paths::without_last_position),
    ("nearest sibling", Use::Truth, paths::nearest_sibling),
    ("any parent", Use::Truth, upward::without_last_parent),
    ("parent step", Use::Value, upward::without_parent_step),
    ("ancestor step", Use::Value, upward::without_ancestor_step),
    ("upward predicate", Use::Value, upward::without_upward_predicate),
    ("tested sibling", Use::Truth, upward::from_tested_sibling),
];

const FOR_OTHERS: Rules = &[
    ("constant", Use::Value, folded),
    ("parentheses", Use::Value, paths::without_parentheses),
    ("list", Use::Value, conditions::list),
    ("loop", Use::Value, conditions::without_loop),
    ("plain string", Use::Value, conditions::plain_string),
    ("single value", Use::Value, conditions::single_value),
    ("extreme", Use::Value, conditions::without_extreme),
    ("last call", Use::Value, conditions::call_as_predicate),
    ("existence", Use::Truth, conditions::existence),
    ("value comparison", Use::Truth, conditions::general_comparison),
];

/// A rule costs the size of what it gives, and all of them together may cost so much for each part of the pattern.
/// That bounds both the time, and the size of the result.
const WORK_PER_PART: usize = 12;
const WORK_MIN: usize = 2048;

/// Returns the names of the rules that applied, each once.
pub(super) fn rewrite(expr: &mut Expr, wanted: Use) -> Vec<&'static str> {
    // No rule is for those.
    if is_plain_twig(expr) {
        return Vec::new();
    }
    let mut rewriter = Rewriter { work_left: WORK_MIN + WORK_PER_PART * expr.size(), applied: Vec::new() };
    rewriter.visit(expr, wanted);
    rewriter.applied
}

struct Rewriter {
    work_left: usize,
    applied: Vec<&'static str>,
}

impl Rewriter {
    fn visit(&mut self, expr: &mut Expr, wanted: Use) {
        loop {
            self.visit_parts(expr, wanted);
            let suits = |rule: Use| match wanted {
                Use::Solutions => rule == Use::Solutions,
                Use::Value => rule != Use::Truth,
                Use::Truth => true,
            };
            let rules = if matches!(expr, Expr::Path(_)) { FOR_PATHS } else { FOR_OTHERS };
            let mut rules = rules.iter().filter(|(_, rule, _)| self.work_left > 0 && suits(*rule));
            let Some((name, better)) = rules.find_map(|(name, _, rule)| Some((name, rule(expr)?))) else { return };
            let size = better.size();
            if size > self.work_left {
                self.work_left = 0;
                return;
            }
            (*expr, self.work_left) = (better, self.work_left - size);
            if !self.applied.contains(name) {
                self.applied.push(name);
            }
        }
    }

    fn visit_parts(&mut self, expr: &mut Expr, wanted: Use) {
        let of_predicates = if wanted == Use::Solutions { wanted } else { Use::Truth };
        let is_condition = wanted == Use::Truth;
        match expr {
            Expr::Path(Path { start, steps }) => {
                if let Start::Filter(nodes, predicates) = start {
                    self.visit(nodes, Use::Value);
                    predicates.iter_mut().for_each(|predicate| self.visit_predicate(predicate, Use::Truth));
                }
                let predicates = steps.iter_mut().flat_map(|step| &mut step.predicates);
                predicates.for_each(|predicate| self.visit_predicate(predicate, of_predicates));
            }
            Expr::Compare(..) if wanted == Use::Solutions => expr.each_part_mut(&mut |side| self.visit(side, wanted)),
            Expr::And(_) | Expr::Or(_) | Expr::Call(Function::Not | Function::Boolean, _) => {
                expr.each_part_mut(&mut |operand| self.visit(operand, Use::Truth));
            }
            Expr::Apply(operation, _, operands) => {
                for (index, operand) in operands.iter_mut().enumerate() {
                    match (&*operation, index) {
                        (Operation::If, 0) | (Operation::Some(_), 1) => self.visit(operand, Use::Truth),
                        (Operation::If, _) if is_condition => self.visit(operand, Use::Truth),
                        (Operation::Filter(_), 1) => self.visit_predicate(operand, Use::Truth),
                        _ => self.visit(operand, Use::Value),
                    }
                }
                // A branch of `if` may have another type now.
                *expr = Expr::apply(operation.clone(), std::mem::take(operands));
            }
            _ => expr.each_part_mut(&mut |operand| self.visit(operand, Use::Value)),
        }
    }

    fn visit_predicate(&mut self, predicate: &mut Expr, wanted: Use) {
        if predicate.may_be_position() {
            self.visit(predicate, Use::Value)
        } else {
            self.visit_condition(predicate, wanted)
        }
    }

    fn visit_condition(&mut self, condition: &mut Expr, wanted: Use) {
        match condition {
            _ if wanted != Use::Solutions || as_branch(condition).is_some() => self.visit(condition, wanted),
            Expr::And(operands) => operands.iter_mut().for_each(|operand| self.visit_condition(operand, wanted)),
            _ => {
                self.visit(condition, Use::Truth);
                if condition.conjuncts().into_iter().any(|conjunct| as_branch(conjunct).is_some()) {
                    *condition = Expr::Call(Function::Boolean, vec![condition.clone()]);
                }
            }
        }
    }
}
