//! Computes the parts of a pattern that are the same in every document.

use super::ast::{Expr, Operation};
use super::eval::Evaluator;
use super::item::Item;
use super::signature::Function;
use crate::tree::{Document, NodeId};

/// Enough for a list of a few hundred items.
const STEPS_MAX: u64 = 4096;

/// The value of an expression whose operands are all constants, if that has the same type and is not much larger.
pub(crate) fn folded(expr: &Expr) -> Option<Expr> {
    let is_known =
        |expr: &Expr| expr.as_constants().is_some() || matches!(expr, Expr::Call(Function::True | Function::False, _));
    let is_computed = || !expr.operands().is_empty() && !is_known(expr) && expr.nested().next().is_none();
    let reads_document = matches!(expr, Expr::Path(_) | Expr::Call(Function::Id | Function::Lang, _));
    if reads_document || !expr.operands().iter().all(is_known) || !is_computed() {
        return None;
    }
    let (doc, size) = (Document::empty(), expr.size());
    let items = Evaluator::new(&doc, STEPS_MAX + 16 * size as u64).items_at(expr, NodeId::ROOT).ok()?;
    let constant = |item: Item<'_>| match item {
        Item::Boolean(truth) => Expr::boolean(truth),
        Item::Number(number) => Expr::number(number),
        Item::Time(time) => Expr::Time(time),
        text => Expr::Literal(text.into_text().into()),
    };
    let mut constants: Vec<_> = items.into_iter().map(constant).collect();
    let value = match constants.pop_if(|_| !expr.result_type().is_sequence()) {
        Some(only) => only,
        None if matches!(constants[..], [Expr::Time(_)]) => constants.remove(0),
        None => Expr::apply(Operation::Sequence, constants),
    };
    (value.result_type() == expr.result_type() && value.size() <= size + 32).then_some(value)
}
