//! Counts and lists a twig's solutions from scratch, for the twigs whose filters keep them out of the probes.

use super::ast::{Axis, Expr, Path, Start, Step};
use super::eval::{Evaluator, Outcome};
use super::operators::Comparison;
use crate::tree::NodeId;

/// Counts stop here, one above the largest that is reported exactly.
pub(crate) const SOLUTIONS_CAP: u64 = 1 << 53;

/// The steps of a relative path that only goes down.
pub(crate) fn as_downward_path(expr: &Expr) -> Option<&[Step]> {
    let Expr::Path(Path { start: Start::Context, steps }) = expr else { return None };
    Step::all_downward(steps).then_some(steps)
}

/// The comparison with a constant at the end of a branch.
type Ending<'a> = Option<(Comparison, &'a Expr)>;

/// A predicate that multiplies solutions: a downward path, which may be compared with a constant.
pub(crate) fn as_branch(predicate: &Expr) -> Option<(&[Step], Ending<'_>)> {
    match predicate.as_constant_comparison() {
        Some((subject, comparison, constant)) => Some((as_downward_path(subject)?, Some((comparison, constant)))),
        None => Some((as_downward_path(predicate)?, None)),
    }
}

/// What is gathered over solutions: their number, or the first few themselves.
pub(crate) trait Gather: Copy {
    type Ways;
    fn none(self) -> Self::Ways;
    /// The one solution of a twig without steps.
    fn unit(self) -> Self::Ways;
    fn is_none(self, ways: &Self::Ways) -> bool;
    /// Adds the ways that go through `node`.
    fn add(self, total: &mut Self::Ways, node: NodeId, through: Self::Ways);
    fn times(self, left: Self::Ways, right: Self::Ways) -> Self::Ways;
}

#[derive(Clone, Copy)]
struct Count;

impl Gather for Count {
    type Ways = u64;

    fn none(self) -> u64 {
        0
    }

    fn unit(self) -> u64 {
        1
    }

    fn is_none(self, ways: &u64) -> bool {
        *ways == 0
    }

    fn add(self, total: &mut u64, _: NodeId, through: u64) {
        *total = SOLUTIONS_CAP.min(*total + through);
    }

    fn times(self, left: u64, right: u64) -> u64 {
        SOLUTIONS_CAP.min(left.saturating_mul(right))
    }
}

/// Lists up to so many solutions, each as a node for every step.
#[derive(Clone, Copy)]
pub(crate) struct Traces(pub usize);

impl Gather for Traces {
    type Ways = Vec<Vec<NodeId>>;

    fn none(self) -> Self::Ways {
        Vec::new()
    }

    fn unit(self) -> Self::Ways {
        vec![Vec::new(); self.0.min(1)]
    }

    fn is_none(self, ways: &Self::Ways) -> bool {
        ways.is_empty()
    }

    fn add(self, total: &mut Self::Ways, node: NodeId, through: Self::Ways) {
        total.extend(through.into_iter().take(self.0 - total.len()).map(|nodes| [vec![node], nodes].concat()));
    }

    fn times(self, left: Self::Ways, right: Self::Ways) -> Self::Ways {
        left.iter().flat_map(|start| right.iter().map(move |end| [&start[..], end].concat())).take(self.0).collect()
    }
}

impl<'a> Evaluator<'a> {
    /// `expr` is a downward path, from the root or from `node`.
    pub fn solutions(&self, expr: &'a Expr, node: NodeId) -> Outcome<u64> {
        self.ways(Count, steps_of(expr), None, node)
    }

    pub fn trace(&self, expr: &'a Expr, node: NodeId, count_max: usize) -> Outcome<Vec<Vec<NodeId>>> {
        self.ways(Traces(count_max), steps_of(expr), None, node)
    }

    fn ways<G: Gather>(&self, gather: G, steps: &'a [Step], comparison: Ending<'a>, node: NodeId) -> Outcome<G::Ways> {
        // A `//` that stands apart belongs to the step after it.
        let Some(named) = steps.iter().position(|step| step.axis != Axis::DescendantOrSelf) else {
            const CONTEXT: &Expr = &Expr::CONTEXT;
            let holds =
                comparison.map(|(comparison, constant)| self.compare(comparison, CONTEXT, constant, node.into()));
            return Ok(if holds.transpose()?.unwrap_or(true) { gather.unit() } else { gather.none() });
        };
        let mut total = gather.none();
        for node in self.select_steps(&steps[..=named], node)? {
            let rest = self.ways(gather, &steps[named + 1..], comparison, node)?;
            if !gather.is_none(&rest) {
                gather.add(
                    &mut total,
                    node,
                    gather.times(self.branch_ways(gather, &steps[named].predicates, node)?, rest),
                );
            }
        }
        Ok(total)
    }

    fn branch_ways<G: Gather>(&self, gather: G, predicates: &'a [Expr], node: NodeId) -> Outcome<G::Ways> {
        predicates.iter().try_fold(gather.unit(), |ways, predicate| {
            Ok(match (predicate, as_branch(predicate)) {
                (Expr::And(operands), _) => gather.times(ways, self.branch_ways(gather, operands, node)?),
                (_, Some((steps, comparison))) => gather.times(ways, self.ways(gather, steps, comparison, node)?),
                _ => ways,
            })
        })
    }
}

fn steps_of(expr: &Expr) -> &[Step] {
    match expr {
        Expr::Path(path) => &path.steps,
        _ => unreachable!("{expr} is not a path"),
    }
}
