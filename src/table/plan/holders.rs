//! Puts the rows for `//order[line[p]]` on each `line`, and not on the order, whose row would hold all of its lines.

use super::parts::is_open;
use super::turn::descend;
use crate::tree::{Kind, Kinds};
use crate::xpath::{Axis, Expr, Path, Start, Step};

/// A selection in two halves.
pub(super) struct Holders {
    /// Selects the nodes that the constants are about.
    pub items: Expr,
    /// From one of those, and without constants.
    pub way_up: Expr,
}

impl Holders {
    /// `None` unless the selected nodes are tested by one branch that has tests of its own.
    pub fn of(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::Path(path @ Path { start: Start::Root | Start::Context, .. }) => Self::of_steps(path.steps.clone()),
            Expr::Union(operands) => {
                let all: Vec<_> = operands.iter().map(Self::of).collect::<Option<_>>()?;
                let way_up = all.first()?.way_up.clone();
                let go_one_way = all.iter().all(|one| one.way_up == way_up);
                go_one_way.then(|| Self { items: Expr::Union(all.into_iter().map(|one| one.items).collect()), way_up })
            }
            _ => None,
        }
    }

    fn of_steps(mut steps: Vec<Step>) -> Option<Self> {
        let own = steps.len();
        while steps.last().is_some_and(tests_by_branch) && descend(&mut steps) {}
        let (first, later) = steps[own..].split_first()?;
        if later.iter().any(|step| step.axis != Axis::Child) {
            return None;
        }
        let parent = Step { axis: Axis::Parent, ..Step::ANYWHERE };
        let mut way_up = vec![parent.clone(); later.len()];
        if first.axis == Axis::Child {
            way_up.push(parent);
        } else {
            // Any ancestor must do, whatever lies above it.
            let is_anywhere = |step: &Step| step.axis == Axis::Descendant && !step.is_positional();
            let is_of_elements = steps[0].test.kinds == Kinds::of(Kind::Element);
            if own > 1 || !is_of_elements || !steps[..2].iter().all(is_anywhere) {
                return None;
            }
            way_up.push(Step { axis: Axis::Ancestor, ..steps.remove(0) });
        }
        Some(Self { items: Expr::Path(Path { start: Start::Root, steps }), way_up: Expr::relative(way_up) })
    }
}

/// A plain comparison, as in `a[b > 1]`, takes little room in a row however many `b` there are.
fn tests_by_branch(step: &Step) -> bool {
    step.predicates.iter().flat_map(Expr::conjuncts).all(|test| matches!(test, Expr::Path(_)) || !is_open(test))
}
