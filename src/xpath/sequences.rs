//! Sequences, variables, and the expressions that XPath 2.0 builds from them.

use std::borrow::Cow;

use smallvec::smallvec;

use super::ast::{Expr, Operation};
use super::eval::{Context, Evaluator, Outcome, try_any};
use super::item::{Item, Items};
use super::types::{ItemType, Type};
use crate::tree::NodeId;

/// A step stands for 8 bytes, so the limit on steps is also one on memory.
const STEPS_PER_ITEM: usize = size_of::<Item<'_>>() / 8;

impl<'a> Evaluator<'a> {
    pub fn items_at(&self, expr: &'a Expr, node: NodeId) -> Outcome<Items<'a>> {
        self.items(expr, node.into())
    }

    /// Passes on the value of each item, in any order.
    pub fn each_value(&self, expr: &'a Expr, node: NodeId, each: &mut dyn FnMut(Item<'a>)) -> Outcome<()> {
        if expr.result_type() != Type::Nodes {
            return self.values(expr, node.into()).map(|values| values.into_iter().for_each(each));
        }
        let mut pass_on = |node| self.value_of(node).map(Item::Untyped).map(&mut *each).map(|()| false);
        self.any_node(expr, node.into(), &mut pass_on).map(drop)
    }

    /// Of nodes, the value of the first, and of anything else all values. `place` gives `position()` and `last()`.
    pub fn first_or_all_values(&self, expr: &'a Expr, node: NodeId, place: (usize, usize)) -> Outcome<Items<'a>> {
        let mut items = self.items(expr, Context { node, position: place.0, size: place.1 })?;
        if expr.result_type() == Type::Nodes {
            items.truncate(1);
        }
        self.atomized(items)
    }

    /// `None` binds the variable to the empty sequence.
    pub fn bind(&self, variable: usize, item: Option<Item<'a>>) {
        let mut variables = self.variables.borrow_mut();
        if variables.len() <= variable {
            variables.resize(variable + 1, None);
        }
        variables[variable] = item;
    }

    pub(super) fn items(&self, expr: &'a Expr, context: Context) -> Outcome<Items<'a>> {
        self.spend(STEPS_PER_ITEM)?;
        let only = match (expr, expr.result_type()) {
            (Expr::Variable(variable, _), _) => {
                let item = self.variables.borrow()[*variable].clone();
                self.spend_on(item.as_ref().and_then(Item::text).unwrap_or_default())?;
                return Ok(item.into_iter().collect());
            }
            (Expr::Apply(operation, result, operands), _) if *result != Type::Nodes || *operation == Operation::If => {
                return self.apply(operation, operands, context);
            }
            (Expr::Call(function, arguments), Type::Sequence(_)) => {
                return self.sequence_call(*function, arguments, context);
            }
            (Expr::Time(time), _) => Item::Time(*time),
            (_, Type::Nodes) => return self.collect(self.nodes(expr, context)?.into_iter().map(Item::Node)),
            (_, Type::Boolean) => Item::Boolean(self.boolean(expr, context)?),
            (_, Type::Number) => Item::Number(self.number(expr, context)?),
            (_, _) => Item::Text(self.string(expr, context)?),
        };
        Ok(smallvec![only])
    }

    /// Pays for each item before it is kept.
    pub(super) fn collect(&self, items: impl IntoIterator<Item = Item<'a>>) -> Outcome<Items<'a>> {
        items.into_iter().map(|item| self.spend(STEPS_PER_ITEM).map(|()| item)).collect()
    }

    pub(super) fn first(&self, expr: &'a Expr, context: Context) -> Outcome<Option<Item<'a>>> {
        Ok(match expr.result_type() {
            Type::Nodes => self.nodes(expr, context)?.first().copied().map(Item::Node),
            _ => self.items(expr, context)?.into_iter().next(),
        })
    }

    pub(super) fn first_value(&self, expr: &'a Expr, context: Context) -> Outcome<Option<Item<'a>>> {
        self.first(expr, context)?.map(|item| self.value_of_item(item)).transpose()
    }

    /// The items, each node replaced by its value.
    pub(super) fn values(&self, expr: &'a Expr, context: Context) -> Outcome<Items<'a>> {
        self.atomized(self.items(expr, context)?)
    }

    pub(super) fn atomized(&self, items: Items<'a>) -> Outcome<Items<'a>> {
        items.into_iter().map(|item| self.value_of_item(item)).collect()
    }

    pub fn value_of_item(&self, item: Item<'a>) -> Outcome<Item<'a>> {
        item.node().map_or(Ok(item), |node| self.value_of(node).map(Item::Untyped))
    }

    /// A number stands for a position.
    pub(super) fn predicate_holds(&self, predicate: &'a Expr, context: Context) -> Outcome<bool> {
        match predicate.result_type() {
            Type::Number => Ok(self.number(predicate, context)? == context.position as f64),
            Type::Sequence(ItemType::Number | ItemType::Any) => Ok(match &self.items(predicate, context)?[..] {
                [Item::Number(number)] => *number == context.position as f64,
                items => Item::truth_of(items),
            }),
            _ => self.boolean(predicate, context),
        }
    }

    fn apply(&self, operation: &'a Operation, operands: &'a [Expr], context: Context) -> Outcome<Items<'a>> {
        let items_of = |index: usize| self.items(&operands[index], context);
        let mut all = Items::new();
        match operation {
            Operation::Sequence => {
                for index in 0..operands.len() {
                    all.extend(items_of(index)?);
                }
            }
            Operation::Range => {
                let (first, last) = (self.number(&operands[0], context)?.ceil(), self.number(&operands[1], context)?);
                let count = (last - first + 1.0) as usize;
                self.spend(count.saturating_mul(STEPS_PER_ITEM))?;
                all.extend((0..count).map(|index| Item::Number(first + index as f64)));
            }
            Operation::If => return items_of(if self.boolean(&operands[0], context)? { 1 } else { 2 }),
            Operation::For(variable) => {
                for item in items_of(0)? {
                    self.bind(*variable, Some(item));
                    all.extend(items_of(1)?);
                }
            }
            Operation::Some(variable) => all.push(Item::Boolean(try_any(items_of(0)?, |item| {
                self.bind(*variable, Some(item));
                self.boolean(&operands[1], context)
            })?)),
            Operation::Map => {
                for (context, _) in with_contexts(items_of(0)?, context).filter(|(_, item)| item.node().is_some()) {
                    all.extend(self.items(&operands[1], context)?);
                }
            }
            Operation::Filter(variable) => {
                for (context, item) in with_contexts(items_of(0)?, context) {
                    self.bind(*variable, Some(item.clone()));
                    all.extend(self.predicate_holds(&operands[1], context)?.then_some(item));
                }
            }
            Operation::CompareValues(comparison) => {
                let (left, right) = (self.side(&operands[0], context)?, self.side(&operands[1], context)?);
                let (left, right) = self.values_to_compare(left, right)?;
                let holds = self.any_pair(&left, &right, |left, right| left.compares_as_value(*comparison, right))?;
                all.extend((!left.is_empty() && !right.is_empty()).then_some(Item::Boolean(holds)));
            }
            Operation::CalculateTimes(arithmetic) => {
                let sides = self.first_value(&operands[0], context)?.zip(self.first_value(&operands[1], context)?);
                all.extend(sides.and_then(|(left, right)| left.calculate(*arithmetic, &right)));
            }
            Operation::Tokenize(regex) => {
                let text = self.string(&operands[0], context)?;
                let mut start = 0;
                let token = |range| self.collect([Item::Text(part_of(&text, range))]);
                self.each_match(regex, &text, &mut |found| {
                    all.extend(token(std::mem::replace(&mut start, found.end)..found.start)?);
                    Ok(())
                })?;
                all.extend(token(start..text.len())?.into_iter().filter(|_| !text.is_empty()));
            }
            Operation::Replace(regex) => {
                let (text, with) = (self.string(&operands[0], context)?, self.string(&operands[1], context)?);
                all.push(Item::Text(self.replace(regex, &text, &with)?.into()));
            }
            Operation::Intersect | Operation::Except | Operation::InOrder => unreachable!("{operation:?} gives nodes"),
        }
        Ok(all)
    }

    pub(super) fn any_pair(
        &self,
        left: &[Item<'a>],
        right: &[Item<'a>],
        test: impl Fn(&Item<'a>, &Item<'a>) -> bool,
    ) -> Outcome<bool> {
        let test_pair =
            |left: &Item<'a>, right: &Item<'a>| self.spend(left.steps() + right.steps()).map(|()| test(left, right));
        try_any(left, |left| try_any(right, |right| test_pair(left, right)))
    }
}

/// An item that is no node leaves the context node as it is.
fn with_contexts(items: Items<'_>, outer: Context) -> impl Iterator<Item = (Context, Item<'_>)> {
    let size = items.len();
    (1..)
        .zip(items)
        .map(move |(position, item)| (Context { node: item.node().unwrap_or(outer.node), position, size }, item))
}

/// Borrowed if the text is.
fn part_of<'a>(text: &Cow<'a, str>, range: std::ops::Range<usize>) -> Cow<'a, str> {
    match text {
        Cow::Borrowed(text) => text[range].into(),
        Cow::Owned(text) => text[range].to_owned().into(),
    }
}
