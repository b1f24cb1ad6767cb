//! XPath 1.0, section 3.4: how values of different types compare.

use std::borrow::Cow;
use std::rc::Rc;

use super::ast::{Comparison, Expr};
use super::eval::{Context, Evaluator, Outcome};
use super::select::is_repeated;
use super::signature::Type;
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

    /// Remembered for an absolute path, which makes `a[@ref = //b/@id]` a hash join.
    fn distinct_values(&self, expr: &'a Expr, context: Context) -> Outcome<Rc<Set<Cow<'a, str>>>> {
        let address = is_repeated(expr, context).then(|| std::ptr::from_ref(expr).addr());
        if let Some(values) = address.and_then(|address| self.absolute_values.borrow().as_ref()?.get(&address).cloned())
        {
            return Ok(values);
        }
        let values = Rc::new(
            self.nodes(expr, context)?.into_iter().map(|node| self.value_of(node)).collect::<Outcome<Set<_>>>()?,
        );
        if let Some(address) = address {
            self.absolute_values.borrow_mut().get_or_insert_default().insert(address, values.clone());
        }
        Ok(values)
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
            let (left, right) = if is_repeated(left, context) { (right, left) } else { (left, right) };
            let values = self.distinct_values(right, context)?;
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
