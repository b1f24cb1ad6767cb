//! Paths with holes in their predicates.

use super::Planner;
use super::parts::is_open;
use crate::table::formula::{Formula, Source};
use crate::table::row::Gate;
use crate::xpath::{Axis, End, Expr, Function, Operation, Path, Start, Step, Type, Window, as_branch};

/// Larger predicates are not written twice.
const COPIED_SIZE_MAX: usize = 32;

/// A path, cut after the first step that has open predicates.
struct Cut {
    /// Without those predicates.
    head: Expr,
    predicates: Vec<Expr>,
    rest: Path,
}

impl Cut {
    fn of(path: &Path) -> Option<Self> {
        let (index, mut step) = path
            .steps
            .iter()
            .map(without_first)
            .enumerate()
            .find(|(_, step)| step.split_predicates().1.iter().any(is_open))?;
        let predicates =
            step.predicates.extract_if(step.split_predicates().0.len().., |predicate| is_open(predicate)).collect();
        let mut head = Path { start: path.start.clone(), steps: path.steps[..index].to_vec() };
        step.append_to(&mut head.steps);
        let rest = Path { start: Start::Context, steps: path.steps[index + 1..].to_vec() };
        Some(Self { head: Expr::Path(head), predicates, rest })
    }
}

/// `a[p][1]` is `a[p][not(preceding-sibling::a[p])]`, in which the constants of `p` can be holes.
pub(super) fn without_first(step: &Step) -> Step {
    let mut step = step.clone();
    if let ([before @ .., last], _) = step.split_predicates()
        && let Some(Window { end, size: 1, is_last_only: true }) = Window::of(last)
        && step.axis == Axis::Child
        && before.iter().any(is_open)
        && !before.iter().any(Expr::is_positional)
        && before.iter().map(Expr::size).sum::<usize>() <= COPIED_SIZE_MAX
    {
        let axis = if end == End::First { Axis::PrecedingSibling } else { Axis::FollowingSibling };
        let rival = Step { axis, test: step.test.clone(), predicates: before.to_vec() };
        let index = before.len();
        step.predicates[index] = Expr::not(Expr::relative(vec![rival]));
    }
    step
}

/// Makes the formula for the end of a path, given the steps that remain after its last open predicate.
type Ending<'e> = &'e mut dyn FnMut(&mut Planner, Expr) -> Option<Formula>;

impl Planner {
    /// The gate of the end's values, over the nodes of each step that has open predicates.
    pub(super) fn through(&mut self, gate: Gate, path: &Path, end: Ending<'_>) -> Option<Formula> {
        let Some(Cut { head, predicates, rest }) = Cut::of(path) else { return end(self, Expr::Path(path.clone())) };
        let mut parts = self.conditions(&predicates);
        parts.push(self.through(gate, &rest, end)?);
        Some(Formula::Each(gate, Source::Nodes(head), vec![Formula::all(parts)]))
    }

    /// The path has one step with open predicates, and only child and attribute steps after it.
    pub(super) fn sum_through(&mut self, path: &Path) -> Option<Formula> {
        let Cut { head: Expr::Path(mut all), predicates, rest } = Cut::of(path)? else { return None };
        let mut is_chosen = Formula::all(self.conditions(&predicates));
        for _ in &rest.steps {
            let parent = Step { axis: Axis::Parent, ..Step::ANYWHERE };
            is_chosen = Formula::Each(Gate::Any, Source::Nodes(Expr::relative(vec![parent])), vec![is_chosen]);
        }
        all.steps.extend(rest.steps);
        let term = Formula::Gate(Gate::First, vec![is_chosen, Formula::Value(Expr::CONTEXT)]);
        Some(Formula::Each(Gate::Sum, Source::Nodes(Expr::Path(all)), vec![term]))
    }

