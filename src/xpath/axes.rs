//! The candidates of one step from one node: by walking its axis, or from an index where that reads less.

use std::iter::successors;

use super::ast::{Axis, Expr, Path, Start, Step};
use super::eval::{Evaluator, Nodes, Outcome, try_any};
use super::item::Item;
use super::operators::Comparison;
use super::solutions::as_downward_path;
use crate::tree::{Matcher, NodeId, NodeTest, ValueKey, WIDE};

/// A subtree is walked this far before the rest is taken from a name list.
const WALK_MAX: usize = 2048;
/// So few candidates are cheaper to check than any subtree is to size up.
const HANDFUL: usize = 8;

/// Receives nodes in the order of the axis, and says true to stop.
pub(super) type Each<'f> = &'f mut dyn FnMut(NodeId) -> Outcome<bool>;

impl<'a> Evaluator<'a> {
    /// Passes on a superset of the step's nodes that satisfy `predicates`, all of which pass its test.
    /// Says whether `each` stopped it.
    pub(super) fn candidates(
        &self,
        from: NodeId,
        step: &Step,
        matcher: Matcher,
        predicates: &'a [Expr],
        each: Each<'_>,
    ) -> Outcome<bool> {
        let doc = self.doc;
        let in_tag = doc.kind(from).is_in_tag();
        let is_content = |&node: &NodeId| !doc.kind(node).is_in_tag();
        let next = |&node: &NodeId| doc.next_sibling(node).filter(|_| !in_tag);
        let previous = |&node: &NodeId| doc.previous_sibling(node).filter(|_| !in_tag);
        match step.axis {
            Axis::Child if doc.width_up_to_wide(from) <= WIDE => self.scan(doc.children(from), matcher, each),
            Axis::Child => {
                let count_max = doc.indexed_count_bound(from, matcher) / 4;
                let keyed = self.by_key(from, step, matcher, predicates, count_max)?;
                match keyed.map(Nodes::into_vec).or_else(|| doc.indexed_children(from, matcher)) {
                    Some(nodes) => self.scan(nodes, matcher, each),
                    None => self.scan(doc.children(from), matcher, each),
                }
            }
            Axis::Attribute => self.scan(doc.attributes(from), matcher, each),
            Axis::Descendant | Axis::DescendantAttribute => self.below(from, step, matcher, predicates, each),
            Axis::DescendantOrSelf => {
                Ok(self.scan([from], matcher, each)? || self.below(from, step, matcher, predicates, each)?)
            }
            Axis::Itself => self.scan([from], matcher, each),
            Axis::Parent => self.scan(doc.parent(from), matcher, each),
            Axis::Ancestor => self.scan(doc.ancestors(from), matcher, each),
            Axis::AncestorOrSelf => self.scan(doc.ancestors_or_self(from), matcher, each),
            Axis::FollowingSibling => self.scan(successors(next(&from), next), matcher, each),
            Axis::PrecedingSibling => self.scan(successors(previous(&from), previous), matcher, each),
            Axis::Following => {
                let after =
                    successors(doc.next_outside(from, NodeId::ROOT), |&node| doc.next_in_order(node, NodeId::ROOT));
                self.scan(after.filter(is_content), matcher, each)
            }
            Axis::Preceding => {
                let mut ancestors = doc.ancestors(from).peekable();
                let before = successors(doc.previous_in_order(from), |&node| doc.previous_in_order(node));
                self.scan(before.filter(|node| ancestors.next_if_eq(node).is_none()).filter(is_content), matcher, each)
            }
        }
    }

    #[inline]
    fn scan(&self, nodes: impl IntoIterator<Item = NodeId>, matcher: Matcher, each: Each<'_>) -> Outcome<bool> {
        try_any(nodes, |node| {
            self.spend(1)?;
            Ok(self.doc.accepts(matcher, node) && each(node)?)
        })
    }

