//! The weight that one twig gives one node.

use super::Tracker;
use crate::tree::{Document, NodeId};
use crate::twig::{Link, NodeValue, Purpose, Subject, Term, TwigId};
use crate::xpath::{Evaluator, Exhausted, SOLUTIONS_CAP};

/// A node, with as much of its value as has been read.
pub(super) struct Spot<'a> {
    pub doc: &'a Document,
    pub node: NodeId,
    pub value: NodeValue<'a>,
}

impl<'a> Spot<'a> {
    #[inline]
    pub fn new(doc: &'a Document, node: NodeId) -> Self {
        Self { doc, node, value: NodeValue::new(doc, node) }
    }
}

impl Tracker<'_> {
    /// For a node that passes the twig's test, and whose edges are up to date.
    #[inline]
    pub(super) fn weigh(&mut self, spot: &mut Spot<'_>, id: TwigId) -> u64 {
        self.scratch.work.twigs_weighed += 1;
        let twig = self.setting.graph.twig(id);
        let weight = self.product(spot, id, &twig.terms);
        if twig.is_scored { weight } else { weight.min(SOLUTIONS_CAP) }
    }

    #[inline]
    fn product(&mut self, spot: &mut Spot<'_>, id: TwigId, terms: &[Term<Link>]) -> u64 {
        let mut weight = 1u64;
        for term in terms {
            match self.factor(spot, id, term) {
                0 => return 0,
                factor => weight = weight.saturating_mul(factor),
            }
        }
        weight
    }

    fn factor(&mut self, spot: &mut Spot<'_>, id: TwigId, term: &Term<Link>) -> u64 {
        let (store, node) = (&self.probes.store, spot.node);
        match term {
            Term::Branch(link) => match link.purpose {
                Purpose::Filter | Purpose::Spine => (store.get(node, link.edge) >= link.at_least).into(),
                Purpose::Factor | Purpose::Relay => store.get(node, link.edge),
                Purpose::Tally => store.tally(node, link.edge, link.at_least),
            },
            Term::Value(test) => test.accepts(&mut spot.value).into(),
            Term::Score(direction) => direction.score(spot.value.number()),
            Term::First => nth_alike(spot.doc, &self.setting.graph.test_of(id).subject, node, 0)
                .is_none_or(|first| first == node)
                .into(),
            Term::Not(terms) => (self.product(spot, id, terms) == 0).into(),
            Term::Any(choices) => choices.iter().any(|terms| self.product(spot, id, terms) > 0).into(),
            Term::Select(_) => 1,
            // The evaluator cannot work on a subtree that has no place yet.
            Term::Residual(_) if self.is_unplaced => {
                self.mark_for_recheck(node);
                0
            }
            Term::Residual(residual) => {
                let weight = self.evaluate(spot.doc, id, |evaluator| match residual.counts {
                    true => evaluator.solutions(&residual.expr, node),
                    false => evaluator.holds(&residual.expr, node).map(u64::from),
                });
                weight.unwrap_or(0)
            }
        }
    }

    /// Runs the evaluator on the twig's account. `None` if the twig has failed, now or earlier.
    pub(super) fn evaluate<'d, T>(
        &mut self,
        doc: &'d Document,
        id: TwigId,
        run: impl FnOnce(&Evaluator<'d>) -> Result<T, Exhausted>,
    ) -> Option<T> {
        if self.probes.failed.contains(&id) {
            return None;
        }
        self.scratch.work.evaluations += 1;
        if self.on_trial.is_some_and(|twigs| !twigs.contains(&id)) {
            return run(&Evaluator::new(doc, u64::MAX)).ok();
        }
        let left = self.scratch.steps_left.entry(id).or_insert_with(|| Evaluator::budget(doc, self.setting.steps_max));
        let evaluator = Evaluator::new(doc, *left);
        let result = run(&evaluator).ok();
        *left = evaluator.steps_left();
        if result.is_none() {
            self.probes.failed.push(id);
        }
        result
    }
}

/// Among the node and its siblings, the one at `index` of those that pass the test.
pub(super) fn nth_alike(doc: &Document, subject: &Subject, node: NodeId, index: usize) -> Option<NodeId> {
    let Subject::Node(test) = subject else { return None };
    doc.nth_child(doc.parent(node)?, doc.matcher(test)?, index, false).0
}