    /// A test that reads only the first node of one path with open predicates: `contains(field[@name = "a"], "b")`.
    pub(super) fn test_of_first(&mut self, expr: &Expr) -> Option<Formula> {
        let path = only_path(expr, false)?;
        let Cut { head, predicates, rest } = Cut::of(path)?;
        // The first node of all is below the first that has any only if none of them lies inside another.
        let is_flat = matches!(&head, Expr::Path(head) if head.steps.iter().all(|step| step.axis == Axis::Child));
        if (!is_flat && !rest.steps.is_empty()) || !rest.steps.iter().all(|step| step.axis.is_downward()) {
            return None;
        }
        self.attempt(|planner| {
            let rest = Expr::Path(rest);
            let mut is_first = planner.conditions(&predicates);
            is_first.push(planner.condition(&rest));
            let is_first = Formula::all(is_first);
            let on_first = planner.test(&with_path(expr, &rest))?;
            let on_none = planner.test(&with_path(expr, &Expr::apply(Operation::Sequence, Vec::new())))?;
            Some(Formula::FirstOr(head, Box::new([is_first, on_first, on_none])))
        })
    }

    /// The product of the predicates' solutions: a branch has a number of them, and any other predicate only filters.
    pub(super) fn weight(&mut self, predicates: &[Expr]) -> Formula {
        let weight_of = |predicate: &Expr| match as_branch(predicate) {
            Some((steps @ [_, ..], ending)) => {
                let ending =
                    ending.map(|(comparison, constant)| Expr::compare(Expr::CONTEXT, comparison, constant.clone()));
                self.solutions(steps, ending.as_ref())
            }
            _ => self.condition(predicate),
        };
        Formula::all(predicates.iter().flat_map(Expr::conjuncts).map(weight_of).collect::<Vec<_>>())
    }

    fn solutions(&mut self, steps: &[Step], ending: Option<&Expr>) -> Formula {
        // A `//` that stands apart belongs to the step after it.
        let Some(named) = steps.iter().position(|step| !step.is_anywhere()) else {
            return Formula::all(self.conditions(ending));
        };
        let (mut head, (counting, filtering)) = (steps[..=named].to_vec(), steps[named].split_predicates());
        head[named].predicates = counting.to_vec();
        let branches: Vec<_> =
            counting.iter().flat_map(Expr::conjuncts).filter(|it| as_branch(it).is_some()).cloned().collect();
        let parts = [self.weight(&branches), self.weight(filtering), self.solutions(&steps[named + 1..], ending)];
        Formula::Each(Gate::Count, Source::Nodes(Expr::relative(head)), vec![Formula::all(parts)])
    }
}

/// The one path that the expression reads, if it takes only that path's first node and nothing else of its context.
fn only_path(expr: &Expr, takes_first: bool) -> Option<&Path> {
    let mut reading = expr.operands().iter().filter(|operand| operand.reads_context());
    let takes_first_of_operands = match expr {
        Expr::Path(path) => return Some(path).filter(|path| takes_first && path.start == Start::Context),
        Expr::Compare(..) => false,
        Expr::Call(function, _) => {
            let takes_all = function.is_aggregate()
                || matches!(function, Function::StringJoin | Function::Lang | Function::RunningSum);
            if takes_all
                || matches!(expr.result_type(), Type::Nodes)
                || (expr.result_type().is_sequence() && !function.is_cast())
            {
                return None;
            }
            true
        }
        Expr::Calculate(..) | Expr::Negate(_) | Expr::Matches(..) => true,
        _ => return None,
    };
    only_path(reading.next().filter(|_| reading.next().is_none())?, takes_first_of_operands)
}

/// The expression with another in the place of its [`only_path`].
fn with_path(expr: &Expr, path: &Expr) -> Expr {
    let mut expr = expr.clone();
    match &mut expr {
        Expr::Path(_) => return path.clone(),
        outer => outer.each_part_mut(&mut |part| {
            if part.reads_context() {
                *part = with_path(part, path);
            }
        }),
    }
    expr
}
