//! Turns a path from the top around, so that each node can tell by itself whether the path selects it.
//!
//! `/shop/item[p]/price` becomes: a `price`, whose parent is an `item` with `p`, whose parent is a `shop`, whose parent
//! is the document node.

use super::Planner;
use super::parts::is_open;
use super::paths::without_first;
use crate::table::backward::{WINDOW_MAX, is_reversible};
use crate::table::formula::{Formula, Source};
use crate::table::row::Gate;
use crate::table::template::{Measure, View};
use crate::tree::{Kind, Kinds, NodeTest};
use crate::xpath::{Axis, Comparison, End, Expr, Function, Operation, Path, Start, Step, Window};

pub(super) const ROOT: NodeTest = NodeTest::any(Kinds::of(Kind::Root));

impl Planner {
    /// Adds the view that has a row for each node which `expr` can select from the document node.
    pub(super) fn add_view_of(&mut self, expr: &Expr, measure: Measure) -> Option<()> {
        let mut anchors = Vec::new();
        let formula = self.attempt(|planner| planner.selects(expr, &mut anchors))?;
        self.views.push(View::new(anchors, formula, measure));
        Some(())
    }

    pub(super) fn add_solutions_view(&mut self, expr: &Expr) -> Option<()> {
        let steps = reversible_steps(expr)?;
        let formula = self.turned(steps, Gate::Count);
        self.views.push(View::new(vec![anchor_of(steps)], formula, Measure::Count));
        Some(())
    }

    fn selects(&mut self, expr: &Expr, anchors: &mut Vec<NodeTest>) -> Option<Formula> {
        let operands = expr.operands();
        Some(match expr {
            Expr::Union(_) => {
                Formula::Gate(Gate::Any, operands.iter().map(|it| self.selects(it, anchors)).collect::<Option<_>>()?)
            }
            Expr::Apply(operation @ (Operation::Intersect | Operation::Except), ..) => {
                let (first, second) =
                    (self.selects(&operands[0], anchors)?, self.selects(&operands[1], &mut Vec::new())?);
                Formula::all([
                    first,
                    if *operation == Operation::Except { Formula::Gate(Gate::Not, vec![second]) } else { second },
                ])
            }
            _ => {
                let steps = reversible_steps(expr)?;
                let anchor = anchor_of(steps);
                anchors.extend(Some(anchor.clone()).filter(|anchor| anchors.last() != Some(anchor)));
                Formula::all([Formula::Is(anchor), self.turned(steps, Gate::Any)])
            }
        })
    }

    /// Nodes and a condition that holds on one of them just if `expr` is true. They lie as deep as its constants do, so
    /// that a row is about one record and not about a list of them.
    pub(super) fn witnesses(&mut self, expr: &Expr) -> (NodeTest, Formula) {
        let Some(Path { start: Start::Root | Start::Context, mut steps }) = as_path(expr) else {
            return (ROOT, self.condition(expr));
        };
        let reversible = steps.iter().take_while(|step| is_reversible(step.axis)).count();
        let last_open = steps[..reversible].iter().rposition(|step| step.predicates.iter().any(is_open));
        end_after(&mut steps, last_open.map_or(reversible, |index| index + 1));
        while descend(&mut steps) {}
        (anchor_of(&steps), self.turned(&steps, Gate::Any))
    }

    /// On a node that passes the last step's test: whether the steps select it or, with [`Gate::Count`], in how many
    /// solutions.
    fn turned(&mut self, steps: &[Step], gate: Gate) -> Formula {
        let Some((step, before)) = steps.split_last() else { return Formula::TRUE };
        let mut step = without_rank(without_first(step));
        let filters = step.predicates.split_off(step.split_predicates().0.len());
        let own = if gate == Gate::Count { self.weight(&filters) } else { Formula::all(self.conditions(&filters)) };
        let is_anywhere = match before {
            [] => step.axis.is_deep(),
            [first] => first.is_anywhere() && step.axis.is_downward(),
            _ => false,
        };
        if is_anywhere && step.predicates.is_empty() {
            return own;
        }
        let earlier = if is_anywhere { Formula::TRUE } else { self.turned(before, gate) };
        Formula::all([Formula::Each(gate, Source::Origins(anchor_of(before), step), vec![earlier]), own])
    }
}

fn anchor_of(steps: &[Step]) -> NodeTest {
    match steps {
        [] => ROOT,
        [only] if only.axis == Axis::Itself => NodeTest { kinds: only.test.kinds.and(ROOT.kinds), ..only.test.clone() },
        [.., last] => last.test.clone(),
    }
}

fn reversible_steps(expr: &Expr) -> Option<&[Step]> {
    let Expr::Path(Path { start: Start::Root | Start::Context, steps }) = expr else { return None };
    steps.iter().all(|step| is_reversible(step.axis)).then_some(steps)
}

/// A path, or a comparison of one with constants as a predicate on its last step.
fn as_path(expr: &Expr) -> Option<Path> {
    match (expr, expr.as_comparison_with(|side| side.as_constants().is_some())) {
        (Expr::Path(path), _) => Some(path.clone()),
        (_, Some((Expr::Path(path), comparison, constants))) => {
            Some(path.clone().narrowed(Expr::compare(Expr::CONTEXT, comparison, constants.clone())))
        }
        _ => None,
    }
}

/// Makes the steps from `len` on a predicate of the one before them.
fn end_after(steps: &mut Vec<Step>, len: usize) {
    let rest = steps.split_off(len);
    if !rest.is_empty() {
        *steps = Path { start: Start::Root, steps: std::mem::take(steps) }.narrowed(Expr::relative(rest)).steps;
    }
}

/// If all the holes of the last step are in one branch that leads to elements, makes that branch part of the path.
pub(super) fn descend(steps: &mut Vec<Step>) -> bool {
    let Some(last) = steps.last_mut() else { return false };
    let (counting, filters) = last.split_predicates();
    let (open, closed): (Vec<_>, Vec<_>) = filters.iter().flat_map(Expr::conjuncts).partition(|it| is_open(it));
    let [only] = open[..] else { return false };
    let Some(Path { start: Start::Context, steps: mut branch }) = as_path(only) else { return false };
    let on_elements = branch.iter().take_while(|step| step.axis.is_downward() && !step.axis.is_attribute()).count();
    let last_open = branch.iter().rposition(|step| step.predicates.iter().any(is_open));
    let len = last_open.map_or(0, |index| on_elements.min(index + 1));
    if len == 0 {
        return false;
    }
    end_after(&mut branch, len);
    last.predicates = counting.iter().cloned().chain(closed.into_iter().cloned().map(Expr::into_filter)).collect();
    steps.extend(branch);
    true
}

/// `a[500]` is `a[count(preceding-sibling::a) = 499]`, in which the position is a hole.
fn without_rank(mut step: Step) -> Step {
    if let ([position], _) = step.split_predicates()
        && let Some(Window { end: End::First, size, is_last_only: true }) = Window::of(position)
        && size > WINDOW_MAX
        && step.axis == Axis::Child
        && step.test.named().is_some()
        && step.test.uri.is_none()
    {
        let before = Expr::relative(vec![Step::new(Axis::PrecedingSibling, step.test.clone())]);
        step.predicates[0] = Expr::compare(
            Expr::Call(Function::Count, vec![before]),
            Comparison::Equal,
            Expr::number((size - 1) as f64),
        );
    }
    step
}
