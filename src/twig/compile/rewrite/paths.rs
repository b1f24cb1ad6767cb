//! The rules that make a path plainer.

use crate::tree::{Kind, Kinds, NodeTest, Word};
use crate::xpath::{Axis, Comparison, Expr, Function, Operation, Path, Start, Step, Window};

/// So many choices in parentheses are each given a path of their own.
const CHOICES_MAX: usize = 8;

/// The steps, each joined with a `//` before it where that can be done.
pub(super) fn path_of(start: Start, steps: impl IntoIterator<Item = Step>) -> Expr {
    let mut path = Path { start, steps: Vec::new() };
    steps.into_iter().for_each(|step| step.append_to(&mut path.steps));
    Expr::Path(path)
}

pub(super) fn union_of(mut choices: Vec<Expr>) -> Expr {
    if choices.len() == 1 {
        return choices.remove(0);
    }
    Expr::Union(
        choices
            .into_iter()
            .flat_map(|choice| if let Expr::Union(inner) = choice { inner } else { vec![choice] })
            .collect(),
    )
}

/// `*[local-name() = "a"]` and `*[self::a]` are `a`, and `namespace-uri()` narrows a name in the same way.
pub(super) fn name_test(expr: &Expr) -> Option<Expr> {
    let Expr::Path(path) = expr else { return None };
    let narrows = |step: &Step| plain_conjuncts(step).any(|conjunct| narrower_test(&step.test, conjunct).is_some());
    if !path.steps.iter().any(narrows) {
        return None;
    }
    let narrowed = |step: &Step| {
        let (mut test, mut predicates) = (step.test.clone(), Vec::new());
        for conjunct in plain_conjuncts(step) {
            let (narrower, is_used_up) = narrower_test(&test, conjunct).unwrap_or((test, false));
            test = narrower;
            predicates.extend((!is_used_up).then(|| conjunct.clone().into_filter()));
        }
        predicates.extend(step.predicates.iter().skip_while(|predicate| !predicate.is_positional()).cloned());
        Step { axis: step.axis, test, predicates }
    };
    Some(path_of(path.start.clone(), path.steps.iter().map(narrowed)))
}

/// Of the predicates before any that counts positions.
fn plain_conjuncts(step: &Step) -> impl Iterator<Item = &Expr> {
    step.predicates.iter().take_while(|predicate| !predicate.is_positional()).flat_map(Expr::conjuncts)
}

/// The test that the nodes pass which also satisfy the condition, and whether the condition asks no more than that.
fn narrower_test(test: &NodeTest, condition: &Expr) -> Option<(NodeTest, bool)> {
    if let Expr::Path(Path { start: Start::Context, steps }) = condition {
        let [Step { axis: Axis::Itself, test: own, predicates }] = &steps[..] else { return None };
        return Some((test.and(own).filter(|both| predicates.is_empty() && both.kinds != Kinds::NONE)?, true));
    }
    let (Expr::Call(function, argument), Comparison::Equal, Expr::Literal(text)) =
        condition.as_constant_comparison()?
    else {
        return None;
    };
    if argument.first() != Some(&Expr::CONTEXT) || !matches!(test.kinds.single()?, Kind::Element | Kind::Attribute) {
        return None;
    }
    let named = |local: &str| NodeTest { local: Some(Word::new(local)), ..NodeTest::any(test.kinds) };
    let (wanted, is_used_up) = match function {
        Function::LocalName if !text.is_empty() => (named(text), true),
        Function::NamespaceUri => (NodeTest { uri: Some(Word::new(text)), ..NodeTest::any(test.kinds) }, true),
        // The prefix is still to be compared.
        Function::Name if test.local.is_none() => {
            (named(text.rsplit(':').next().filter(|local| !local.is_empty())?), false)
        }
        _ => return None,
    };
    Some((test.and(&wanted)?, is_used_up))
}

