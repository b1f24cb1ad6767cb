//! How far from its context node an expression can read.

use crate::xpath::{Axis, Expr, Function, Path, Start, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    /// The node and what it holds.
    Inside,
    /// Also its siblings and what they hold.
    Siblings,
    Document,
}

/// `at_root`: the context is the document node, where an absolute path is as good as a relative one.
pub(super) fn of_expr(expr: &Expr, at_root: bool) -> Reach {
    let own = match expr {
        Expr::Call(Function::Id | Function::Lang, _) => Reach::Document,
        Expr::Path(path) => match &path.start {
            Start::Root if !at_root => Reach::Document,
            Start::Filter(_, predicates) => of_predicates(predicates).max(of_steps(&path.steps)),
            _ => of_steps(&path.steps),
        },
        _ => expr.nested().map(|nested| of_expr(nested, false)).max().unwrap_or(Reach::Inside),
    };
    // A variable can be a node above the context.
    let own =
        if own == Reach::Siblings && expr.operands().iter().any(Expr::has_variables) { Reach::Document } else { own };
    expr.operands().iter().map(|operand| of_expr(operand, at_root)).fold(own, Reach::max)
}

pub(super) fn of_predicates(predicates: &[Expr]) -> Reach {
    predicates.iter().map(|predicate| of_expr(predicate, false)).max().unwrap_or(Reach::Inside)
}

pub(super) fn of_steps(steps: &[Step]) -> Reach {
    let (mut reach, mut has_descended) = (Reach::Inside, false);
    for step in steps {
        has_descended |= step.axis.is_downward();
        match of_axis(step.axis).max(of_predicates(&step.predicates)) {
            Reach::Siblings if has_descended => {}
            further => reach = reach.max(further),
        }
    }
    reach
}

pub(super) fn of_axis(axis: Axis) -> Reach {
    match axis {
        Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf | Axis::Following | Axis::Preceding => Reach::Document,
        _ if axis.is_sideways() => Reach::Siblings,
        _ => Reach::Inside,
    }
}

/// Whether it has only downward steps, and such paths compared with constants. Most patterns do.
pub(super) fn is_plain_twig(expr: &Expr) -> bool {
    match expr {
        Expr::Path(Path { start: Start::Root | Start::Context, steps }) => {
            steps.iter().all(|step| step.axis.is_downward() && step.predicates.iter().all(is_plain_twig))
        }
        Expr::Compare(_, pair) => {
            matches!(&**pair, [path @ Expr::Path(_), constant] if constant.is_constant() && is_plain_twig(path))
        }
        Expr::And(operands) => operands.iter().all(is_plain_twig),
        _ => false,
    }
}

/// The first part of the expression that reads the whole document, in words.
pub(super) fn global_part(expr: &Expr, at_root: bool) -> Option<String> {
    let in_predicates = |predicates: &[Expr]| predicates.iter().find_map(|predicate| global_part(predicate, false));
    let in_step = |step: &Step| match of_axis(step.axis) {
        Reach::Document => Some(format!("`{step}` leaves the node that it starts from")),
        _ => in_predicates(&step.predicates),
    };
    let own = match expr {
        Expr::Call(Function::Id | Function::Lang, _) => Some(format!("`{expr}` reads outside the node")),
        Expr::Path(path) => match &path.start {
            Start::Root if !at_root => Some(format!("`{path}` is an absolute path in a predicate")),
            Start::Filter(_, predicates) => in_predicates(predicates).or_else(|| path.steps.iter().find_map(in_step)),
            _ => path.steps.iter().find_map(in_step),
        },
        _ => expr.nested().find_map(|nested| global_part(nested, false)),
    };
    let of_variable = || {
        let is_from_variable = expr.nested().next().is_some() || matches!(expr, Expr::Path(_));
        (is_from_variable
            && expr.operands().iter().any(Expr::has_variables)
            && of_expr(expr, at_root) == Reach::Document)
            .then(|| format!("`{expr}` leaves the node of a variable"))
    };
    own.or_else(of_variable).or_else(|| expr.operands().iter().find_map(|operand| global_part(operand, at_root)))
}