    fn below(
        &self,
        top: NodeId,
        step: &Step,
        matcher: Matcher,
        predicates: &'a [Expr],
        each: Each<'_>,
    ) -> Outcome<bool> {
        let doc = self.doc;
        let walk = |limit: usize, each: Each<'_>| match step.axis {
            Axis::DescendantAttribute => self.scan(doc.subtree(top).skip(1).take(limit), matcher, each),
            _ => self.scan(doc.descendants(top).take(limit), matcher, each),
        };
        if doc.is_small() {
            return walk(usize::MAX, each);
        }
        let is_whole = doc.parent(top).is_none_or(|parent| parent == NodeId::ROOT);
        let count_max = if is_whole { doc.count_bound(matcher) / 4 } else { 0 };
        if let Some(nodes) = self.by_key(top, step, matcher, predicates, count_max)? {
            return self.scan(nodes, matcher, each);
        }
        if step.test.named().is_none() {
            return walk(usize::MAX, each);
        }
        let mut walked = 0usize;
        // After an edit a list must first be merged, so it is used for small subtrees only once walking has cost as much.
        let count = doc.count_bound(matcher);
        if !is_whole && count > HANDFUL && self.walked.get() < count + WALK_MAX {
            let visited = std::cell::Cell::new(0);
            let nodes = doc.subtree(top).skip(1).take(WALK_MAX).inspect(|_| visited.update(|count| count + 1));
            let mut counted = |node| {
                walked += 1;
                each(node)
            };
            let stopped = self.scan(nodes, matcher, &mut counted)?;
            self.walked.update(|before| before + visited.get());
            if stopped || visited.get() < WALK_MAX {
                return Ok(stopped);
            }
        }
        let mut outcome = Ok(false);
        doc.each_listed(top, matcher, |node| {
            match walked.checked_sub(1) {
                Some(left) => walked = left,
                None => outcome = self.spend(1).and_then(|()| each(node)),
            }
            matches!(outcome, Ok(false))
        });
        outcome
    }

    /// If a predicate demands a value that few nodes have: the nodes of the step that are, or hold, one of those.
    fn by_key(
        &self,
        from: NodeId,
        step: &Step,
        matcher: Matcher,
        predicates: &'a [Expr],
        count_max: usize,
    ) -> Outcome<Option<Nodes>> {
        let doc = self.doc;
        let mut fewest: Option<Nodes> = None;
        each_key(&step.test, predicates, &mut |test, wanted| {
            let count_max = fewest.as_ref().map_or(count_max.max(HANDFUL), |fewest| fewest.len());
            if count_max > 1
                && let Some(key) = self.key_of(wanted)
            {
                let holders =
                    doc.matcher(test).map_or(Some(Nodes::new()), |matcher| doc.with_value(matcher, key, count_max));
                fewest = holders.or(fewest.take());
            }
        });
        let Some(holders) = fewest else { return Ok(None) };
        let mut found = Nodes::new();
        for holder in holders {
            let (kept, mut reached) = (found.len(), false);
            for node in doc.ancestors_or_self(holder) {
                if node == from {
                    reached = true;
                    break;
                }
                if doc.accepts(matcher, node) && (step.axis != Axis::Child || doc.parent(node) == Some(from)) {
                    found.push(node);
                }
            }
            if !reached {
                found.truncate(kept);
            }
        }
        // Holders that share a hash or have mixed content are extra work of at most `count_max`.
        self.spend(count_max.min(HANDFUL) + found.len())?;
        doc.sort(&mut found);
        found.dedup();
        Ok(Some(found))
    }

    /// `wanted` is the same for every candidate. `None` unless it is one string or number.
    fn key_of(&self, wanted: &'a Expr) -> Option<ValueKey> {
        match wanted {
            Expr::Literal(text) => Some(ValueKey::of_text(text)),
            Expr::Number(number) => Some(ValueKey::of_number(number.0)),
            _ => match &self.values(wanted, NodeId::ROOT.into()).ok()?[..] {
                [Item::Text(text) | Item::Untyped(text)] => Some(ValueKey::of_text(text)),
                [Item::Number(number)] => Some(ValueKey::of_number(*number)),
                _ => None,
            },
        }
    }
}

/// Each test and value of which a node that satisfies the predicates must be, or hold, an instance.
fn each_key<'a>(own: &NodeTest, predicates: &'a [Expr], each: &mut dyn FnMut(&NodeTest, &'a Expr)) {
    for predicate in predicates {
        if let Expr::And(operands) = predicate {
            each_key(own, operands, each);
        } else if let Some(steps) = as_downward_path(predicate) {
            steps.iter().for_each(|step| each_key(&step.test, &step.predicates, each));
        } else if let Some((subject, Comparison::Equal, wanted)) = predicate.as_comparison_with(is_fixed)
            && let Some(steps) = as_downward_path(subject)
            && let test = steps.last().map_or(own, |step| &step.test)
            && test.valued().is_some()
        {
            each(test, wanted);
        }
    }
}

/// A constant, a variable, or a plain path from a variable: `for $a in //a return //b[@id = $a/@ref]` is a join.
fn is_fixed(expr: &Expr) -> bool {
    match expr {
        Expr::Path(Path { start: Start::Filter(start, predicates), steps }) => {
            is_fixed(start) && predicates.is_empty() && steps.iter().all(|step| step.predicates.is_empty())
        }
        _ => expr.is_constant() || matches!(expr, Expr::Variable(..)),
    }
}
