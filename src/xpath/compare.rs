//! How values of different types compare: by XPath 1.0, section 3.4, and item by item where a side is a sequence.

use std::borrow::Cow;
use std::rc::Rc;

use super::ast::Expr;
use super::clock::Side;
use super::eval::{Context, Evaluator, Outcome};
use super::item::{Item, Items};
use super::operators::Comparison;
use super::types::{ItemType, Type};
use crate::collections::Set;
use crate::tree::parse_number;

impl<'a> Evaluator<'a> {
    pub(super) fn compare(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        context: Context,
    ) -> Outcome<bool> {
        let is_equality = comparison.is_equality();
        let as_booleans = || Ok(comparison.holds(&self.boolean(left, context)?, &self.boolean(right, context)?));
        match (left.result_type(), right.result_type()) {
            (Type::Nodes, Type::Sequence(ItemType::Text)) if is_equality && self.is_list(right) => {
                self.compare_node_sets(comparison, left, right, context)
            }
            (Type::Sequence(_), _) | (_, Type::Sequence(_)) => self.compare_items(comparison, left, right, context),
            (Type::Nodes, Type::Nodes) => self.compare_node_sets(comparison, left, right, context),
            (_, Type::Nodes) => self.compare(comparison.mirrored(), right, left, context),
            (Type::Nodes, Type::Boolean) => as_booleans(),
            (Type::Nodes, Type::Text) if is_equality => {
                let text = self.string(right, context)?;
                self.any_node(left, context, &mut |node| Ok(comparison.holds(&self.value_of(node)?, &text)))
            }
            (Type::Nodes, _) => {
                let number = self.number(right, context)?;
                self.any_node(left, context, &mut |node| {
                    Ok(comparison.holds(&parse_number(&self.value_of(node)?), &number))
                })
            }
            (Type::Boolean, _) | (_, Type::Boolean) if is_equality => as_booleans(),
            (Type::Text, Type::Text) if is_equality => {
                Ok(comparison.holds(&self.string(left, context)?, &self.string(right, context)?))
            }
            _ => Ok(comparison.holds(&self.number(left, context)?, &self.number(right, context)?)),
        }
    }

    fn compare_items(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        context: Context,
    ) -> Outcome<bool> {
        let (left, right) = (self.side(left, context)?, self.side(right, context)?);
        if [&left, &right].iter().any(|side| matches!(side.items[..], [Item::Boolean(_)])) {
            return Ok(comparison.holds(&Item::truth_of(&left.items), &Item::truth_of(&right.items)));
        }
        let (left, right) = self.values_to_compare(left, right)?;
        self.any_pair(&left, &right, |left, right| left.compares(comparison, right))
    }

    pub(super) fn values_to_compare(&self, left: Side<'a>, right: Side<'a>) -> Outcome<(Items<'a>, Items<'a>)> {
        let atomized = |side: Side<'a>| Ok(Side { items: self.atomized(side.items)?, ..side });
        let (left, right) = (atomized(left)?, atomized(right)?);
        self.foresee_meetings(&left, &right);
        Ok((left.items, right.items))
    }

    fn is_list(&self, expr: &Expr) -> bool {
        self.absolute_values.get(expr).is_some() || expr.as_constants().is_some()
    }

    /// Remembered for an absolute path and for a list, which makes `a[@ref = //b/@id]` a hash join.
    fn distinct_texts(&self, expr: &'a Expr, context: Context) -> Outcome<Rc<Set<Cow<'a, str>>>> {
        let collect = || match expr.result_type() {
            Type::Nodes => self.nodes(expr, context)?.into_iter().map(|node| self.value_of(node)).collect(),
            _ => Ok(self.values(expr, context)?.into_iter().map(Item::into_text).collect()),
        };
        if expr.result_type().is_sequence() || self.is_repeated(expr, context) {
            self.absolute_values.get_or(expr, collect)
        } else {
            collect().map(Rc::new)
        }
    }

    /// Whether some pair compares so, without trying every pair.
    fn compare_node_sets(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        context: Context,
    ) -> Outcome<bool> {
        if comparison.is_equality() {
            let (left, right) = if self.is_repeated(left, context) && !right.result_type().is_sequence() {
                (right, left)
            } else {
                (left, right)
            };
            let values = self.distinct_texts(right, context)?;
            return self.any_node(left, context, &mut |node| {
                let equal = usize::from(values.contains(&self.value_of(node)?));
                Ok(if comparison == Comparison::Equal { equal > 0 } else { values.len() > equal })
            });
        }
        let easier = if matches!(comparison, Comparison::Less | Comparison::LessOrEqual) { f64::max } else { f64::min };
        let mut easiest = f64::NAN;
        for node in self.nodes(right, context)? {
            easiest = easier(easiest, parse_number(&self.value_of(node)?));
        }
        self.any_node(left, context, &mut |node| Ok(comparison.holds(&parse_number(&self.value_of(node)?), &easiest)))
    }
}
