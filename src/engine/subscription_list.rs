//! Lists one engine's subscriptions, filtered and sorted.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::{Bound, Range};
use std::sync::Arc;

use memchr::memmem::Finder;
use serde::{Deserialize, Serialize};

use super::failures::{FAILURE_REASON, FailedOn, FailedTwigs};
use super::inspect::Page;
use super::standing::Delivery;
use super::subscription_info::{Failure, Position, Sort, State, SubscriptionInfo};
use super::subscriptions::Subscription;
use super::times::{Moment, time_of};
use super::{Engine, Mandate, Subscribe};
use crate::collections::Map;
use crate::error::Result;
use crate::record::Topic;
use crate::twig::Filter;

const PREFETCHED_AT_ONCE: u32 = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Selection {
    pub page: Page,
    pub sort: Option<Sort>,
    /// With `sort`: the rank of the page's `after`.
    pub after_rank: u64,
    pub state: Option<State>,
    pub only_webhooks: bool,
    /// Only these.
    pub ids: Option<Vec<Arc<str>>>,
}

impl From<Page> for Selection {
    fn from(page: Page) -> Self {
        Self { page, sort: None, after_rank: 0, state: None, only_webhooks: false, ids: None }
    }
}

impl Selection {
    /// The page begins after this.
    pub fn start(&self) -> Option<Position<&str>> {
        self.page.after.as_deref().map(|id| Position { rank: Reverse(self.after_rank), id })
    }
}

/// What a list needs beside the patterns. A deputy makes the list, and has neither documents nor notes.
pub(crate) struct Briefing {
    failed: FailedTwigs,
    /// As JSON. Only for a list by lag.
    deliveries: BTreeMap<Arc<str>, Arc<str>>,
}

struct Lister<'a> {
    engine: &'a Engine,
    failures: Map<u32, FailedOn>,
    deliveries: &'a BTreeMap<Arc<str>, Arc<str>>,
}

impl Engine {
    pub(crate) fn briefing(&self, sort: Option<Sort>) -> Briefing {
        let deliveries = self.notes.0.get(&Topic::Delivery).filter(|_| sort == Some(Sort::Lag));
        Briefing { failed: self.failed_twigs(), deliveries: deliveries.cloned().unwrap_or_default() }
    }

    /// With the secrets of their webhooks, and without their deliveries.
    pub(crate) fn list_subscriptions(&self, wanted: &Selection, briefing: &Briefing) -> Vec<SubscriptionInfo> {
        let lister = self.lister(briefing);
        lister.select(wanted).into_iter().map(|(_, slot)| self.describe(slot, lister.failures.get(&slot))).collect()
    }

    /// Only the positions that [`Self::list_subscriptions`] would give.
    pub(crate) fn shortlist(&self, wanted: &Selection, briefing: &Briefing) -> Vec<Position> {
        let selected = self.lister(briefing).select(wanted).into_iter();
        selected
            .map(|(position, slot)| Position { rank: position.rank, id: self.subscriptions[slot].id.clone() })
            .collect()
    }

    pub(crate) fn describe_subscription(&self, id: &str, mandate: &Mandate) -> Result<SubscriptionInfo> {
        let slot = self.subscriptions.slot(id)?;
        mandate.check_readable(&self.subscriptions[slot])?;
        Ok(self.describe(slot, self.failure_of(slot).as_ref()))
    }

    pub(crate) fn add_deliveries(&self, subscriptions: &mut [SubscriptionInfo]) {
        for info in subscriptions.iter_mut().filter(|info| info.definition.webhook.is_some()) {
            let delivery = self.notes.read::<Delivery>(Topic::Delivery, &info.definition.id);
            info.delivery = delivery.map(|delivery| Delivery { revision: None, ..delivery });
        }
    }

    fn describe(&self, slot: u32, failed: Option<&FailedOn>) -> SubscriptionInfo {
        let subscription = &self.subscriptions[slot];
        let webhook = self.subscriptions.hooks.get(&subscription.id).map(|hook| hook.webhook.clone().into());
        let failure =
            |on: &FailedOn| Failure { documents: on.count, doc: on.first.clone(), reason: FAILURE_REASON.into() };
        SubscriptionInfo {
            definition: Subscribe { webhook, ..subscription.definition() },
            tier: subscription.tier,
            state: state_of(subscription, failed),
            matching: subscription.matching.get(),
            emitted: subscription.emitted.get(),
            last_match: time_of(subscription.last_match.get() as i64).map(Moment),
            cost: self.cost_of(slot),
            failure: failed.map(failure),
            delivery: None,
            lag_seconds: None,
        }
    }

    fn lister<'a>(&'a self, briefing: &'a Briefing) -> Lister<'a> {
        Lister { engine: self, failures: self.failures(&briefing.failed), deliveries: &briefing.deliveries }
    }
}

