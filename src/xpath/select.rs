//! Node sets: paths are taken a step at a time, for all context nodes together.

use std::rc::Rc;

use smallvec::smallvec;

use super::ast::{Arithmetic, Axis, Comparison, Expr, Number, Path, Start, Step};
use super::axes::Each;
use super::eval::{Context, Evaluator, Nodes, Outcome, try_any};
use super::signature::{Function, Type};
use crate::collections::Set;
use crate::tree::{Matcher, NodeId};

impl<'a> Evaluator<'a> {
    pub(super) fn nodes(&self, expr: &'a Expr, context: Context) -> Outcome<Nodes> {
        match expr {
            Expr::Path(path) if is_repeated(expr, context) => {
                let nodes = self.remembered(path)?;
                self.spend(nodes.len()).map(|()| Nodes::from_slice(&nodes))
            }
            Expr::Path(path) => self.follow(self.start(path, context)?, &path.steps),
            Expr::Union(operands) => {
                let mut all = Nodes::new();
                for operand in operands {
                    all.extend(self.nodes(operand, context)?);
                }
                Ok(self.in_order(all))
            }
            Expr::Call(Function::Id, arguments) => self.elements_by_id(&arguments[0], context),
            _ => unreachable!("the parser checks that {expr} is a node set"),
        }
    }

    /// Whether `test` says true of a selected node. It may be asked in any order, and stops the search.
    pub(super) fn any_node(&self, expr: &'a Expr, context: Context, test: Each<'_>) -> Outcome<bool> {
        let Expr::Path(path) = expr else { return try_any(self.nodes(expr, context)?, test) };
        if is_repeated(expr, context) {
            return try_any(self.remembered(path)?.iter(), |&node| self.spend(1).and_then(|()| test(node)));
        }
        match path.steps.split_last() {
            Some((last, before)) if !last.is_positional() => {
                let contexts = self.follow(self.start(path, context)?, before)?;
                self.stream(&contexts, last, &last.predicates, test)
            }
            _ => try_any(self.nodes(expr, context)?, test),
        }
    }

    fn remembered(&self, path: &'a Path) -> Outcome<Rc<Nodes>> {
        let address = std::ptr::from_ref(path).addr();
        if let Some(nodes) = self.absolute.borrow().as_ref().and_then(|known| known.get(&address)) {
            return Ok(nodes.clone());
        }
        let nodes = Rc::new(self.follow(smallvec![NodeId::ROOT], &path.steps)?);
        self.absolute.borrow_mut().get_or_insert_default().insert(address, nodes.clone());
        Ok(nodes)
    }

    #[inline]
    fn start(&self, path: &'a Path, context: Context) -> Outcome<Nodes> {
        match &path.start {
            Start::Root => Ok(smallvec![NodeId::ROOT]),
            Start::Context => Ok(smallvec![context.node]),
            Start::Filter(nodes, predicates) => self.filter(self.nodes(nodes, context)?, predicates),
        }
    }

    fn in_order(&self, mut nodes: Nodes) -> Nodes {
        self.doc.sort(&mut nodes);
        nodes.dedup();
        nodes
    }

    pub(super) fn follow(&self, mut nodes: Nodes, steps: &'a [Step]) -> Outcome<Nodes> {
        // While no context node lies inside another, what lies inside them comes out in order.
        let mut is_flat = false;
        for (index, step) in steps.iter().enumerate() {
            is_flat |= nodes.len() <= 1;
            let mut next = Nodes::new();
            let mut keep = |node| {
                next.push(node);
                Ok(false)
            };
            if step.is_anywhere()
                && let Some(child) =
                    steps.get(index + 1).filter(|next| next.axis == Axis::Child && next.test.named().is_some())
            {
                // `//a[2]` needs only the parents of the `a`s.
                let below = Step { axis: Axis::Descendant, test: child.test.clone(), predicates: Vec::new() };
                self.stream(&nodes, &below, &[], &mut |node| self.doc.parent(node).map_or(Ok(false), &mut keep))?;
                next.dedup();
                (nodes, is_flat) = (self.in_order(next), false);
                continue;
            }
            if !step.is_positional() {
                self.stream(&nodes, step, &step.predicates, &mut keep)?;
            } else if let Some(matcher) = self.doc.matcher(&step.test) {
                for &node in &nodes {
                    let mut found = self.by_position(node, step, matcher)?;
                    if step.axis.is_reverse() {
                        found.reverse();
                    }
                    next.extend(found);
                }
            }
            let is_inward = step.axis.is_downward() || step.axis == Axis::Itself;
            let is_ordered = (is_flat && is_inward) || (nodes.len() == 1 && !step.axis.is_reverse());
            is_flat &= is_inward && !step.axis.is_deep();
            nodes = if is_ordered { next } else { self.in_order(next) };
        }
        Ok(nodes)
    }

