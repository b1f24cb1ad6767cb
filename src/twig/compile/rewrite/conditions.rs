//! The rules for comparisons, calls and loops.

use crate::xpath::{Axis, Comparison, Expr, Function, ItemType, Operation, Path, Start, TextTest, Time, Type};

fn is_constants(expr: &Expr) -> bool {
    expr.as_constants().is_some()
}

/// Whether such values compare one by one. A lone boolean would turn the other side into a boolean.
fn compares_by_value(expr: &Expr) -> bool {
    !matches!(expr.result_type().item(), ItemType::Boolean | ItemType::Any)
}

/// `a = "x" or a = "y"` is `a = ("x", "y")`, whose template is the same for any number of values.
pub(super) fn list(expr: &Expr) -> Option<Expr> {
    fn as_equality(expr: &Expr) -> Option<((&Expr, ItemType), &[Expr])> {
        let (subject, Comparison::Equal, constants) = expr.as_comparison_with(is_constants)? else { return None };
        let item = constants.result_type().item();
        let is_plain = compares_by_value(subject) && matches!(item, ItemType::Text | ItemType::Number);
        Some(((subject, item), constants.as_constants()?)).filter(|_| is_plain)
    }
    let Expr::Or(operands) = expr else { return None };
    let are_alike = |a: &Expr, b: &Expr| as_equality(a).zip(as_equality(b)).is_some_and(|(a, b)| a.0 == b.0);
    let runs: Vec<_> = operands.chunk_by(are_alike).collect();
    let joined = |run: &[Expr]| match as_equality(&run[0]).filter(|_| run.len() > 1) {
        Some(((subject, _), _)) => {
            let constants = run.iter().filter_map(as_equality).flat_map(|(_, constants)| constants).cloned().collect();
            Expr::compare(subject.clone(), Comparison::Equal, Expr::apply(Operation::Sequence, constants))
        }
        None => run[0].clone(),
    };
    match runs[..] {
        _ if runs.len() == operands.len() => None,
        [only] => Some(joined(only)),
        _ => Some(Expr::Or(runs.into_iter().map(joined).collect())),
    }
}

/// `some $x in a satisfies $x/b` is `a[b]`, and `for $x in a return f($x)` is `a/f(.)`. Over constants, `some` is an `or`.
pub(super) fn without_loop(expr: &Expr) -> Option<Expr> {
    let Expr::Apply(operation @ (Operation::Some(variable) | Operation::For(variable)), _, pair) = expr else {
        return None;
    };
    let (items, body, is_some) = (&pair[0], &pair[1], matches!(operation, Operation::Some(_)));
    let with = |value: &Expr| {
        let mut body = body.clone();
        body.replace_variable(*variable, value);
        body
    };
    if let (true, Some(constants)) = (is_some, items.as_constants()) {
        let is_small = constants.len() * body.size() * constants.iter().map(Expr::size).max()?
            <= 16 * (items.size() + body.size());
        let have_its_type = constants.iter().all(|it| it.result_type() == items.result_type().item().single());
        return (is_small && have_its_type).then(|| Expr::Or(constants.iter().map(with).collect()));
    }
    let Expr::Path(path) = items else { return None };
    let is_in_other_context = |part: &Expr| part.nested().any(|nested| nested.has_variable(*variable));
    if body.reads_context() || body.contains(&is_in_other_context) {
        return None;
    }
    Some(match with(&Expr::CONTEXT) {
        test if is_some => Expr::Call(Function::Boolean, vec![Expr::Path(path.clone().narrowed(test.into_filter()))]),
        body => Expr::apply(Operation::Map, vec![items.clone(), body]),
    })
}

/// `contains(string(a), "x")` is `contains(a, "x")`.
pub(super) fn plain_string(expr: &Expr) -> Option<Expr> {
    let (Expr::Call(Function::String, inner), TextTest::Has(..) | TextTest::Matches(_)) = TextTest::of(expr)? else {
        return None;
    };
    let mut plain = expr.clone();
    match &mut plain {
        Expr::Matches(subject, _) => **subject = inner[0].clone(),
        Expr::Call(_, arguments) => arguments[0] = inner[0].clone(),
        _ => return None,
    }
    Some(plain)
}