impl<'a> Lister<'a> {
    /// In order, with their slots.
    fn select(&self, wanted: &Selection) -> Vec<(Position<&'a str>, u32)> {
        let (subscriptions, page) = (&*self.engine.subscriptions, &wanted.page);
        let (finder, is_unconfined) = (Finder::new(&page.search), page.documents == Filter::ALL);
        let is_found = |text: &str| finder.find(text.as_bytes()).is_some();
        let is_wanted = |&slot: &u32| {
            let it = &subscriptions[slot];
            wanted.state.is_none_or(|state| state_of(it, self.failures.get(&slot)) == state)
                && (page.owned_by.is_empty()
                    || it.owner.as_deref().is_some_and(|name| name.starts_with(&page.owned_by)))
                && (is_unconfined || page.documents.covers(&it.filter))
                && (page.search.is_empty() || is_found(&it.id) || is_found(&it.pattern))
        };
        let slot_of = |id: &Arc<str>| subscriptions.by_id.get(id).copied();
        if let Some(ids) = &wanted.ids {
            return self.first_of(ids.iter().filter_map(slot_of), is_wanted, wanted);
        }
        if wanted.only_webhooks {
            return self.first_of(subscriptions.hooks.keys().filter_map(slot_of), is_wanted, wanted);
        }
        if wanted.sort.is_none()
            && let Some(slots) = self.walk_by_id(page, is_wanted)
        {
            return slots.into_iter().map(|slot| (self.position_of(slot, None), slot)).collect();
        }
        let slots = subscriptions.all.iter().map(|(slot, _)| slot);
        let prefetch = |&slot: &u32| {
            if !page.search.is_empty() && slot % PREFETCHED_AT_ONCE == 0 {
                self.prefetch_texts(slot..slot + PREFETCHED_AT_ONCE);
            }
        };
        self.first_of(slots.inspect(prefetch), is_wanted, wanted)
    }

    /// Each id and pattern is an allocation of its own. This has their cache misses overlap, where a search would wait
    /// for each in turn.
    fn prefetch_texts(&self, slots: Range<u32>) {
        let subscriptions = slots.filter_map(|slot| self.engine.subscriptions.all.get(slot));
        let texts = subscriptions.flat_map(|it| [it.id.as_bytes(), it.pattern.as_bytes()]);
        let ends = texts.flat_map(|text| [text.first(), text.last()]).flatten();
        std::hint::black_box(ends.fold(0, |bits, byte| bits | byte));
    }

    /// `None` if few are wanted. The order of ids jumps about in memory, so it is then quicker to scan all slots.
    fn walk_by_id(&self, page: &Page, is_wanted: impl Fn(&u32) -> bool) -> Option<Vec<u32>> {
        let subscriptions = &*self.engine.subscriptions;
        let from = page.after.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        let mut onward = subscriptions.by_id.range::<str, _>((from, Bound::Unbounded)).map(|(_, &slot)| slot);
        let looks_max = page.limit.saturating_add(subscriptions.all.len() / 16);
        let found: Vec<_> = onward.by_ref().take(looks_max).filter(is_wanted).take(page.limit).collect();
        (found.len() == page.limit || onward.next().is_none()).then_some(found)
    }

    fn first_of(
        &self,
        slots: impl Iterator<Item = u32>,
        is_wanted: impl Fn(&u32) -> bool,
        wanted: &Selection,
    ) -> Vec<(Position<&'a str>, u32)> {
        let (start, mut best) = (wanted.start(), BinaryHeap::new());
        for slot in slots.filter(is_wanted) {
            let entry = (self.position_of(slot, wanted.sort), slot);
            if start.as_ref().is_some_and(|start| entry.0 <= *start) {
                continue;
            }
            if best.len() < wanted.page.limit {
                best.push(entry);
            } else if let Some(mut last) = best.peek_mut().filter(|last| entry < **last) {
                *last = entry;
            }
        }
        best.into_sorted_vec()
    }

    fn position_of(&self, slot: u32, sort: Option<Sort>) -> Position<&'a str> {
        let Subscription { id, emitted, matching, last_match, .. } = &self.engine.subscriptions[slot];
        let rank = match sort {
            None => 0,
            Some(Sort::Emitted) => emitted.get(),
            Some(Sort::Matching) => matching.get(),
            Some(Sort::Cost) => self.engine.cost_of(slot),
            Some(Sort::LastMatch) => last_match.get(),
            Some(Sort::Lag) => {
                let delivery = self.deliveries.get(id).and_then(|json| serde_json::from_str::<Delivery>(json).ok());
                delivery.map_or(0, |delivery| delivery.rank())
            }
        };
        Position { rank: Reverse(rank), id }
    }
}

fn state_of(subscription: &Subscription, failed: Option<&FailedOn>) -> State {
    if failed.is_some() {
        State::Failed
    } else if subscription.matching.get() > 0 {
        State::Matching
    } else if subscription.last_match.get() > 0 {
        State::Idle
    } else {
        State::NeverMatched
    }
}