    /// Passes on, each once, the nodes of a step whose predicates do not count positions.
    fn stream(&self, contexts: &[NodeId], step: &Step, predicates: &'a [Expr], each: Each<'_>) -> Outcome<bool> {
        let Some(matcher) = self.doc.matcher(&step.test) else { return Ok(false) };
        let mut passing = |node: NodeId| Ok(self.all_hold(predicates, node)? && each(node)?);
        let from = |node, each: Each<'_>| self.candidates(node, step, matcher, predicates, each);
        match (step.axis, contexts) {
            (_, &[only]) | (Axis::Preceding, &[.., only]) => from(only, &mut passing),
            (Axis::Child | Axis::Attribute | Axis::Itself, _) => try_any(contexts, |&node| from(node, &mut passing)),
            (Axis::Descendant | Axis::DescendantAttribute | Axis::DescendantOrSelf, _) => {
                let mut outer = None;
                try_any(contexts, |&node| {
                    let is_covered =
                        !self.doc.kind(node).is_in_tag() && outer.is_some_and(|outer| self.is_inside(node, outer));
                    if !is_covered && !self.doc.kind(node).is_in_tag() {
                        outer = Some(node);
                    }
                    Ok(!is_covered && from(node, &mut passing)?)
                })
            }
            // On the other axes, everything beyond a node that was reached before was reached before too.
            _ => {
                let (mut seen, mut stopped) = (Set::default(), false);
                try_any(contexts, |&node| {
                    self.candidates(node, step, Matcher::ANY, &[], &mut |node| {
                        let is_new = seen.insert(node);
                        stopped = is_new && self.doc.accepts(matcher, node) && passing(node)?;
                        Ok(stopped || !is_new)
                    })?;
                    Ok(stopped)
                })
            }
        }
    }

    /// For a `node` that comes after `outer` in document order.
    fn is_inside(&self, node: NodeId, outer: NodeId) -> bool {
        self.doc.next_outside(outer, NodeId::ROOT).is_none_or(|end| self.doc.compare(node, end).is_lt())
    }

    #[inline]
    fn all_hold(&self, predicates: &'a [Expr], node: NodeId) -> Outcome<bool> {
        Ok(!try_any(predicates, |predicate| Ok(!self.boolean(predicate, node.into())?))?)
    }

    /// The nodes of a step that counts positions, in the order of its axis.
    fn by_position(&self, from: NodeId, step: &'a Step, matcher: Matcher) -> Outcome<Nodes> {
        let (plain, counting) =
            step.predicates.split_at(step.predicates.iter().take_while(|p| !p.is_positional()).count());
        if let (Axis::Child, [], Some((index, from_last))) = (step.axis, plain, fixed_index(&counting[0])) {
            let (found, scanned) = self.doc.nth_child(from, matcher, index, from_last);
            self.spend(4 + scanned)?;
            return self.filter(found.into_iter().collect(), &counting[1..]);
        }
        let (mut nodes, wanted_max) = (Nodes::new(), position_max(&counting[0]));
        self.candidates(from, step, matcher, plain, &mut |node| {
            nodes.extend(self.all_hold(plain, node)?.then_some(node));
            Ok(nodes.len() >= wanted_max)
        })?;
        self.filter(nodes, counting)
    }

    fn filter(&self, mut nodes: Nodes, predicates: &'a [Expr]) -> Outcome<Nodes> {
        for predicate in predicates {
            let (size, mut kept) = (nodes.len(), 0);
            for position in 1..=size {
                let context = Context { node: nodes[position - 1], position, size };
                let holds = match predicate.result_type() {
                    Type::Number => self.number(predicate, context)? == position as f64,
                    _ => self.boolean(predicate, context)?,
                };
                nodes[kept] = context.node;
                kept += usize::from(holds);
            }
            nodes.truncate(kept);
        }
        Ok(nodes)
    }
}

/// An absolute path in a predicate selects the same for every candidate.
pub(super) fn is_repeated(expr: &Expr, context: Context) -> bool {
    matches!(expr, Expr::Path(Path { start: Start::Root, .. })) && context.node != NodeId::ROOT
}

/// For `[3]`, `[last()]`, `[last() - 1]` and their `position() =` forms: the index from 0, and whether from the end.
fn fixed_index(predicate: &Expr) -> Option<(usize, bool)> {
    let whole = |expr: &Expr| match *expr {
        Expr::Number(Number(number)) if number >= 0.0 && number.fract() == 0.0 => Some(number.min(4e9) as usize),
        _ => None,
    };
    match predicate {
        Expr::Call(Function::Last, _) => Some((0, true)),
        Expr::Calculate(Arithmetic::Subtract, pair) if matches!(pair[0], Expr::Call(Function::Last, _)) => {
            Some((whole(&pair[1])?, true))
        }
        Expr::Compare(Comparison::Equal, pair) if matches!(pair[0], Expr::Call(Function::Position, _)) => {
            fixed_index(&pair[1]).filter(|_| pair[1].result_type() == Type::Number)
        }
        _ => Some((whole(predicate)?.checked_sub(1)?, false)),
    }
}

/// The predicate holds at no later position, whatever the number of nodes.
fn position_max(predicate: &Expr) -> usize {
    use Comparison::{Equal, Less, LessOrEqual};
    match (predicate, predicate.as_constant_comparison()) {
        (Expr::Number(bound), _)
        | (_, Some((Expr::Call(Function::Position, _), Equal | Less | LessOrEqual, Expr::Number(bound)))) => {
            bound.0 as usize
        }
        _ => usize::MAX,
    }
}
