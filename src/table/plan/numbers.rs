//! Arithmetic with constants in it, as in `abs(lat - 48.1) < 0.5`, and counts and sums of nodes that they choose.

use super::Planner;
use super::parts::{is_absolute, is_arithmetic, is_open};
use crate::table::constant::Constant;
use crate::table::formula::Formula;
use crate::table::row::Gate;
use crate::xpath::{Arithmetic, Axis, Expr, Function, ItemType, Operation, Path, Scale, Type};

/// Whether [`Planner::number`] may find a hole in it.
pub(super) fn has_holes(expr: &Expr) -> bool {
    match expr {
        Expr::Number(number) => number.0.is_finite(),
        Expr::Call(Function::Count | Function::Sum, operand) => {
            expr.result_type() == Type::Number && is_open(&operand[0]) && !is_absolute(&operand[0])
        }
        Expr::Apply(Operation::If, Type::Number, operands) => {
            is_open(&operands[0]) || operands[1..].iter().any(has_holes)
        }
        _ => is_arithmetic(expr) && expr.operands().iter().any(has_holes),
    }
}

impl Planner {
    /// A comparison in which a side is a number with holes.
    pub(super) fn numbers_compared(&mut self, expr: &Expr) -> Option<Formula> {
        let (subject, comparison, number) = expr.as_comparison_with(has_holes)?;
        if has_holes(subject) {
            return Some(Formula::Gate(Gate::Compare(comparison), vec![self.number(subject), self.number(number)]));
        }
        let item = subject.result_type().item();
        (item.is_textual() || item == ItemType::Number).then(|| Formula::Compare {
            subject: subject.clone(),
            scale: Scale::Number,
            comparison,
            number: Box::new(self.number(number)),
        })
    }

    fn number(&mut self, expr: &Expr) -> Formula {
        let formula = has_holes(expr).then(|| self.attempt(|planner| planner.number_with_holes(expr)));
        formula.flatten().unwrap_or_else(|| Formula::Value(expr.clone()))
    }

    fn number_with_holes(&mut self, expr: &Expr) -> Option<Formula> {
        let operands = expr.operands();
        let gate = match expr {
            Expr::Number(number) => return Some(Formula::Hole(self.hole(Constant::Number(*number), expr))),
            Expr::Call(Function::Count, _) => return self.total(Gate::Count, Function::Count, &operands[0]),
            Expr::Call(Function::Sum, _) => return self.total(Gate::Sum, Function::Sum, &operands[0]),
            Expr::Apply(..) => {
                let parts = vec![self.condition(&operands[0]), self.number(&operands[1]), self.number(&operands[2])];
                return Some(Formula::Gate(Gate::First, parts));
            }
            Expr::Negate(operand) => {
                let parts = vec![Formula::Value(Expr::number(-1.0)), self.number(operand)];
                return Some(Formula::Gate(Gate::Calculate(Arithmetic::Multiply), parts));
            }
            Expr::Calculate(arithmetic, _) => Gate::Calculate(*arithmetic),
            Expr::Call(Function::Abs, _) => Gate::Abs,
            Expr::Call(Function::Floor, _) => Gate::Floor,
            Expr::Call(Function::Ceiling, _) => Gate::Ceiling,
            _ => Gate::Round,
        };
        Some(Formula::Gate(gate, operands.iter().map(|operand| self.number(operand)).collect()))
    }

    /// `count` or `sum` of a path with holes in its predicates.
    fn total(&mut self, gate: Gate, function: Function, operand: &Expr) -> Option<Formula> {
        let Expr::Path(path @ Path { steps, .. }) = operand else {
            return self.filtered_items(gate, operand).filter(|_| function == Function::Count);
        };
        let mut onward = steps.iter().skip_while(|step| !step.predicates.iter().any(is_open)).skip(1);
        // No node may be reached twice, and a sum must be rounded only once.
        let is_exact = match function {
            Function::Count => onward.all(|step| matches!(step.axis, Axis::Child | Axis::Attribute)),
            _ => onward
                .all(|step| matches!(step.axis, Axis::Child | Axis::Attribute) && !step.predicates.iter().any(is_open)),
        };
        if !is_exact {
            return None;
        }
        match function {
            Function::Count => {
                self.through(gate, path, &mut |_, rest| Some(Formula::Value(Expr::Call(function, vec![rest]))))
            }
            _ => self.sum_through(path),
        }
    }
}
