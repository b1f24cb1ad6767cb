//! `subscribe` and `unsubscribe`.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::command::{Notify, Subscribe};
use super::events::Emission;
use super::reply::{Outcome, Reply};
use super::{Documents, Engine, Rules, Stored, names};
use crate::collections::{Few, Slab};
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::probe::{Motion, Scratch, Tracker};
use crate::twig::{self, Dependents, Filter, Goal, Graph, GraphChange, Tier, TwigId};
use crate::xpath::{self, Dialect, Namespaces};

pub(super) struct Subscription {
    pub id: Arc<str>,
    pub pattern: Box<str>,
    pub filter: Filter,
    pub namespaces: Namespaces,
    pub notify: Notify,
    pub include_xml: bool,
    pub owner: Option<Box<str>>,
    pub ttl: Option<u32>,
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service lists subscriptions"))]
    pub tier: Tier,
    pub top: TwigId,
    /// Orders a command's events.
    pub serial: u64,
    /// Stored documents that it matches.
    pub matching: usize,
    pub emitted: u64,
}

impl Subscription {
    pub fn definition(&self) -> Subscribe {
        let (documents, namespaces) = (self.filter.0.to_string(), self.namespaces.clone());
        Subscribe {
            notify: self.notify,
            documents,
            namespaces,
            include_xml: self.include_xml,
            owner: self.owner.as_deref().map(Into::into),
            ttl: self.ttl,
            ..Subscribe::new(&*self.id, &*self.pattern)
        }
    }
}

#[derive(Default)]
pub(super) struct Subscriptions {
    pub all: Slab<Subscription>,
    pub by_id: BTreeMap<Arc<str>, u32>,
    /// By [`TwigId::index`].
    by_top: Vec<Few<u32>>,
    next_serial: u64,
    /// For each subscription with a `ttl`, how often it has been made again.
    pub renewals: BTreeMap<u32, u64>,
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
    pub fn count(&mut self, emission: &Emission) {
        for &(slot, change) in &emission.tallies {
            self.all[slot].emitted += 1;
            self.emitted += 1;
            self.count_match(slot, change);
        }
    }

    #[inline]
    pub fn count_match(&mut self, slot: u32, change: i8) {
        self.all[slot].matching = self.all[slot].matching.strict_add_signed(change.into());
        self.matching = self.matching.strict_add_signed(change.into());
    }
}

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
        let limits = &self.rules.limits;
        let parsed = xpath::parse(&wanted.pattern, Dialect::pattern(&wanted.namespaces), limits)?;
        let filter = Filter(wanted.documents.as_str().into());
        let compiled = twig::compile(&parsed.expr, goal_of(wanted.notify), filter.clone())?;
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
        let (rules, documents, scratch) = (&self.rules, &mut self.documents, &mut self.scratch);
        let top =
            self.graph.acquire(compiled.shape, &mut |graph, change| documents.follow(rules, graph, scratch, change));
        old.into_iter().for_each(|slot| self.end_subscription(slot));
        let (id, subscriptions) = (Arc::<str>::from(&*wanted.id), &mut self.subscriptions);
        let slot = subscriptions.all.insert(Subscription {
            id: id.clone(),
            pattern: wanted.pattern.as_str().into(),
            filter,
            namespaces: wanted.namespaces.clone(),
            notify: wanted.notify,
            include_xml: wanted.include_xml,
            owner,
            ttl: wanted.ttl,
            tier,
            top,
            serial: subscriptions.next_serial,
            matching: 0,
            emitted: 0,
        });
        subscriptions.next_serial += 1;
        subscriptions.by_id.insert(id, slot);
        subscriptions.renewals.extend(wanted.ttl.map(|_| (slot, 0)));
        subscriptions.by_top.resize_with(subscriptions.by_top.len().max(top.index() + 1), Few::default);
        subscriptions.by_top[top.index()].insert(slot);
        let emission = self.present_matches(slot, |_| true);
        self.subscriptions.count(&emission);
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
        let stands = |stored: &Stored| {
            stored.scene(&self.graph, &self.rules).extent(top) > 0 || stored.probes.has_failed(&self.graph, top)
        };
        let mut matches: Vec<_> =
            slots.into_iter().map(|slot| &documents.stored[slot]).filter(|stored| stands(stored)).collect();
        matches.sort_unstable_by_key(|stored| &stored.id);
        matches.dedup_by_key(|stored| &stored.id);
        for stored in matches.into_iter().filter(|stored| is_wanted(&stored.id)) {
            let scene = stored.scene(&self.graph, &self.rules);
            let nodes = scene.whole_selection(top, Motion::Entered);
            scene.emit(slot, subscription, &scene.whole_turn(top, Motion::Entered, &nodes), &mut emission);
        }
        emission
    }

    pub(super) fn unsubscribe(&mut self, id: &str) -> Result<()> {
        self.subscriptions.slot(id).map(|slot| self.end_subscription(slot))
    }

    fn end_subscription(&mut self, slot: u32) {
        let ended = self.subscriptions.all.remove(slot);
        self.subscriptions.by_id.remove(&ended.id);
        self.subscriptions.renewals.remove(&slot);
        self.subscriptions.matching -= ended.matching;
        self.subscriptions.by_top[ended.top.index()].remove(slot);
        let (rules, documents, scratch) = (&self.rules, &mut self.documents, &mut self.scratch);
        self.graph.release(ended.top, &mut |graph, change| documents.follow(rules, graph, scratch, change));
    }
}

impl Documents {
    /// Has the probes of every document that a change of the graph concerns follow it.
    fn follow(&mut self, rules: &Rules, graph: &Graph, scratch: &mut Scratch, change: GraphChange) {
        let (twig, test) = match change {
            GraphChange::Added(twig) | GraphChange::Leaving(twig) => (twig, graph.twig(twig).test),
            GraphChange::Widened(edge, test) | GraphChange::Narrowed(edge, test) => (edge.twig(), test),
        };
        if self.stored.is_empty()
            || (graph.test_of(twig).bare == Some(twig)
                && matches!(change, GraphChange::Added(_) | GraphChange::Leaving(_)))
        {
            return;
        }
        // PathMatch keeps a descendant edge everywhere, whoever reads it.
        let is_everywhere = matches!(change, GraphChange::Widened(edge, _) | GraphChange::Narrowed(edge, _) if rules.strategy.keeps_between(edge));
        let is_first_or_last = match change {
            GraphChange::Widened(edge, _) => matches!(graph.dependents(edge), Dependents::One(..)),
            GraphChange::Narrowed(edge, _) => graph.dependents(edge).is_empty(),
            _ => true,
        };
        if is_everywhere && !is_first_or_last {
            return;
        }
        let filter = graph.dispatch.get(test).subject.filter().filter(|_| !is_everywhere);
        let mut slots = self.that_may_hold(graph, twig, filter);
        if matches!(change, GraphChange::Leaving(_)) {
            slots.extend(&self.with_failures);
        }
        for slot in slots {
            let Stored { id, doc, probes, .. } = &mut self.stored[slot];
            let failed_before = probes.failed.len();
            Tracker::new(rules.setting(graph, id), probes, scratch).follow(doc, change);
            if probes.failed.len() > failed_before {
                self.note_failures(slot);
            } else if failed_before > 0 && probes.failed.is_empty() {
                self.with_failures.remove(&slot);
            }
        }
    }
}

pub(super) fn goal_of(notify: Notify) -> Goal {
    match notify {
        Notify::Match => Goal::Truth,
        Notify::Solutions => Goal::Solutions,
        Notify::Nodes => Goal::Nodes,
    }
}
