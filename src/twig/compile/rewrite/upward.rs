//! The rules that turn a step round: upward steps into downward ones, and a step among siblings into its opposite.

use super::paths::{path_of, union_of};
use crate::table::has_constant_test;
use crate::tree::{Kind, Kinds, NodeTest};
use crate::xpath::{Axis, Expr, Path, Start, Step};

const ELEMENT: NodeTest = NodeTest::any(Kinds::of(Kind::Element));

/// `a/b[p]/..` is `a[b[p]]`, and `//b[p]/..` is `//*[b[p]]`, or else the document node.
pub(super) fn without_parent_step(expr: &Expr) -> Option<Expr> {
    let Expr::Path(path) = expr else { return None };
    let is_turn = |pair: &[Step]| is_step_down(&pair[0]) && pair[1].axis == Axis::Parent && !pair[1].is_positional();
    let index = path.steps.windows(2).position(is_turn)?;
    let (down, mut parent) = (&path.steps[index], path.steps[index + 1].clone());
    parent.predicates.insert(0, Expr::relative(vec![by_one_level(down)]));
    at_parents(path, index, parent, &path.steps[index + 2..])
}

/// There is an `a/..` just if there is an `a`.
pub(super) fn without_last_parent(expr: &Expr) -> Option<Expr> {
    let Expr::Path(Path { start, steps }) = expr else { return None };
    let [before @ .., down, up] = &steps[..] else { return None };
    let is_any_parent = (up.axis, up.test.kinds) == (Axis::Parent, Kinds::ANY) && up.predicates.is_empty();
    (is_any_parent && down.axis.is_downward()).then(|| path_of(start.clone(), before.iter().chain([down]).cloned()))
}

/// `//b[p]/ancestor::a` is `//a[.//b[p]]`.
pub(super) fn without_ancestor_step(expr: &Expr) -> Option<Expr> {
    let Expr::Path(Path { start: Start::Root, steps }) = expr else { return None };
    let [down, up, rest @ ..] = &steps[..] else { return None };
    if !down.axis.is_deep() || down.is_positional() || !is_to_ancestor_elements(up) {
        return None;
    }
    let mut ancestor = Step { axis: Axis::Descendant, ..up.clone() };
    ancestor.predicates.insert(0, Expr::relative(vec![down.clone()]));
    Some(path_of(Start::Root, [ancestor].into_iter().chain(rest.iter().cloned())))
}

/// `a/b[../@k = "x"]` is `a[@k = "x"]/b`, and `//b[ancestor::a[p]]` is `//a[p]//b`.
pub(super) fn without_upward_predicate(expr: &Expr) -> Option<Expr> {
    let Expr::Path(path) = expr else { return None };
    path.steps.iter().enumerate().filter(|(_, step)| !step.predicates.is_empty() && is_step_down(step)).find_map(
        |(index, step)| {
            let is_first = index == 0 && path.start == Start::Root && step.axis.is_deep();
            let goes_up = |up: &Step| {
                (up.axis == Axis::Parent && !up.is_positional()) || (is_first && is_to_ancestor_elements(up))
            };
            let (counting, filters) = step.split_predicates();
            let mut conjuncts: Vec<_> = filters.iter().flat_map(Expr::conjuncts).collect();
            let (at, up) = conjuncts
                .iter()
                .enumerate()
                .find_map(|(at, conjunct)| Some((at, as_first_step(conjunct, goes_up)?)))?;
            conjuncts.remove(at);
            let others = conjuncts.into_iter().cloned().map(Expr::into_filter);
            let step = Step { predicates: counting.iter().cloned().chain(others).collect(), ..step.clone() };
            if up.axis == Axis::Parent {
                return at_parents(path, index, up, &[&[by_one_level(&step)], &path.steps[index + 1..]].concat());
            }
            Some(path_of(
                Start::Root,
                [Step { axis: Axis::Descendant, ..up }, step].into_iter().chain(path.steps[1..].iter().cloned()),
            ))
        },
    )
}

/// There is an `a[preceding-sibling::b[k = "x"]]` just if there is a `b[k = "x"][following-sibling::a]`. A row then
/// holds the value of one node, and not those of a whole list.
pub(super) fn from_tested_sibling(expr: &Expr) -> Option<Expr> {
    let Expr::Path(Path { start, steps }) = expr else { return None };
    let (last, before) = steps.split_last()?;
    let is_of_elements = |step: &Step| step.test.kinds == ELEMENT.kinds && !step.is_positional();
    let looks_beside = |step: &Step| step.axis.is_sideways() && is_of_elements(step);
    let mut conjuncts: Vec<_> = last.predicates.iter().flat_map(Expr::conjuncts).collect();
    let (at, mut sibling) =
        conjuncts.iter().enumerate().find_map(|(at, conjunct)| Some((at, as_first_step(conjunct, looks_beside)?)))?;
    let is_tested = has_constant_test(conjuncts.remove(at));
    if !is_tested
        || !last.axis.is_downward()
        || !is_of_elements(last)
        || conjuncts.iter().any(|it| has_constant_test(it))
    {
        return None;
    }
    let axis = if sibling.axis.is_reverse() { Axis::FollowingSibling } else { Axis::PrecedingSibling };
    let back = Step {
        axis,
        test: last.test.clone(),
        predicates: conjuncts.into_iter().cloned().map(Expr::into_filter).collect(),
    };
    sibling.predicates.push(Expr::relative(vec![back]));
    Some(path_of(start.clone(), before.iter().cloned().chain([Step { axis: last.axis, ..sibling }])))
}

