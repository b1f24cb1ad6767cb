//! One page of a subscription's matches, at a cost that follows the page's length.
//!
//! Where many documents match, a walk in the order of ids soon fills a page. Where it does not, the subscription gets
//! an index of its matches, which its events then keep current.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;

use super::Engine;
use super::duty::Duty;
use super::event::Event;
use super::inspect::{MatchPage, Page};
use super::pacer::{Holds, Pacer};
use super::sweep::Owing;
use crate::error::{Result, refuse};
use crate::twig::Filter;
use crate::xpath::Clock;

/// A walk gives up after so many documents for each match that the page can hold.
const VISITS_PER_MATCH: usize = 16;
/// Few subscriptions are read at a time, and an index for each would take as much memory as their probes.
const INDEXES_MAX: usize = 64;

impl Engine {
    /// The events that would tell a newcomer how the subscription stands. `begin` is called at the moment for which
    /// they hold.
    pub(crate) fn list_matches(&mut self, id: &str, page: &Page, begin: impl FnOnce()) -> Result<MatchPage> {
        let slot = self.subscriptions.slot(id)?;
        let documents = self.documents_of_page(slot, page);
        let ids: Vec<_> = documents.iter().map(|&doc| self.documents.stored[doc].id.clone()).collect();
        let gone = self.matches_on_gone(slot, page);
        begin();
        self.sweep(Duty::List(slot), Owing::Only(documents.iter().copied().collect()), |_| documents);
        let mut matches = std::mem::take(&mut self.harvest.listed);
        (self.harvest.listed_bytes, self.giving_up) = (0, None);
        matches.sort_by(|a, b| a.doc.cmp(&b.doc));
        // If the sweep has stopped short, writes may have had later documents visited before it.
        matches.truncate(matches.iter().zip(&ids).take_while(|(event, id)| event.doc == **id).count());
        if matches.is_empty() && !ids.is_empty() {
            refuse!(Busy, "the matches are changing too fast; retry shortly");
        }
        let cut_after = matches.last().filter(|_| matches.len() < ids.len()).map(|last| last.doc.clone());
        // Beyond the end of a page that is full or cut short, stored documents may be missing.
        let end =
            matches.last().filter(|_| cut_after.is_some() || ids.len() == page.limit).map(|last| last.doc.clone());
        matches.extend(gone.into_iter().filter(|event| end.as_ref().is_none_or(|end| event.doc < *end)));
        matches.sort_by(|a, b| a.doc.cmp(&b.doc));
        matches.iter_mut().for_each(|event| event.time = None);
        Ok(MatchPage { matches, cursor: 0, cut_after })
    }

    /// On documents that have been removed, while `keep_for` or `dampen` holds that back.
    fn matches_on_gone(&self, slot: u32, page: &Page) -> Vec<Event> {
        let (subscriptions, limits) = (&*self.subscriptions, &self.settings.limits);
        if subscriptions[slot].pace().is_none() {
            return Vec::new();
        }
        let as_told = |id| {
            let pacer = Pacer { subscriptions, limits, id, doc: None, clock: Clock::default() };
            pacer.as_told(self.timers.hold_of(id, &subscriptions[slot])?, &[])
        };
        let ids = in_order(&self.timers.gone, &page.documents, page).filter(|id| page.has_document(id));
        ids.filter_map(as_told).take(page.limit).collect()
    }

    fn documents_of_page(&mut self, slot: u32, page: &Page) -> Vec<u32> {
        let Some(filter) = self.subscriptions[slot].filter.intersection(&page.documents) else { return Vec::new() };
        if !self.match_indexes.0.contains_key(&slot) {
            if let Some(documents) = self.page_by_walking(slot, &filter, page) {
                return documents;
            }
            self.index_matches(slot);
        }
        let indexed = in_order(&self.match_indexes.0[&slot], &filter, page);
        let stored = indexed.filter(|id| page.has_document(id)).filter_map(|id| self.documents.by_id.get(id).copied());
        stored.filter(|&doc| self.has_news(slot, doc)).take(page.limit).collect()
    }

    /// `None` if too few of the documents match.
    fn page_by_walking(&self, slot: u32, filter: &Filter, page: &Page) -> Option<Vec<u32>> {
        let mut documents = self.documents.under(filter, page.after.as_deref());
        let is_on_page = |&doc: &u32| {
            let id = &self.documents.stored[doc].id;
            filter.matches(id) && page.has_document(id) && self.has_news(slot, doc)
        };
        let visited = documents.by_ref().take(page.limit.saturating_mul(VISITS_PER_MATCH));
        let found: Vec<_> = visited.filter(is_on_page).take(page.limit).collect();
        (found.len() == page.limit || documents.next().is_none()).then_some(found)
    }

    fn index_matches(&mut self, slot: u32) {
        let has_none = self.subscriptions[slot].matching.get() == 0 && self.documents.with_failures.is_empty();
        let documents = if has_none { Vec::new() } else { self.documents_with_news(slot) };
        let mut ids: BTreeSet<_> = documents.into_iter().map(|doc| self.documents.stored[doc].id.clone()).collect();
        let subscription = &self.subscriptions[slot];
        if subscription.pace().is_some() {
            let is_told = |holds: &Holds| holds.get(&subscription.serial).is_some_and(|(_, hold)| hold.told > 0);
            ids.extend(self.timers.due.sorted().into_iter().filter(|it| is_told(it.2)).map(|(id, ..)| id.clone()));
        }
        let indexes = &mut self.match_indexes.0;
        if indexes.len() == INDEXES_MAX {
            indexes.clear();
        }
        indexes.insert(slot, ids);
    }
}

