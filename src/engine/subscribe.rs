//! `subscribe` and `unsubscribe`.

use super::command::{Notify, Subscribe};
use super::duty::Duty;
use super::emit::Emission;
use super::event::{Event, EventKind};
use super::fields::FieldSet;
use super::mandate::{Mandate, Shortage};
use super::reply::Subscribed;
use super::settings::EngineSettings;
use super::subscriptions::Subscription;
use super::sweep::Owing;
use super::times::DURATION_MAX;
use super::{Engine, names};
use crate::collections::Set;
use crate::edit::Rules;
use crate::error::{Result, refuse};
use crate::limits::Limits;
use crate::probe::Motion;
use crate::record::SubscriptionFact;
use crate::twig::{self, Compiled, Filter, Goal, TwigId};
use crate::xpath::{Dialect, Timing, slips};

impl Subscribe {
    /// Makes every check that does not depend on what an engine holds.
    pub(crate) fn compile(&self, rules: &Rules, limits: &Limits) -> Result<Compiled> {
        names::check_subscription_id(&self.id)?;
        names::check_filter(&self.documents)?;
        if let Some(owner) = &self.owner {
            names::check_subscription_id(owner).map_err(|error| error.within("`owner`"))?;
        }
        let of_nodes = [
            ("include_xml", self.include_xml),
            ("include_text", self.include_text),
            ("fields", !self.fields.is_empty()),
        ];
        if let Some((option, _)) = of_nodes.iter().find(|(_, is_set)| *is_set && self.notify != Notify::Nodes) {
            refuse!(BadRequest, "`{option}` needs `\"notify\": \"nodes\"`: other events list no nodes");
        }
        if self.ttl == Some(0) {
            refuse!(BadRequest, "`ttl` is at least 1 second");
        }
        let delays = [("for", self.held_for), ("keep_for", self.keep_for), ("dampen", self.dampen)];
        if let Some((option, _)) = delays.iter().find(|(_, delay)| *delay > Some(DURATION_MAX)) {
            refuse!(BadRequest, "`{option}` is ten years at most");
        }
        let dialect = Dialect::checked(&self.namespaces, &self.variables)?.timed(Timing::Live);
        let parsed = (rules.parse)(&self.pattern, dialect, limits)?;
        let mut warnings = parsed.warnings;
        slips(&parsed.expr, &mut warnings);
        let mut compiled = twig::compile(parsed.expr, goal_of(self.notify), Filter(self.documents.as_str().into()))?;
        compiled.warnings.splice(..0, warnings);
        Ok(compiled)
    }

    pub(super) fn prepare(&self, rules: &Rules, limits: &Limits) -> Result<Prepared> {
        Ok(Prepared { compiled: self.compile(rules, limits)?, fields: self.field_set(limits)? })
    }

    /// For a subscription that has compiled.
    pub(super) fn field_set(&self, limits: &Limits) -> Result<Option<FieldSet>> {
        let dialect =
            Dialect { variables: &self.variables, timing: Timing::Live, ..Dialect::pattern(&self.namespaces) };
        FieldSet::new(&self.fields, self.include_text, dialect, limits)
    }
}

/// A subscription that has passed every check that does not depend on what an engine holds.
pub(crate) struct Prepared {
    compiled: Compiled,
    fields: Option<FieldSet>,
}

impl EngineSettings {
    pub fn prepare(&self, wanted: &Subscribe) -> Result<Prepared> {
        wanted.prepare(&self.rules, &self.limits)
    }
}

impl Engine {
    /// Starts or changes a subscription. Its events are for the documents that match already. Making the same
    /// subscription again changes nothing, and emits nothing.
    ///
    /// # Errors
    /// [`Code::BadPattern`](crate::Code::BadPattern) with the place, an id or filter that is not valid, or a limit.
    pub fn subscribe(&mut self, wanted: &Subscribe) -> Result<Subscribed> {
        if wanted.webhook.is_some() {
            refuse!(BadRequest, "only a service calls a `webhook`; `twigwatch watch --exec` acts without one");
        }
        self.subscribe_under(wanted, self.settings.prepare(wanted), &Mandate::default())
    }

