//! Which subscriptions have failed, and on which documents. It is worked out when asked, from the failed twigs.

use std::sync::Arc;

use super::Engine;
use crate::collections::Map;
use crate::twig::{Filter, TwigId};

pub(crate) const FAILURE_REASON: &str = "evaluating the pattern on the document takes too many steps (work_steps_max); \
    simplify the pattern, and subscribe again";

/// The ids of the documents with failures, by the twigs that have failed on them.
#[derive(Default)]
pub(super) struct FailedTwigs(Map<Vec<TwigId>, Vec<Arc<str>>>);

/// The documents on which one subscription has failed.
#[derive(Clone)]
pub(super) struct FailedOn {
    pub count: usize,
    /// The least of their ids.
    pub first: Arc<str>,
}

impl Engine {
    pub(super) fn failed_twigs(&self) -> FailedTwigs {
        let mut failed = FailedTwigs::default();
        for &slot in &self.documents.with_failures {
            let twigs = self.documents.failed_twigs(slot).to_vec();
            failed.0.entry(twigs).or_default().push(self.documents.stored[slot].id.clone());
        }
        failed
    }

    /// A recovery may put a pattern that has failed into a table. If that is dissolved, the pattern must stay failed,
    /// since its subscriber has been told so.
    pub(super) fn carry_failures_over(&mut self, old_top: TwigId, new_top: TwigId) {
        for &slot in &self.documents.with_failures {
            let probes = &mut self.documents.stored[slot].probes;
            if probes.has_failed(&self.graph, old_top) && !probes.has_failed(&self.graph, new_top) {
                probes.failed.push(new_top);
            }
        }
    }

    /// By the slot of the subscription. The graph must be the one that the twigs failed in.
    pub(super) fn failures(&self, FailedTwigs(failed): &FailedTwigs) -> Map<u32, FailedOn> {
        let mut failures = Map::<u32, FailedOn>::default();
        for (twigs, docs) in failed {
            let mut by_filter = Map::default();
            for slot in self.graph.above(twigs).into_iter().flat_map(|top| self.subscriptions.of(top)) {
                let filter = &self.subscriptions[slot].filter;
                let Some(more) = by_filter.entry(filter).or_insert_with(|| within(filter, docs)) else { continue };
                let all = failures.entry(slot).or_insert_with(|| FailedOn { count: 0, first: more.first.clone() });
                all.count += more.count;
                all.first = more.first.clone().min(all.first.clone());
            }
        }
        failures
    }

    /// Of one subscription, without finding all others that share its twigs.
    #[cfg(feature = "service")]
    pub(super) fn failure_of(&self, slot: u32) -> Option<FailedOn> {
        let (subscription, documents) = (&self.subscriptions[slot], &self.documents);
        let own = self.graph.below(subscription.top);
        let has_failed = |&&doc: &&u32| documents.failed_twigs(doc).iter().any(|twig| own.contains(twig));
        let failed = documents.with_failures.iter().filter(has_failed);
        within(&subscription.filter, &failed.map(|&doc| documents.stored[doc].id.clone()).collect::<Vec<_>>())
    }
}

fn within(filter: &Filter, docs: &[Arc<str>]) -> Option<FailedOn> {
    let passing = docs.iter().filter(|doc| filter.matches(doc));
    Some(FailedOn { first: passing.clone().min()?.clone(), count: passing.count() })
}
