//! Going through all of an expression's parts, its predicates included.

use super::ast::{Expr, Operation, Path, Start};
use super::signature::Function;

impl Expr {
    /// The sub-expressions that have a context of their own: predicates, and the body of a step that is a call.
    #[inline]
    pub fn nested(&self) -> impl Iterator<Item = &Expr> {
        let (first, steps): (&[Expr], &[_]) = match self {
            Self::Path(Path { start: Start::Filter(_, predicates), steps }) => (predicates, steps),
            Self::Path(Path { steps, .. }) => (&[], steps),
            Self::Apply(Operation::Map | Operation::Filter(_), _, operands) => (&operands[1..], &[]),
            _ => (&[], &[]),
        };
        first.iter().chain(steps.iter().flat_map(|step| &step.predicates))
    }

    /// The operands, and then what is [`Self::nested`].
    #[inline]
    pub fn parts(&self) -> impl Iterator<Item = &Expr> {
        self.operands().iter().chain(self.nested())
    }

    /// As [`Self::parts`].
    pub fn each_part_mut(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        match self {
            Self::Or(parts)
            | Self::And(parts)
            | Self::Union(parts)
            | Self::Call(_, parts)
            | Self::Apply(_, _, parts) => {
                parts.iter_mut().for_each(visit);
            }
            Self::Compare(_, pair) | Self::Calculate(_, pair) => pair.iter_mut().for_each(visit),
            Self::Negate(operand) | Self::Matches(operand, _) => visit(operand),
            Self::Path(Path { start, steps }) => {
                if let Start::Filter(nodes, predicates) = start {
                    visit(nodes);
                    predicates.iter_mut().for_each(&mut *visit);
                }
                steps.iter_mut().flat_map(|step| &mut step.predicates).for_each(visit);
            }
            Self::Literal(_) | Self::Number(_) | Self::Time(_) | Self::Variable(..) => {}
        }
    }

    /// The expression itself if it `is_wanted`, and else the first such part of it.
    pub fn find(&self, is_wanted: &dyn Fn(&Expr) -> bool) -> Option<&Expr> {
        if is_wanted(self) { Some(self) } else { self.parts().find_map(|part| part.find(is_wanted)) }
    }

    pub fn contains(&self, is_wanted: &dyn Fn(&Expr) -> bool) -> bool {
        self.find(is_wanted).is_some()
    }

    /// In proportion to the memory that it takes.
    pub fn size(&self) -> usize {
        let own = match self {
            Self::Literal(text) => text.len() / 32,
            Self::Path(path) => path.steps.len(),
            _ => 0,
        };
        1 + own + self.parts().map(Self::size).sum::<usize>()
    }

    /// The most steps that lie on one line from its start to the end of a path or predicate.
    pub fn steps_deep(&self) -> usize {
        let deepest = self.parts().map(Self::steps_deep);
        let Self::Path(Path { start, steps }) = self else { return deepest.max().unwrap_or(0) };
        let of_all = |exprs: &[Expr]| exprs.iter().map(Self::steps_deep).max().unwrap_or(0);
        let of_start = match start {
            Start::Filter(nodes, predicates) => nodes.steps_deep().max(of_all(predicates)),
            _ => 0,
        };
        (1..).zip(steps).map(|(depth, step)| depth + of_all(&step.predicates)).fold(of_start, usize::max)
    }

    pub fn has_variables(&self) -> bool {
        self.contains(&|part| matches!(part, Self::Variable(..)))
    }

    pub fn has_variable(&self, variable: usize) -> bool {
        self.contains(&|part| matches!(part, Self::Variable(own, _) if *own == variable))
    }

    pub fn replace_variable(&mut self, variable: usize, with: &Expr) {
        match self {
            Self::Variable(own, _) if *own == variable => *self = with.clone(),
            _ => self.each_part_mut(&mut |part| part.replace_variable(variable, with)),
        }
    }

    /// Whether its value depends on the context node or position.
    pub fn reads_context(&self) -> bool {
        matches!(
            self,
            Self::Path(Path { start: Start::Context, .. })
                | Self::Call(Function::Position | Function::Last | Function::Lang, _)
        ) || self.operands().iter().any(Self::reads_context)
    }
}