/// `(a/b)[p]/c` is `a/b[p]/c`, and `a/(b | c)[p]` is `a/b[p] | a/c[p]`.
pub(super) fn without_parentheses(expr: &Expr) -> Option<Expr> {
    let continued = |path: &Path, predicates: &[Expr], steps: &[Step]| {
        let path = predicates.iter().cloned().fold(path.clone(), Path::narrowed);
        path_of(path.start, path.steps.into_iter().chain(steps.iter().cloned()))
    };
    match expr {
        Expr::Path(Path { start: Start::Filter(nodes, predicates), steps })
            if !predicates.iter().any(Expr::is_positional) =>
        {
            Some(union_of(choices_of(nodes)?.into_iter().map(|path| continued(path, predicates, steps)).collect()))
        }
        Expr::Apply(Operation::InOrder, _, only) => match &only[0] {
            Expr::Apply(Operation::Map, _, pair) => {
                let (Expr::Path(head), ends) = (&pair[0], choices_of(&pair[1])?) else { return None };
                let are_relative = ends.iter().all(|end| end.start == Start::Context);
                are_relative.then(|| union_of(ends.into_iter().map(|end| continued(head, &[], &end.steps)).collect()))
            }
            sequence => Some(union_of(choices_of(sequence)?.into_iter().cloned().map(Expr::Path).collect())),
        },
        _ => None,
    }
}

/// A path, or those of a short union or sequence.
fn choices_of(expr: &Expr) -> Option<Vec<&Path>> {
    let choices = match expr {
        Expr::Union(choices) | Expr::Apply(Operation::Sequence, _, choices) => &choices[..],
        only => std::slice::from_ref(only),
    };
    let paths = choices.iter().map(|choice| if let Expr::Path(path) = choice { Some(path) } else { None });
    (1..=CHOICES_MAX).contains(&choices.len()).then(|| paths.collect())?
}

/// `a/self::b[p]` is one step, with both tests and all the predicates.
pub(super) fn without_self_step(expr: &Expr) -> Option<Expr> {
    let Expr::Path(Path { start, steps }) = expr else { return None };
    let (index, step) =
        steps.windows(2).enumerate().find_map(|(index, pair)| Some((index, with_self(&pair[0], &pair[1])?)))?;
    Some(path_of(start.clone(), [&steps[..index], &[step], &steps[index + 2..]].concat()))
}

fn with_self(step: &Step, next: &Step) -> Option<Step> {
    if next.axis != Axis::Itself || next.is_positional() {
        return None;
    }
    let test = step
        .test
        .and(&next.test)
        .filter(|test| test.kinds != Kinds::NONE && (*test == step.test || !step.is_positional()))?;
    Some(Step { axis: step.axis, test, predicates: [&step.predicates[..], &next.predicates].concat() })
}

/// There is an `a[1]`, or an `a[last()]`, just if there is an `a`.
pub(super) fn without_last_position(expr: &Expr) -> Option<Expr> {
    let Expr::Path(path) = expr else { return None };
    let last = match (&path.start, path.steps.last()) {
        (_, Some(step)) => step.predicates.last().filter(|_| !step.axis.is_sideways()),
        (Start::Filter(_, predicates), None) => predicates.last(),
        _ => None,
    };
    Window::of(last?).filter(|window| window.size == 1 && window.is_last_only)?;
    let Path { mut start, mut steps } = path.clone();
    match (&mut start, steps.last_mut()) {
        (_, Some(Step { predicates, .. })) | (Start::Filter(_, predicates), None) => predicates.pop(),
        _ => None,
    };
    Some(path_of(start, steps))
}

/// There is a `following-sibling::a` just if there is a nearest one. Only a change of that one then matters.
pub(super) fn nearest_sibling(expr: &Expr) -> Option<Expr> {
    let Expr::Path(path) = expr else { return None };
    path.steps.last().filter(|last| last.axis.is_sideways() && last.predicates.is_empty())?;
    let mut path = path.clone();
    path.steps.last_mut()?.predicates.push(Expr::number(1.0));
    Some(Expr::Path(path))
}
