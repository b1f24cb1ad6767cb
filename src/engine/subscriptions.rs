//! The subscriptions in force, found by id and by top twig.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use smallvec::SmallVec;

use super::command::{Notify, Subscribe};
use super::fields::FieldSet;
use super::match_index::MatchIndexes;
use super::names;
use crate::collections::{Few, Map, Slab};
use crate::error::{Code, Error, Result, quoted};
use crate::record::{self, Definition, Options, SubscriptionFact};
use crate::twig::{Filter, Tier, TwigId};
use crate::xpath::{Namespaces, Variables};

/// A hash of the templates that its subscriptions share.
pub(super) type FamilyId = std::num::NonZeroU64;

pub(super) struct Subscription {
    pub id: Arc<str>,
    pub pattern: Box<str>,
    pub filter: Filter,
    pub namespaces: Namespaces,
    /// Absent, never empty.
    pub variables: Option<Box<Variables>>,
    pub notify: Notify,
    pub include_xml: bool,
    pub fields: Option<Arc<FieldSet>>,
    pub owner: Option<Box<str>>,
    pub ttl: Option<u32>,
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service lists subscriptions"))]
    pub tier: Tier,
    pub top: TwigId,
    /// If tables can answer it, whether or not they do.
    pub family: Option<FamilyId>,
    /// Orders a command's events.
    pub serial: u64,
    /// Stored documents that it matches.
    pub matching: usize,
    pub emitted: u64,
}

impl Subscription {
    pub fn new(definition: &Subscribe, tier: Tier, top: TwigId, family: Option<FamilyId>) -> Self {
        Self {
            id: definition.id.as_str().into(),
            pattern: definition.pattern.as_str().into(),
            filter: Filter(definition.documents.as_str().into()),
            namespaces: definition.namespaces.clone(),
            variables: (!definition.variables.is_empty()).then(|| definition.variables.clone().into()),
            notify: definition.notify,
            include_xml: definition.include_xml,
            fields: None,
            owner: definition.owner.as_deref().map(Into::into),
            ttl: definition.ttl,
            tier,
            top,
            family,
            serial: 0,
            matching: 0,
            emitted: 0,
        }
    }

    /// The record that it was made.
    pub fn to_stored(&self) -> SubscriptionFact<'_> {
        let definition = Definition {
            pattern: &self.pattern,
            notify: match self.notify {
                Notify::Match => record::Notify::Match,
                Notify::Solutions => record::Notify::Solutions,
                Notify::Nodes => record::Notify::Nodes,
            },
            documents: &self.filter.0,
            namespaces: Cow::Borrowed(&self.namespaces),
            include_xml: self.include_xml,
            owner: self.owner.as_deref(),
            ttl: self.ttl,
        };
        if self.variables.is_none() && self.fields.is_none() {
            return SubscriptionFact::Made(definition);
        }
        SubscriptionFact::MadeWithOptions(definition, serde_json::to_string(&self.options()).expect("options are JSON"))
    }

    fn options(&self) -> Options<Variables> {
        Options {
            variables: self.variables.as_deref().cloned().unwrap_or_default(),
            fields: self.fields.as_ref().map(|set| set.named.clone()).unwrap_or_default(),
            include_text: self.fields.as_ref().is_some_and(|set| set.include_text),
        }
    }

    pub fn definition(&self) -> Subscribe {
        let (documents, namespaces) = (self.filter.0.to_string(), self.namespaces.clone());
        let Options { variables, fields, include_text } = self.options();
        Subscribe {
            notify: self.notify,
            documents,
            namespaces,
            variables,
            include_xml: self.include_xml,
            include_text,
            fields,
            owner: self.owner.as_deref().map(Into::into),
            ttl: self.ttl,
            ..Subscribe::new(&*self.id, &*self.pattern)
        }
    }
}

pub(super) fn definition_from_stored(id: &str, stored: Definition<'_>, options: Options<Variables>) -> Subscribe {
    let Options { variables, fields, include_text } = options;
    Subscribe {
        id: id.into(),
        pattern: stored.pattern.into(),
        notify: match stored.notify {
            record::Notify::Match => Notify::Match,
            record::Notify::Solutions => Notify::Solutions,
            record::Notify::Nodes => Notify::Nodes,
        },
        documents: stored.documents.into(),
        namespaces: stored.namespaces.into_owned(),
        variables,
        include_xml: stored.include_xml,
        include_text,
        fields,
        owner: stored.owner.map(Into::into),
        ttl: stored.ttl,
    }
}

