//! Conditions as formulas. What cannot be taken apart stays XPath, with its constants in it.

use super::Planner;
use super::parts::{is_absolute, is_open};
use crate::table::constant::{Constant, Key};
use crate::table::formula::{Formula, Source};
use crate::table::row::Gate;
use crate::table::template::{Measure, View};
use crate::tree::{ValueKey, parse_number};
use crate::xpath::{Comparison, Expr, Function, ItemType, Number, Operation, Scale, TextTest, Type};

impl Planner {
    /// `expr` does not depend on a position.
    pub(super) fn condition(&mut self, expr: &Expr) -> Formula {
        let formula = is_open(expr).then(|| self.attempt(|planner| planner.open_condition(expr)));
        formula.flatten().unwrap_or_else(|| Formula::Known(expr.clone()))
    }

    pub(super) fn conditions<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Vec<Formula> {
        exprs.into_iter().map(|expr| self.condition(expr)).collect()
    }

    fn open_condition(&mut self, expr: &Expr) -> Option<Formula> {
        Some(match expr {
            Expr::And(operands) => Formula::all(self.conditions(operands)),
            Expr::Or(operands) | Expr::Union(operands) => Formula::Gate(Gate::Any, self.conditions(operands)),
            Expr::Call(Function::Not, operand) => Formula::Gate(Gate::Not, self.conditions(operand)),
            Expr::Call(Function::Boolean, operand) => self.condition(&operand[0]),
            Expr::Call(Function::Exists, operand) => self.filtered_items(Gate::Any, &operand[0])?,
            Expr::Call(Function::Empty, operand) => {
                Formula::Gate(Gate::Not, vec![self.filtered_items(Gate::Any, &operand[0])?])
            }
            Expr::Apply(Operation::If, _, operands) => Formula::Gate(Gate::First, self.conditions(operands)),
            Expr::Apply(Operation::Some(variable), _, pair) => {
                Formula::Each(Gate::Any, Source::Items(pair[0].clone(), *variable), self.conditions(&pair[1..]))
            }
            _ if is_absolute(expr) => self.join_all(expr),
            Expr::Path(path) => self.through(Gate::Any, path, &mut |_, rest| Some(Formula::Known(rest)))?,
            _ => self.test_of_first(expr).or_else(|| self.test(expr))?,
        })
    }

    /// For `items[p]`, where the items are values.
    pub(super) fn filtered_items(&mut self, gate: Gate, expr: &Expr) -> Option<Formula> {
        let Expr::Apply(Operation::Filter(variable), result, pair) = expr else { return None };
        let is_plain = !matches!(result.item(), ItemType::Node | ItemType::Any) && !pair[1].is_positional();
        is_plain.then(|| Formula::Each(gate, Source::Items(pair[0].clone(), *variable), self.conditions(&pair[1..])))
    }

    /// A test of text, a comparison with constants, a join, or a comparison of numbers.
    pub(super) fn test(&mut self, expr: &Expr) -> Option<Formula> {
        if let Some((subject, test)) = TextTest::of(expr) {
            let (subject, lookup) = (subject.clone(), test.lookup());
            return Some(Formula::Text { subject, lookup, hole: self.hole(Constant::Text(test), expr) });
        }
        if let Some((subject, comparison, constants)) = expr.as_comparison_with(|side| side.as_constants().is_some()) {
            return self.attempt(|planner| match subject {
                _ if is_absolute(subject) => Some(planner.join_all(expr)),
                Expr::Path(path) => planner
                    .through(Gate::Any, path, &mut |planner, rest| planner.with_constants(rest, comparison, constants)),
                _ if super::numbers::has_holes(subject) => planner.numbers_compared(expr),
                _ => planner.with_constants(subject.clone(), comparison, constants),
            });
        }
        self.attempt(|planner| planner.join(expr)).or_else(|| self.numbers_compared(expr))
    }

    /// Some value of the subject compares so with one of the constants.
    fn with_constants(&mut self, subject: Expr, comparison: Comparison, written: &Expr) -> Option<Formula> {
        let (constants, item) = (written.as_constants()?, subject.result_type().item());
        let scale = match constants.first()? {
            _ if matches!(item, ItemType::Boolean | ItemType::Any) => return None,
            Expr::Time(time) => Some(Scale::of(*time)),
            _ if item == ItemType::Time => return None,
            Expr::Literal(_) if comparison.is_equality() && item.is_textual() => None,
            _ => Some(Scale::Number),
        };
        let number = |constant: &Expr| {
            match constant {
                Expr::Time(time) => Some(time.micros()).filter(|_| scale == Some(Scale::of(*time))),
                Expr::Number(number) if scale == Some(Scale::Number) => Some(number.0),
                Expr::Literal(text)
                    if scale == Some(Scale::Number) && (!comparison.is_equality() || !item.is_textual()) =>
                {
                    Some(parse_number(text))
                }
                _ => None,
            }
            .filter(|number| number.is_finite())
        };
        if let (false, [only], Some(scale)) = (comparison.is_equality(), constants, scale) {
            let hole = self.hole(Constant::Number(Number(number(only)?)), written);
            return Some(Formula::Compare { subject, scale, comparison, number: Box::new(Formula::Hole(hole)) });
        }
        let key = |constant: &Expr| match (constant, scale) {
            (Expr::Literal(text), None) => Some((Key::of_text(text), ValueKey::of_text(text))),
            _ => number(constant).map(|number| (Key::of_number(number), ValueKey::of_number(number))),
        };
        let mut keys = constants.iter().map(key).collect::<Option<Vec<_>>>()?;
        keys.sort_unstable_by_key(|&(key, _)| key);
        keys.dedup();
        if !comparison.is_equality() || (comparison == Comparison::NotEqual && keys.len() > 1) {
            return None;
        }
        let hole = self.hole(Constant::Keys(keys.into()), written);
        Some(Formula::Key { subject, scale, is_equal: comparison == Comparison::Equal, hole })
    }

    /// A condition on the whole document has a view of its own.
    fn join_all(&mut self, expr: &Expr) -> Formula {
        let (anchor, formula) = self.witnesses(expr);
        self.views.push(View::new(vec![anchor], formula, Measure::Joined { by_value: false }));
        Formula::Join { key: None, view: self.views.len() - 1 }
    }

    /// `x = //b[k]/y`
    fn join(&mut self, expr: &Expr) -> Option<Formula> {
        let (outer, Comparison::Equal, inner) = expr.as_comparison_with(is_absolute)? else { return None };
        if !matches!(outer.result_type(), Type::Nodes | Type::Text | Type::Sequence(ItemType::Text | ItemType::Untyped))
        {
            return None;
        }
        self.add_view_of(inner, Measure::Joined { by_value: true })?;
        let view = self.views.len() - 1;
        match outer {
            Expr::Path(path) => {
                self.through(Gate::Any, path, &mut |_, rest| Some(Formula::Join { key: Some(rest), view }))
            }
            _ => Some(Formula::Join { key: Some(outer.clone()), view }),
        }
    }
}
