//! `subscribe` and `unsubscribe`.

use super::command::{Notify, Subscribe};
use super::emit::Emission;
use super::event::EventKind;
use super::fields::FieldSet;
use super::reply::Subscribed;
use super::subscriptions::Subscription;
use super::{Engine, names};
use crate::edit::Rules;
use crate::error::{Result, refuse};
use crate::limits::Limits;
use crate::probe::Motion;
use crate::record::SubscriptionFact;
use crate::twig::{self, Compiled, Filter, Goal};
use crate::xpath::{Dialect, slips};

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
        let parsed = (rules.parse)(&self.pattern, Dialect::checked(&self.namespaces, &self.variables)?, limits)?;
        let mut warnings = parsed.warnings;
        slips(&parsed.expr, &mut warnings);
        let mut compiled = twig::compile(parsed.expr, goal_of(self.notify), Filter(self.documents.as_str().into()))?;
        compiled.warnings.splice(..0, warnings);
        Ok(compiled)
    }

    /// For a subscription that has compiled.
    pub(super) fn field_set(&self, limits: &Limits) -> Result<Option<FieldSet>> {
        let dialect = Dialect { variables: &self.variables, ..Dialect::pattern(&self.namespaces) };
        FieldSet::new(&self.fields, self.include_text, dialect, limits)
    }
}

impl Engine {
    /// Starts or changes a subscription. Its events are for the documents that match already. Making the same
    /// subscription again changes nothing, and emits nothing.
    ///
    /// # Errors
    /// [`Code::BadPattern`](crate::Code::BadPattern) with the place, an id or filter that is not valid, or a limit.
    pub fn subscribe(&mut self, wanted: &Subscribe) -> Result<Subscribed> {
        let limits = &self.settings.limits;
        let mut compiled = wanted.compile(&self.settings.rules, limits)?;
        let (fields, mut warnings) = (wanted.field_set(limits)?, std::mem::take(&mut compiled.warnings));
        warnings.extend(fields.iter().flat_map(FieldSet::warnings));
        let mut reply = Subscribed { tier: compiled.tier, warnings, renewed: false, events: Vec::new() };
        let old = self.subscriptions.by_id.get(&*wanted.id).copied();
        let owner = wanted.owner.as_deref().map(Box::from).or_else(|| self.subscriptions[old?].owner.clone());
        let is_unchanged =
            |&slot: &u32| Subscribe { owner: wanted.owner.clone(), ..self.subscriptions[slot].definition() } == *wanted;
        if let Some(slot) = old.filter(is_unchanged) {
            if self.subscriptions[slot].owner != owner {
                self.log.subscription(&wanted.id, SubscriptionFact::Owned(owner.as_deref()));
                self.subscriptions.all[slot].owner = owner;
            }
            self.subscriptions.renewals.entry(slot).and_modify(|count| *count += 1);
            return Ok(Subscribed { renewed: wanted.ttl.is_some(), ..reply });
        }
        if old.is_none() && self.subscriptions.all.len() >= limits.subscriptions_max {
            refuse!(TooLarge, "there are {} subscriptions already (subscriptions_max)", limits.subscriptions_max);
        }
        let slot = self.install(wanted, compiled, fields, old);
        self.subscriptions.all[slot].owner = owner;
        self.log.subscription(&wanted.id, self.subscriptions[slot].to_stored());
        let documents = self.documents_with_news(slot);
        let emission = self.present_matches(slot, &documents);
        emission.count_in(&mut self.subscriptions);
        reply.events = emission.events;
        for event in &reply.events {
            if event.kind == EventKind::Failed {
                self.log.failures(&self.documents.stored[self.documents.by_id[&event.doc]]);
            }
            self.log.told(std::slice::from_ref(event));
        }
        Ok(reply)
    }

    /// Puts the subscription in force, in place of `old`, which has its id.
    pub(super) fn install(
        &mut self,
        definition: &Subscribe,
        compiled: Compiled,
        fields: Option<FieldSet>,
        old: Option<u32>,
    ) -> u32 {
        // The new twigs come before the old ones go, so that what they share is not computed again.
        let (tier, (top, family)) = (compiled.tier, self.acquire_top(compiled));
        if let Some(old) = old {
            self.end_subscription(old);
        }
        let mut subscription = Subscription::new(definition, tier, top, family);
        subscription.fields = fields.map(|mut set| {
            set.surroundings = set.outside_reads().map(|reads| self.graph.surroundings.acquire(reads));
            self.subscriptions.share(set)
        });
        let slot = self.subscriptions.insert(subscription);
        self.join_family(slot);
        slot
    }

    /// In the order of ids, the documents that the subscription matches or has failed on.
    pub(super) fn documents_with_news(&mut self, slot: u32) -> Vec<u32> {
        let (Subscription { top, filter, .. }, documents) = (&self.subscriptions[slot], &mut self.documents);
        let mut found = documents.that_may_hold(&self.graph, *top, Some(filter));
        found.extend(documents.with_failures.iter().filter(|&&doc| filter.matches(&documents.stored[doc].id)));
        found.retain(|&doc| self.has_news(slot, doc));
        found.sort_unstable_by_key(|&doc| &self.documents.stored[doc].id);
        found.dedup();
        found
    }

    /// For a document within the subscription's filter.
    pub(super) fn has_news(&self, slot: u32, doc: u32) -> bool {
        self.documents.stored[doc].view(&self.graph, &self.settings).answer(self.subscriptions[slot].top) != Some(0)
    }

    /// For each of the documents, the event that tells a newcomer how the subscription stands there.
    pub(super) fn present_matches(&self, slot: u32, documents: &[u32]) -> Emission {
        let (subscription @ &Subscription { top, .. }, mut emission) = (&self.subscriptions[slot], Emission::default());
        for &doc in documents {
            let view = self.documents.stored[doc].view(&self.graph, &self.settings);
            let nodes = view.whole_selection(top, Motion::Entered);
            view.emit(slot, subscription, &view.whole_transition(top, Motion::Entered, &nodes), &mut emission);
        }
        emission
    }

    /// Ends a subscription. That emits nothing.
    ///
    /// # Errors
    /// [`Code::NotFound`](crate::Code::NotFound).
    pub fn unsubscribe(&mut self, id: &str) -> Result<()> {
        self.end_subscription(self.subscriptions.slot(id)?);
        self.log.subscription(id, SubscriptionFact::Ended);
        Ok(())
    }

    fn end_subscription(&mut self, slot: u32) {
        self.leave_family(slot);
        let Subscription { top, fields, .. } = self.subscriptions.remove(slot);
        if let Some(surroundings) = fields.and_then(|set| set.surroundings) {
            self.graph.surroundings.release(surroundings);
        }
        self.release(top);
    }
}

pub(super) fn goal_of(notify: Notify) -> Goal {
    match notify {
        Notify::Match => Goal::Truth,
        Notify::Solutions => Goal::Solutions,
        Notify::Nodes => Goal::Nodes,
    }
}
