//! `subscribe` and `unsubscribe`.

use super::command::{Notify, Subscribe};
use super::emit::Emission;
use super::reply::{Outcome, Reply};
use super::subscriptions::Subscription;
use super::{Engine, names};
use crate::error::{Result, refuse};
use crate::probe::Motion;
use crate::twig::{self, Filter, Goal};
use crate::xpath::{self, Dialect};

impl Engine {
    pub(super) fn subscribe(&mut self, wanted: &Subscribe) -> Result<Outcome> {
        names::check_subscription_id(&wanted.id)?;
        names::check_filter(&wanted.documents)?;
        wanted
            .owner
            .as_deref()
            .map(names::check_subscription_id)
            .transpose()
            .map_err(|error| error.within("`owner`"))?;
        if wanted.include_xml && wanted.notify != Notify::Nodes {
            refuse!(BadRequest, "`include_xml` needs `\"notify\": \"nodes\"`: other events list no nodes");
        }
        if wanted.ttl == Some(0) {
            refuse!(BadRequest, "`ttl` is at least 1 second");
        }
        let limits = &self.settings.limits;
        let parsed = xpath::parse(&wanted.pattern, Dialect::pattern(&wanted.namespaces), limits)?;
        let filter = Filter(wanted.documents.as_str().into());
        let compiled = twig::compile(&parsed.expr, goal_of(wanted.notify), filter)?;
        let (tier, old) = (compiled.tier, self.subscriptions.by_id.get(&*wanted.id).copied());
        let reply = |renewed| Reply::Subscribed { tier, warnings: parsed.warnings, renewed };
        let owner = wanted.owner.as_deref().map(Box::from).or_else(|| self.subscriptions[old?].owner.clone());
        let is_unchanged =
            |&slot: &u32| Subscribe { owner: wanted.owner.clone(), ..self.subscriptions[slot].definition() } == *wanted;
        if let Some(slot) = old.filter(is_unchanged) {
            self.subscriptions.all[slot].owner = owner;
            self.subscriptions.renewals.entry(slot).and_modify(|count| *count += 1);
            return Ok(reply(wanted.ttl.is_some()).into());
        }
        if old.is_none() && self.subscriptions.all.len() >= limits.subscriptions_max {
            refuse!(TooLarge, "there are {} subscriptions already (subscriptions_max)", limits.subscriptions_max);
        }
        // The new twigs come before the old ones go, so that what they share is not computed again.
        let Self { settings, graph, documents, work, scratch, .. } = self;
        let top = graph
            .acquire(compiled.shape, &mut |graph, change| documents.follow(settings, graph, work, scratch, change));
        old.into_iter().for_each(|slot| self.end_subscription(slot));
        let slot = self.subscriptions.insert(Subscription { owner, ..Subscription::new(wanted, tier, top) });
        let emission = self.present_matches(slot, |_| true);
        emission.count_in(&mut self.subscriptions);
        Ok(Outcome { reply: reply(false), events: emission.events })
    }

    /// For each document in the order of ids, the event that tells a newcomer how the subscription stands there.
    pub(super) fn present_matches(&mut self, slot: u32, mut is_wanted: impl FnMut(&str) -> bool) -> Emission {
        let (subscription, mut emission) = (&self.subscriptions[slot], Emission::default());
        let (top, documents) = (subscription.top, &mut self.documents);
        let mut slots = documents.that_may_hold(&self.graph, top, Some(&subscription.filter));
        slots.extend(
            documents.with_failures.iter().filter(|&&slot| subscription.filter.matches(&documents.stored[slot].id)),
        );
        let mut matches: Vec<_> = slots.into_iter().map(|slot| &documents.stored[slot]).collect();
        matches.retain(|stored| stored.view(&self.graph, &self.settings).has_news(top));
        matches.sort_unstable_by_key(|stored| &stored.id);
        matches.dedup_by_key(|stored| &stored.id);
        for stored in matches.into_iter().filter(|stored| is_wanted(&stored.id)) {
            let view = stored.view(&self.graph, &self.settings);
            let nodes = view.whole_selection(top, Motion::Entered);
            view.emit(slot, subscription, &view.whole_transition(top, Motion::Entered, &nodes), &mut emission);
        }
        emission
    }

    pub(super) fn unsubscribe(&mut self, id: &str) -> Result<()> {
        self.subscriptions.slot(id).map(|slot| self.end_subscription(slot))
    }

    fn end_subscription(&mut self, slot: u32) {
        let Self { settings, graph, documents, subscriptions, work, scratch, .. } = self;
        let top = subscriptions.remove(slot).top;
        graph.release(top, &mut |graph, change| documents.follow(settings, graph, work, scratch, change));
    }
}

pub(super) fn goal_of(notify: Notify) -> Goal {
    match notify {
        Notify::Match => Goal::Truth,
        Notify::Solutions => Goal::Solutions,
        Notify::Nodes => Goal::Nodes,
    }
}
