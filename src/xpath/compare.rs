//! XPath 1.0, section 3.4: how values of different types compare.

use std::borrow::Cow;

use super::ast::{Comparison, Expr, Type};
use super::eval::{Context, Evaluator, Outcome};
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

    /// Whether some pair compares so, without trying every pair.
    fn compare_node_sets(
        &self,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
        context: Context,
    ) -> Outcome<bool> {
        let values = self.nodes(right, context)?.into_iter().map(|node| self.value_of(node));
        if comparison.is_equality() {
            let values: Set<Cow<'_, str>> = values.collect::<Outcome<_>>()?;
            return self.any_node(left, context, &mut |node| {
                let equal = usize::from(values.contains(&self.value_of(node)?));
                Ok(if comparison == Comparison::Equal { equal > 0 } else { values.len() > equal })
            });
        }
        let easier = if matches!(comparison, Comparison::Less | Comparison::LessOrEqual) { f64::max } else { f64::min };
        let mut easiest = f64::NAN;
        for value in values {
            easiest = easier(easiest, parse_number(&value?));
        }
        self.any_node(left, context, &mut |node| Ok(comparison.holds(&parse_number(&self.value_of(node)?), &easiest)))
    }
}