    /// With a host, the reply has only those events that the host has not taken.
    pub(crate) fn subscribe_under(
        &mut self,
        wanted: &Subscribe,
        prepared: Result<Prepared>,
        mandate: &Mandate,
    ) -> Result<Subscribed> {
        let old = self.subscriptions.by_id.get(&*wanted.id).copied();
        let old_birth = old.map(|slot| self.subscriptions.birth_of(slot));
        // Otherwise this very request has made it, and was cut short.
        if mandate.stamp == 0 || old_birth != Some(mandate.stamp) {
            old.map(|slot| mandate.check_owner(&self.subscriptions[slot])).transpose()?;
            mandate.check_existence(old.is_some())?;
            mandate.check_undoing(old_birth)?;
        }
        let is_unchanged = |&slot: &u32| {
            let (owner, webhook) = (wanted.owner.clone(), wanted.webhook.clone());
            Subscribe { owner, webhook, ..self.subscriptions[slot].definition() } == *wanted
        };
        let unchanged = old.filter(is_unchanged);
        let mut prepared = match prepared {
            Err(_) if unchanged.is_some() => wanted.prepare(&self.settings.rules, &Limits::for_stored_patterns())?,
            prepared => prepared?,
        };
        let mut warnings = std::mem::take(&mut prepared.compiled.warnings);
        warnings.extend(prepared.fields.iter().flat_map(FieldSet::warnings));
        let reply = Subscribed { tier: prepared.compiled.tier, warnings, renewed: false, events: Vec::new() };
        let owner = match (&wanted.owner, old) {
            (Some(owner), _) => Some(owner.as_str().into()),
            (None, Some(old)) => self.subscriptions[old].owner.clone(),
            (None, None) => mandate.name.as_deref().map(Into::into),
        };
        if let Some(slot) = unchanged {
            if self.subscriptions[slot].owner != owner {
                self.log.subscription(&wanted.id, SubscriptionFact::Owned(owner.as_deref()));
                self.subscriptions.change().set_owner(slot, owner);
            }
            let (webhook, old) = (wanted.webhook.as_deref(), self.subscriptions.hooks.get(&*wanted.id));
            // A renewal must not undo a 410, or cut a back-off short.
            if wanted.ttl.is_none() || webhook != old.map(|hook| &hook.webhook) {
                self.set_webhook(&wanted.id, webhook, mandate);
            }
            self.renew(slot, mandate.stamp);
            return Ok(Subscribed { renewed: wanted.ttl.is_some(), ..reply });
        }
        if old.is_none() {
            self.check_room_for_subscription(mandate)?;
        }
        if let Some(shortage) = mandate.shortage {
            return Err(shortage.refusal());
        }
        let (slot, old_top) = self.install(wanted, prepared, owner, old)?;
        self.log.subscription(&wanted.id, self.subscriptions[slot].to_stored());
        if self.settings.partitions.is_some() {
            self.subscriptions.change().set_birth(slot, mandate.stamp);
            self.log.subscription(&wanted.id, SubscriptionFact::Born(mandate.stamp));
        }
        self.set_webhook(&wanted.id, wanted.webhook.as_deref(), mandate);
        self.sweep(Duty::Tell(slot), Owing::AllBut(Set::default()), |engine| {
            engine.tell_failures_at_once(slot);
            engine.documents_with_news(slot)
        });
        old_top.into_iter().for_each(|top| self.release(top));
        self.join_family(slot);
        // Last, so that the time that all this has taken does not count against its `ttl`.
        self.renew(slot, mandate.stamp);
        Ok(Subscribed { events: std::mem::take(&mut self.harvest.events), ..reply })
    }

    fn check_room_for_subscription(&self, mandate: &Mandate) -> Result<()> {
        let count_max = self.settings.limits.subscriptions_max;
        if self.subscriptions.all.len() >= count_max {
            refuse!(TooLarge, "there are {count_max} subscriptions already (subscriptions_max)");
        }
        if let Some((name, count_max)) = mandate.name.as_ref().zip(mandate.subscriptions_max)
            && self.subscriptions.owned_by(name) >= count_max
        {
            refuse!(TooLarge, "the token has {count_max} subscriptions already (its quota subscriptions_max)");
        }
        Ok(())
    }

    /// If the subscription has a `ttl`, notes which request has started its time.
    pub(super) fn renew(&mut self, slot: u32, stamp: u64) {
        if self.subscriptions.renewals.get(&slot).is_some_and(|&known| known != stamp) {
            self.subscriptions.change().renewals.insert(slot, stamp);
            self.log.subscription(&self.subscriptions[slot].id, SubscriptionFact::Renewed(stamp));
        }
    }

    /// Puts the subscription in force, in place of `old`, which has its id. Returns its slot, and the old one's top.
    /// The caller releases that, and has the new one join its family.
    pub(super) fn install(
        &mut self,
        definition: &Subscribe,
        Prepared { compiled, fields }: Prepared,
        owner: Option<Box<str>>,
        old: Option<u32>,
    ) -> Result<(u32, Option<TwigId>)> {
        // The new twigs come before the old ones go, so that what they share is not computed again.
        let tier = compiled.tier;
        let (top, family) = self.acquire_top(compiled).map_err(|_| Shortage::Memory.refusal())?;
        let old_top = old.map(|old| self.take_out(old));
        let mut subscription = Subscription::new(definition, tier, top, family);
        subscription.owner = owner;
        subscription.fields = fields.map(|mut set| {
            set.surroundings = set.outside_reads().map(|reads| self.graph.change().surroundings.acquire(reads));
            self.subscriptions.change().share(set)
        });
        let slot = self.subscriptions.change().insert(subscription);
        if self.settings.keeps_activity {
            self.subscriptions.change().costs.join(&self.graph, top, slot);
        }
        Ok((slot, old_top))
    }