/// The condition as one step with predicates, if it is a path that starts with such a step, or compares one with
/// constants.
fn as_first_step(condition: &Expr, is_wanted: impl Fn(&Step) -> bool) -> Option<Step> {
    let compared = condition.as_comparison_with(|side| side.as_constants().is_some());
    let Expr::Path(Path { start: Start::Context, steps }) = compared.map_or(condition, |(subject, ..)| subject) else {
        return None;
    };
    let (mut first, rest) =
        (steps.first().filter(|first| is_wanted(first))?.clone(), Expr::relative(steps[1..].to_vec()));
    match compared {
        Some((_, comparison, constants)) => first.predicates.push(Expr::compare(rest, comparison, constants.clone())),
        None if steps.len() > 1 => first.predicates.push(rest),
        None => {}
    }
    Some(first)
}

/// Whether it selects the same children, or attributes, of a parent wherever it started from.
fn is_step_down(step: &Step) -> bool {
    step.axis.is_downward() && !(step.axis.is_deep() && step.is_positional())
}

fn is_to_ancestor_elements(step: &Step) -> bool {
    step.axis == Axis::Ancestor && step.test.kinds == ELEMENT.kinds && !step.is_positional()
}

fn by_one_level(step: &Step) -> Step {
    Step { axis: if step.axis.is_attribute() { Axis::Attribute } else { Axis::Child }, ..step.clone() }
}

/// The path up to the parents of the nodes of its step at `index`, then `parent` as a test of those, and then `rest`.
fn at_parents(path: &Path, index: usize, parent: Step, rest: &[Step]) -> Option<Expr> {
    let (before, down) = (&path.steps[..index], &path.steps[index]);
    let by_way_of = |step: Step| path_of(path.start.clone(), [before, &[step], rest].concat());
    let at_start = Step { axis: Axis::Itself, ..parent.clone() };
    if !down.axis.is_deep() {
        return Some(by_way_of(at_start));
    }
    let below = by_way_of(Step { axis: Axis::Descendant, test: parent.test.and(&ELEMENT)?, ..parent });
    let others = match (&path.start, before) {
        (Start::Root, []) => at_document_node(at_start, rest),
        _ => vec![by_way_of(at_start)],
    };
    Some(union_of([vec![below], others].concat()))
}

/// `/self::node()[p]/rest`, unless that is sure to be empty: the document node has no attributes, no parent, and one
/// element.
fn at_document_node(step: Step, rest: &[Step]) -> Vec<Expr> {
    let first_step_of = |condition: &Expr| {
        let subject = condition.as_comparison_with(|side| side.as_constants().is_some()).map_or(condition, |it| it.0);
        if let Expr::Path(Path { start: Start::Context, steps }) = subject { steps.first().cloned() } else { None }
    };
    let leads_nowhere =
        |step: &Step| matches!(step.axis, Axis::Attribute | Axis::Parent | Axis::Ancestor) || step.axis.is_sideways();
    let firsts: Vec<_> = step.predicates.iter().filter_map(first_step_of).chain(rest.first().cloned()).collect();
    let to_root_element = firsts.iter().filter(|first| first.axis == Axis::Child && first.test.kinds == ELEMENT.kinds);
    let root_element = to_root_element.into_iter().try_fold(ELEMENT, |test, first| test.and(&first.test));
    if !step.test.kinds.contains(Kind::Root) || firsts.iter().any(leads_nowhere) || root_element.is_none() {
        return Vec::new();
    }
    // `/self::node()[*[p]]/a` is `/a[p]`.
    if let ([Expr::Path(Path { start: Start::Context, steps })], [next, later @ ..]) = (&step.predicates[..], rest)
        && let [only] = &steps[..]
        && [only, next].iter().all(|it| it.axis == Axis::Child && it.test.kinds == ELEMENT.kinds && !it.is_positional())
        && let Some(test) = root_element
    {
        let root = Step { axis: Axis::Child, test, predicates: [&only.predicates[..], &next.predicates].concat() };
        return vec![path_of(Start::Root, [&[root], later].concat())];
    }
    vec![path_of(Start::Root, [&[step], rest].concat())]
}