/// `number(@a) > 5` is `@a > 5`: there is no second node, and without any node neither holds.
pub(super) fn single_value(expr: &Expr) -> Option<Expr> {
    let (Expr::Call(function, argument), comparison, constant) = expr.as_constant_comparison()? else { return None };
    let Some(subject @ Expr::Path(Path { start: Start::Context, steps })) = argument.first() else { return None };
    let always_exists = steps.is_empty();
    if !always_exists && !matches!(&steps[..], [step] if step.axis == Axis::Attribute && step.test.is_one_attribute()) {
        return None;
    }
    let is_same = match (function, constant) {
        (Function::String, Expr::Literal(text)) if text.is_empty() => always_exists,
        (Function::String, _) | (Function::Number, Expr::Number(_)) => {
            always_exists || comparison != Comparison::NotEqual
        }
        (Function::AsDateTime, Expr::Time(Time::Instant(_))) => true,
        _ => false,
    };
    is_same.then(|| Expr::compare(subject.clone(), comparison, constant.clone()))
}

/// `max(a) > 5` is `a > 5`.
pub(super) fn without_extreme(expr: &Expr) -> Option<Expr> {
    use Comparison::{Greater, GreaterOrEqual, Less, LessOrEqual};
    match expr.as_constant_comparison()? {
        (Expr::Call(Function::Max, nodes), comparison @ (Greater | GreaterOrEqual), bound @ Expr::Number(_))
        | (Expr::Call(Function::Min, nodes), comparison @ (Less | LessOrEqual), bound @ Expr::Number(_)) => {
            (nodes[0].result_type() == Type::Nodes).then(|| Expr::compare(nodes[0].clone(), comparison, bound.clone()))
        }
        _ => None,
    }
}

/// `a/f(.) = "x"` is `boolean(a[f(.) = "x"])`.
pub(super) fn call_as_predicate(expr: &Expr) -> Option<Expr> {
    let (Expr::Apply(Operation::Map, _, pair), comparison, constants) = expr.as_comparison_with(is_constants)? else {
        return None;
    };
    let [Expr::Path(path), body] = &pair[..] else { return None };
    let test = || Expr::Path(path.clone().narrowed(Expr::compare(body.clone(), comparison, constants.clone())));
    (compares_by_value(body) && !body.reads_position()).then(|| Expr::Call(Function::Boolean, vec![test()]))
}

/// `exists(a)`, `boolean(a)`, `count(a) > 0` and `not(not(a))` are all `a`, and their opposites are `not(a)`.
pub(super) fn existence(expr: &Expr) -> Option<Expr> {
    let is_nodes = |expr: &Expr| expr.result_type() == Type::Nodes;
    let is_truth = |expr: &Expr| matches!(expr, Expr::Call(Function::True | Function::False, _));
    let (condition, is_wanted) = match (expr, expr.operands()) {
        (Expr::Call(Function::Exists, _), [nodes]) if is_nodes(nodes) => (nodes, true),
        (Expr::Call(Function::Empty, _), [nodes]) if is_nodes(nodes) => (nodes, false),
        (Expr::Call(Function::Boolean, _), [inner]) => (inner, true),
        (Expr::Call(Function::Not, _), [Expr::Call(Function::Not, inner)]) => (&inner[0], true),
        _ => match expr.as_comparison_with(|side| is_truth(side) || matches!(side, Expr::Number(_)))? {
            (Expr::Call(Function::Count, nodes), comparison, Expr::Number(bound))
                if is_nodes(&nodes[0]) && bound.0 <= 1.0 =>
            {
                let [none, one, many] = [0.0, 1.0, 2.0].map(|count| comparison.holds(&count, &bound.0));
                (one == many && none != one).then_some((&nodes[0], one))?
            }
            (subject, comparison, truth)
                if is_truth(truth) && comparison.is_equality() && !subject.result_type().is_sequence() =>
            {
                (subject, (comparison == Comparison::Equal) == (*truth == Expr::boolean(true)))
            }
            _ => return None,
        },
    };
    (!condition.may_be_position()).then(|| if is_wanted { condition.clone() } else { Expr::not(condition.clone()) })
}

/// `a gt 5` is `a > 5`. Only the order of strings has no such form, and is asked of each node by itself.
pub(super) fn general_comparison(expr: &Expr) -> Option<Expr> {
    let Expr::Apply(Operation::CompareValues(comparison), _, pair) = expr else { return None };
    let is_measured = |side: &Expr| matches!(side.result_type().item(), ItemType::Number | ItemType::Time);
    if pair.iter().all(compares_by_value) && (comparison.is_equality() || pair.iter().any(is_measured)) {
        return Some(Expr::compare(pair[0].clone(), *comparison, pair[1].clone()));
    }
    let [Expr::Path(path), text @ Expr::Literal(_)] = &pair[..] else { return None };
    let own = Expr::Call(Function::String, vec![Expr::CONTEXT]);
    Some(Expr::Path(path.clone().narrowed(Expr::apply(Operation::CompareValues(*comparison), vec![own, text.clone()]))))
}