/// Beyond the page before, the ids that start as the filter does.
fn in_order<'a>(ids: &'a BTreeSet<Arc<str>>, filter: &'a Filter, page: &Page) -> impl Iterator<Item = &'a Arc<str>> {
    let (start, _) = filter.fixed_start();
    let from = page.after.as_deref().filter(|&after| after >= start).map_or(Bound::Included(start), Bound::Excluded);
    ids.range::<str, _>((from, Bound::Unbounded)).take_while(move |id| id.starts_with(start))
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::engine::{EventKind, Notify, Put, Remove, Subscribe};
    use crate::limits::Limits;

    fn all_pages(engine: &mut Engine, id: &str, mut page: Page) -> Vec<Event> {
        let mut events = Vec::new();
        loop {
            let found = engine.list_matches(id, &page, || {}).unwrap().matches;
            assert!(found.len() <= page.limit);
            page.after = found.last().map(|event| event.doc.to_string());
            let is_last = found.len() < page.limit;
            events.extend(found);
            if is_last {
                return events;
            }
        }
    }

    #[test]
    fn pages_add_up_to_what_a_new_subscriber_hears() {
        const PATTERNS: [&str; 4] = ["/r[n > 10]", "/r[n > 96]", "/r[n > 100]", "//b[count(following::b) = 9999]"];
        let (mut indexed, mut failures) = (0, 0);
        for seed in 0..4 {
            let mut rng = Rng::with_seed(seed);
            let mut engine = Engine::new(Default::default(), Limits { work_steps_max: 1000, ..Limits::default() });
            let filter = |rng: &mut Rng| [">", ">", "b.>", "*.d7"][rng.usize(..4)];
            let draw = |rng: &mut Rng, id: &str| {
                let notify = [Notify::Match, Notify::Nodes][rng.usize(..2)];
                Subscribe { documents: filter(rng).into(), ..Subscribe::new(id, PATTERNS[rng.usize(..4)]) }
                    .notify(notify)
            };
            let mut subscriptions: Vec<_> = (0..8).map(|number| draw(&mut rng, &format!("s{number}"))).collect();
            subscriptions.iter().for_each(|subscribe| drop(engine.subscribe(subscribe).unwrap()));
            for _ in 0..3000 {
                let (doc, chosen) = (format!("{}.d{}", rng.char('a'..='c'), rng.u8(..70)), rng.usize(..8));
                let filling = if rng.u8(..100) == 0 { "<b/>".repeat(600) } else { String::new() };
                let mut put = Put::new(&doc, format!("<r><n>{}</n>{filling}</r>", rng.u8(..100)));
                (put.keep, put.conditions.dry_run) = (rng.u8(..10) > 0, rng.u8(..10) == 0);
                match rng.u8(..100) {
                    0 => {
                        subscriptions[chosen] = draw(&mut rng, &format!("s{chosen}"));
                        engine.subscribe(&subscriptions[chosen]).unwrap();
                    }
                    1..10 => drop(engine.remove(&Remove::new(&doc))),
                    10..20 => {
                        let (documents, search) = (Filter(filter(&mut rng).into()), ["", "", "1"][rng.usize(..3)]);
                        let page = Page { limit: rng.usize(1..4), documents, search: search.into(), ..Page::ALL };
                        let id = subscriptions[chosen].id.clone();
                        let newcomer = Subscribe { id: "new".into(), ..subscriptions[chosen].clone() };
                        let mut heard = engine.subscribe(&newcomer).unwrap().events;
                        engine.unsubscribe("new").unwrap();
                        heard.retain(|event| page.has_document(&event.doc));
                        heard.iter_mut().for_each(|event| event.subscription = id.as_str().into());
                        assert_eq!(all_pages(&mut engine, &id, page), heard, "seed {seed}");
                        indexed += engine.match_indexes.0.len();
                        failures += heard.iter().filter(|event| event.kind == EventKind::Failed).count();
                    }
                    _ => drop(engine.put(&put).unwrap()),
                }
            }
        }
        assert!(indexed > 0 && failures > 0, "{indexed} indexes, {failures} failures");
    }

    #[test]
    fn only_rare_matches_get_an_index_and_the_indexes_are_bounded() {
        let mut engine = Engine::default();
        for number in 0..1000 {
            engine.put(&Put::new(format!("d{number}"), format!("<n>{number}</n>"))).unwrap();
        }
        let mut indexes_after = |id: &str, pattern: &str| {
            engine.subscribe(&Subscribe::new(id, pattern)).unwrap();
            all_pages(&mut engine, id, Page { limit: 5, ..Page::ALL });
            engine.match_indexes.0.values().map(BTreeSet::len).collect::<Vec<_>>()
        };
        assert!(indexes_after("common", "/n[. mod 2 = 0]").is_empty());
        assert_eq!(indexes_after("rare", "/n[. mod 100 = 0]"), [10]);
        for number in 0..2 * INDEXES_MAX {
            assert!(indexes_after(&format!("s{number}"), &format!("/n[. = {number}]")).len() <= INDEXES_MAX);
        }
    }
}