#[derive(Default)]
pub(super) struct Subscriptions {
    pub all: Slab<Subscription>,
    pub by_id: BTreeMap<Arc<str>, u32>,
    /// By [`TwigId::index`].
    by_top: Vec<Few<u32>>,
    next_serial: u64,
    /// Those in use, each with the number of its subscriptions.
    field_sets: Map<Arc<FieldSet>, usize>,
    /// For each subscription with a `ttl`, how often it has been made again.
    pub renewals: BTreeMap<u32, u64>,
    pub match_indexes: MatchIndexes,
    /// Events of all subscriptions, also of those that have ended.
    pub emitted: u64,
    /// The sum of all `matching`.
    pub matching: usize,
}

impl std::ops::Index<u32> for Subscriptions {
    type Output = Subscription;

    fn index(&self, slot: u32) -> &Subscription {
        &self.all[slot]
    }
}

impl Subscriptions {
    pub fn slot(&self, id: &str) -> Result<u32> {
        match self.by_id.get(id) {
            Some(&slot) => Ok(slot),
            None => names::check_subscription_id(id)
                .and(Err(Error::new(Code::NotFound, format!("there is no subscription {}", quoted(id))))),
        }
    }

    pub fn of(&self, top: TwigId) -> SmallVec<[u32; 4]> {
        let mut slots = SmallVec::new();
        self.by_top.get(top.index()).inspect(|subscriptions| subscriptions.append_to(&mut slots));
        slots
    }

    /// Whether the twig is the top of subscriptions to this document.
    pub fn watches(&self, top: TwigId, doc_id: &str) -> bool {
        self.of(top).first().is_some_and(|&slot| self[slot].filter.matches(doc_id))
    }

    #[inline]
    pub fn have_fields(&self) -> bool {
        !self.field_sets.is_empty()
    }

    /// For a subscription that is about to be inserted.
    pub fn share(&mut self, set: FieldSet) -> Arc<FieldSet> {
        let entry = self.field_sets.entry(Arc::new(set));
        let shared = entry.key().clone();
        *entry.or_default() += 1;
        shared
    }

    /// Takes the subscription in, after all others in the order of events.
    pub fn insert(&mut self, mut subscription: Subscription) -> u32 {
        subscription.serial = self.next_serial;
        self.next_serial += 1;
        let (id, top, has_ttl) = (subscription.id.clone(), subscription.top, subscription.ttl.is_some());
        let slot = self.all.insert(subscription);
        self.by_id.insert(id, slot);
        self.renewals.extend(has_ttl.then_some((slot, 0)));
        self.list_under(top, slot);
        slot
    }

    /// Returns the top that it had.
    pub fn set_top(&mut self, slot: u32, top: TwigId) -> TwigId {
        let old = std::mem::replace(&mut self.all[slot].top, top);
        self.by_top[old.index()].remove(slot);
        self.list_under(top, slot);
        old
    }

    fn list_under(&mut self, top: TwigId, slot: u32) {
        self.by_top.resize_with(self.by_top.len().max(top.index() + 1), Few::default);
        self.by_top[top.index()].insert(slot);
    }

    pub fn remove(&mut self, slot: u32) -> Subscription {
        let ended = self.all.remove(slot);
        self.by_id.remove(&ended.id);
        self.renewals.remove(&slot);
        self.match_indexes.forget(slot);
        self.matching -= ended.matching;
        self.by_top[ended.top.index()].remove(slot);
        if let Some(Entry::Occupied(mut users)) = ended.fields.clone().map(|set| self.field_sets.entry(set)) {
            *users.get_mut() -= 1;
            if *users.get() == 0 {
                users.remove();
            }
        }
        ended
    }

    #[inline]
    pub fn count_event(&mut self, slot: u32) {
        self.all[slot].emitted += 1;
        self.emitted += 1;
    }

    #[inline]
    pub fn count_match(&mut self, slot: u32, change: i8) {
        self.all[slot].matching = self.all[slot].matching.strict_add_signed(change.into());
        self.matching = self.matching.strict_add_signed(change.into());
    }
}
