//! Recognises the parts of an expression that planning can take out.

use crate::xpath::{Expr, Function, Path, Start, TextTest};

/// Whether something in the expression is compared with a constant.
pub(crate) fn has_constant_test(expr: &Expr) -> bool {
    expr.contains(&is_constant_test)
}

pub(super) fn is_constant_test(expr: &Expr) -> bool {
    fn has_number(expr: &Expr) -> bool {
        matches!(expr, Expr::Number(_)) || (is_arithmetic(expr) && expr.operands().iter().any(has_number))
    }
    let is_constant = |side: &Expr| side.as_constants().is_some_and(|all| !all.is_empty()) || has_number(side);
    let is_test = expr.as_comparison_with(is_constant).is_some() || TextTest::of(expr).is_some();
    is_test && !expr.reads_position()
}

/// Whether planning can find more in a predicate than one expression to evaluate: a hole, or a join.
pub(super) fn is_open(expr: &Expr) -> bool {
    expr.contains(&|part| is_constant_test(part) || is_absolute(part))
}

/// Whether it is a path that selects the same from every node.
pub(super) fn is_absolute(expr: &Expr) -> bool {
    matches!(expr, Expr::Path(Path { start: Start::Root, .. })) && !expr.has_variables()
}

/// Whether it computes a number from the numbers that its operands give.
pub(super) fn is_arithmetic(expr: &Expr) -> bool {
    use Function::{Abs, Ceiling, Floor, Round};
    matches!(expr, Expr::Calculate(..) | Expr::Negate(_) | Expr::Call(Abs | Floor | Ceiling | Round, _))
}