    /// In the order of ids, the documents that the subscription matches or has failed on.
    pub(super) fn documents_with_news(&mut self, slot: u32) -> Vec<u32> {
        let (top, filter) = (self.subscriptions[slot].top, self.subscriptions[slot].filter.clone());
        let (mut found, documents) = (self.that_may_hold(top, None, &filter), &self.documents);
        found.extend(documents.with_failures.iter().filter(|&&doc| filter.matches(&documents.stored[doc].id)));
        found.retain(|&doc| self.has_news(slot, doc));
        found.sort_unstable_by_key(|&doc| &documents.stored[doc].id);
        found.dedup();
        found
    }

    /// For a document within the subscription's filter.
    pub(super) fn has_news(&self, slot: u32, doc: u32) -> bool {
        let (subscription, stored) = (&self.subscriptions[slot], &self.documents.stored[doc]);
        match self.timers.hold_of(&stored.id, subscription) {
            Some(hold) => hold.told > 0,
            None => stored.view(&self.graph, &self.settings, self.now).answer(subscription.top) != Some(0),
        }
    }

    /// As [`Self::present_match`], but without what is held back.
    pub(super) fn told_match(&self, slot: u32, doc: u32) -> Vec<Event> {
        let (subscription, stored) = (&self.subscriptions[slot], &self.documents.stored[doc]);
        let Some(hold) = self.timers.hold_of(&stored.id, subscription) else {
            return self.present_match(slot, doc).events;
        };
        let view = stored.view(&self.graph, &self.settings, self.now);
        let selected = view.probes.selected(&self.graph, subscription.top);
        view.pacer(&self.subscriptions).as_told(hold, &selected).into_iter().collect()
    }

    /// The event that tells a newcomer how the subscription stands on a document, if there is anything to tell.
    fn present_match(&self, slot: u32, doc: u32) -> Emission {
        let (subscription @ &Subscription { top, .. }, mut emission) = (&self.subscriptions[slot], Emission::default());
        let view = self.documents.stored[doc].view(&self.graph, &self.settings, self.now);
        if subscription.filter.matches(view.id) {
            let nodes = view.whole_selection(top, Motion::Entered);
            view.emit(slot, subscription, &view.whole_transition(top, Motion::Entered, &nodes), &mut emission);
        }
        emission
    }

    pub(super) fn tell(&mut self, slot: u32, doc: u32) {
        let mut emission = self.present_match(slot, doc);
        if emission.events.iter().any(|event| event.kind == EventKind::Failed) {
            self.log.failures(&self.documents.stored[doc]);
        }
        self.log.told(&emission.events);
        self.pace(doc, &mut emission);
        self.count(&emission);
        self.harvest.events.extend(emission.events);
    }

    /// A host stores the subscription before its sweep has ended. Its failures must be stored with it: a recovery
    /// evaluates without a limit whatever is not known to have failed.
    fn tell_failures_at_once(&mut self, slot: u32) {
        let (top, documents) = (self.subscriptions[slot].top, &self.documents);
        let Some(sweep) = &mut self.sweep else { return };
        let mut failed: Vec<_> = documents.with_failures.iter().copied().collect();
        failed.retain(|&doc| documents.stored[doc].probes.has_failed(&self.graph, top) && sweep.owing.take(doc));
        failed.sort_unstable_by_key(|&doc| &documents.stored[doc].id);
        failed.into_iter().for_each(|doc| self.tell(slot, doc));
    }

    /// Ends a subscription. That emits nothing.
    ///
    /// # Errors
    /// [`Code::NotFound`](crate::Code::NotFound).
    pub fn unsubscribe(&mut self, id: &str) -> Result<()> {
        self.unsubscribe_under(id, &Mandate::default())
    }

    pub(crate) fn unsubscribe_under(&mut self, id: &str, mandate: &Mandate) -> Result<()> {
        let slot = self.subscriptions.slot(id)?;
        mandate.check_owner(&self.subscriptions[slot])?;
        mandate.check_existence(true)?;
        mandate.check_undoing(Some(self.subscriptions.birth_of(slot)))?;
        if mandate.unless_renewed_since.is_some_and(|stamp| self.subscriptions.renewals.get(&slot) != Some(&stamp)) {
            refuse!(VersionConflict, "the subscription has been renewed meanwhile");
        }
        let top = self.take_out(slot);
        self.release(top);
        // Last, so that it is stored with the reply: a command that a crash cuts short can then be run again.
        self.set_webhook(id, None, mandate);
        self.log.subscription(id, SubscriptionFact::Ended);
        Ok(())
    }

    /// The caller releases the top that this returns.
    fn take_out(&mut self, slot: u32) -> TwigId {
        self.leave_family(slot);
        self.match_indexes.forget(slot);
        let Subscription { top, fields, .. } = self.subscriptions.change().remove(slot);
        if self.settings.keeps_activity {
            self.subscriptions.change().costs.leave(&self.graph, top, slot);
            self.parts.forget(slot);
        }
        if let Some(surroundings) = fields.and_then(|set| set.surroundings) {
            self.graph.change().surroundings.release(surroundings);
        }
        top
    }
}

pub(super) fn goal_of(notify: Notify) -> Goal {
    match notify {
        Notify::Match => Goal::Truth,
        Notify::Solutions => Goal::Solutions,
        Notify::Nodes => Goal::Nodes,
    }
}
