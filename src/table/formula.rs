//! A template's condition on one node: XPath wherever there is no hole, and these forms on the way to the holes.

use super::backward::mirror_reads;
use super::constant::Hole;
use super::row::Gate;
use crate::tree::NodeTest;
use crate::xpath::{Comparison, Expr, Lookup, ReadId, Reads, Scale, Start, Step};

/// Its value is a number. A condition is 1 or 0, and a branch whose solutions count is their number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Formula {
    /// A condition without holes.
    Known(Expr),
    /// A number without holes.
    Value(Expr),
    /// The node passes the test.
    Is(NodeTest),
    Hole(Hole),
    Gate(Gate, Vec<Formula>),
    /// The gate of the body's values on all of the source.
    Each(Gate, Source, Vec<Formula>),
    /// The second part's value on the first of the nodes on which the first part holds, and else the third's.
    FirstOr(Expr, Box<[Formula; 3]>),
    /// One of the subject's values compares so with the number.
    Compare {
        subject: Expr,
        scale: Scale,
        comparison: Comparison,
        number: Box<Formula>,
    },
    /// One of the subject's values is among the hole's keys or, if `is_equal` is false, is not its one key.
    Key {
        subject: Expr,
        /// `None` for strings.
        scale: Option<Scale>,
        is_equal: bool,
        hole: Hole,
    },
    /// The subject, as one string, passes the hole's test.
    Text {
        subject: Expr,
        lookup: Lookup,
        hole: Hole,
    },
    /// An earlier view has a row that holds, on a node whose value is one of the key's. Without a key, on any node.
    Join {
        key: Option<Expr>,
        view: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// Each of its nodes is the context in turn.
    Nodes(Expr),
    /// Each of its items is bound to the variable in turn, and the context stays.
    Items(Expr, usize),
    /// The nodes that pass the test, and from which the step selects the context node.
    Origins(NodeTest, Step),
}

impl Formula {
    pub const TRUE: Self = Self::Gate(Gate::All, Vec::new());

    /// The parts without holes come first, since they may spare the work on the rest.
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut parts: Vec<_> = parts.into_iter().flat_map(Self::into_conjuncts).collect();
        parts.sort_by_key(|part| !matches!(part, Self::Is(_) | Self::Known(_)));
        if parts.len() == 1 { parts.remove(0) } else { Self::Gate(Gate::All, parts) }
    }

    pub fn into_conjuncts(self) -> Vec<Self> {
        if let Self::Gate(Gate::All, parts) = self { parts } else { vec![self] }
    }

    pub fn parts(&self) -> &[Self] {
        match self {
            Self::Gate(_, parts) | Self::Each(_, _, parts) => parts,
            Self::FirstOr(_, parts) => &**parts,
            Self::Compare { number, .. } => std::slice::from_ref(number),
            _ => &[],
        }
    }

    /// The XPath that stands in this part itself.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        match self {
            Self::Known(expr)
            | Self::Value(expr)
            | Self::FirstOr(expr, _)
            | Self::Each(_, Source::Nodes(expr) | Source::Items(expr, _), _)
            | Self::Compare { subject: expr, .. }
            | Self::Key { subject: expr, .. }
            | Self::Text { subject: expr, .. } => std::slice::from_ref(expr),
            Self::Join { key, .. } => key.as_slice(),
            Self::Each(_, Source::Origins(_, step), _) => &step.predicates,
            _ => &[],
        }
        .iter()
    }

    pub fn each_part<'a>(&'a self, visit: &mut dyn FnMut(&'a Self)) {
        visit(self);
        self.parts().iter().for_each(|part| part.each_part(visit));
    }

    /// Notes all that it reads, given the read of its context node.
    pub fn add_reads(&self, reads: &mut Reads, mut context: ReadId) {
        match self {
            Self::Known(expr) => drop(reads.visit(expr, context)),
            Self::Each(Gate::Any | Gate::Count, Source::Nodes(nodes), body) => {
                context = reads.visit_nodes(nodes, context);
                if let (Expr::Path(path), [body]) = (nodes, &body[..])
                    && let Some((step, further)) = path.steps.last().zip(body.needed_steps())
                {
                    reads.note_next_steps(context, step, further);
                }
            }
            Self::Each(_, Source::Nodes(nodes), _) | Self::FirstOr(nodes, _) => {
                context = reads.visit_nodes(nodes, context)
            }
            Self::Each(_, Source::Items(items, variable), _) => {
                let items = reads.visit_nodes(items, context);
                reads.bind(*variable, items);
            }
            Self::Each(_, Source::Origins(test, step), _) => context = mirror_reads(reads, context, test, step),
            _ => self.exprs().for_each(|expr| reads.visit_values(expr, context)),
        }
        self.parts().iter().for_each(|part| part.add_reads(reads, context));
    }

    /// It cannot hold unless they lead somewhere from its context node.
    fn needed_steps(&self) -> Option<&[Step]> {
        match self {
            Self::Gate(Gate::All, parts) => parts.iter().find_map(Self::needed_steps),
            Self::Known(Expr::Path(path)) | Self::Each(Gate::Any | Gate::Count, Source::Nodes(Expr::Path(path)), _) => {
                (path.start == Start::Context).then_some(&path.steps)
            }
            _ => None,
        }
    }

    /// Passes on each test without which it cannot hold. For one of equal keys, also the test of the nodes that it
    /// compares, if that is known; `own` is that of the context node.
    pub fn each_required(&self, own: Option<&NodeTest>, each: &mut dyn FnMut(&Self, Option<&NodeTest>)) {
        fn end_of<'a>(expr: &'a Expr, own: Option<&'a NodeTest>) -> Option<&'a NodeTest> {
            let Expr::Path(path) = expr else { return None };
            path.steps.last().map(|step| &step.test).or(own.filter(|_| *expr == Expr::CONTEXT))
        }
        let inner = match self {
            Self::Key { subject, scale, is_equal: true, .. } => {
                return each(self, end_of(subject, own).filter(|_| matches!(scale, None | Some(Scale::Number))));
            }
            Self::Compare { .. } | Self::Text { .. } | Self::Gate(Gate::Compare(_), _) => return each(self, None),
            Self::Gate(Gate::All, _) => own,
            Self::Each(Gate::Any | Gate::Count, Source::Nodes(nodes), _) => end_of(nodes, own),
            Self::Each(Gate::Any | Gate::Count, Source::Origins(test, _), _) => Some(test),
            _ => return,
        };
        self.parts().iter().for_each(|part| part.each_required(inner, each));
    }

    /// The hole that stands in this part itself.
    pub fn hole(&self) -> Option<Hole> {
        let (Self::Hole(hole) | Self::Key { hole, .. } | Self::Text { hole, .. }) = self else { return None };
        Some(*hole)
    }
}
