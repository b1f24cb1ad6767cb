//! Conditions on counts, sums and extremes of the whole document. Those move by what each row adds.

use super::{Plan, Planner, Threshold};
use crate::table::constant::Hole;
use crate::table::formula::Formula;
use crate::table::sheet::evaluate;
use crate::table::tally::Tally;
use crate::table::template::Measure;
use crate::tree::Document;
use crate::xpath::{Comparison, Expr, Function, ItemType, Operation, Scale, Type};

impl Planner {
    /// `None` unless the condition reads the document only through aggregates of paths.
    pub(super) fn plan_totals(mut self, condition: &Expr) -> Option<Plan> {
        let is_number = |expr: &Expr| expr.result_type().item() == ItemType::Number;
        let (mut result, comparison, number) = match condition.as_constant_comparison() {
            // An empty sequence reads as NaN, which only `!=` can tell from it.
            Some((subject, comparison, Expr::Number(number)))
                if !number.0.is_nan()
                    && (subject.result_type() == Type::Number
                        || (is_single(subject) && is_number(subject) && comparison != Comparison::NotEqual)) =>
            {
                (subject.clone(), comparison, number.0)
            }
            _ => (Expr::Call(Function::Boolean, vec![condition.clone()]), Comparison::Greater, 0.0),
        };
        self.replace_aggregates(&mut result).filter(|()| !self.views.is_empty())?;
        let measures = self.views.iter().map(|view| Tally::new(&view.measure).number(&view.measure, 0));
        let without_rows = evaluate(&result, &Document::empty(), measures);
        Some(self.finish(Some((result, Threshold { comparison, number, without_rows }))))
    }

    /// Puts the variable of a view in the place of each.
    fn replace_aggregates(&mut self, expr: &mut Expr) -> Option<()> {
        match expr {
            Expr::Call(function, operand) if function.is_aggregate() && is_of_nodes(&operand[0]) => {
                self.add_aggregate(*function, &operand[0])?;
                *expr = Expr::Variable(self.views.len() - 1, expr.result_type());
                Some(())
            }
            Expr::Call(Function::Id | Function::Lang | Function::Position | Function::Last, _) | Expr::Path(_) => None,
            // Other operations have variables of their own, or can take any number of steps.
            Expr::Apply(operation, ..)
                if !matches!(operation, Operation::If | Operation::Sequence | Operation::CompareValues(_)) =>
            {
                None
            }
            _ => {
                let mut outcome = Some(());
                expr.each_part_mut(&mut |part| outcome = outcome.and_then(|()| self.replace_aggregates(part)));
                outcome
            }
        }
    }

    fn add_aggregate(&mut self, function: Function, operand: &Expr) -> Option<()> {
        let measure = match (function, operand) {
            (Function::Sum, Expr::Apply(Operation::Map, _, pair))
                if pair[1].result_type() == Type::Number && !pair[1].reads_position() =>
            {
                return self.add_view_of(&pair[0], Measure::Sum(pair[1].clone()));
            }
            (Function::Sum, _) => Measure::Sum(Expr::CONTEXT),
            (Function::Count, _) => Measure::Count,
            (Function::Avg, _) => Measure::Average,
            _ => {
                let is_least = function == Function::Min;
                let comparison = if is_least { Comparison::Less } else { Comparison::Greater };
                let number = Box::new(Formula::Hole(Hole::MAX));
                Measure::Extreme {
                    bound: Formula::Compare { subject: Expr::CONTEXT, scale: Scale::Number, comparison, number },
                    is_least,
                }
            }
        };
        self.add_view_of(operand, measure)
    }
}

fn is_single(expr: &Expr) -> bool {
    matches!(expr, Expr::Call(function, _) if function.is_aggregate())
}

fn is_of_nodes(operand: &Expr) -> bool {
    operand.result_type() == Type::Nodes || matches!(operand, Expr::Apply(Operation::Map, ..))
}
