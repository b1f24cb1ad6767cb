//! Enters a twig in the lists through which a node finds it, and takes it out again.

use smallvec::{SmallVec, smallvec};

use super::dependents::{ANY_CHANGE, Use};
use super::dispatch::Read;
use super::graph::{Graph, GraphChange, GraphChanges, Reading, TwigCounts};
use super::ids::{Key, TwigId};
use super::term::{Link, Purpose, Subject, Term};
use super::triggers::Trigger;
use crate::xpath::Reads;

impl Graph {
    /// How the twig uses each of its edges.
    fn uses(&self, id: TwigId) -> SmallVec<[(Key, Use); 4]> {
        let twig = self.twig(id);
        let mut triggers = SmallVec::<[_; 4]>::new();
        for trigger in self.triggers(id).iter().flatten() {
            if let Trigger::Edge(link) = trigger {
                triggers.push((link.edge, link.at_least));
            }
        }
        triggers.sort_unstable();
        let to_use = |link: Link| {
            let threshold = if matches!(link.purpose, Purpose::Filter | Purpose::Spine | Purpose::Listing) {
                link.at_least
            } else {
                ANY_CHANGE
            };
            (
                link.edge,
                Use {
                    test: twig.test,
                    is_trigger: triggers.binary_search(&(link.edge, link.at_least)).is_ok(),
                    threshold,
                    twig: id,
                },
            )
        };
        let mut uses = SmallVec::new();
        twig.each_link(|link| uses.push(to_use(link)));
        uses
    }

    /// Enters the twig in, or takes it out of, every list through which a node finds it.
    pub(super) fn register(&mut self, id: TwigId, present: bool) -> GraphChanges {
        self.revision += 1;
        if let Some(member) = self.twig(id).member().cloned() {
            if !present {
                return smallvec![GraphChange::MemberLeft(id, self.tables.remove(id.into()))];
            }
            self.tables.add(self.twig(id).test.into(), id.into(), member);
            return smallvec![GraphChange::Added(id)];
        }
        let mut changes = GraphChanges::from_iter((!present).then_some(GraphChange::Left(id)));
        for (edge, own) in self.uses(id) {
            let mut dependents = std::mem::take(&mut self.twigs[edge.twig().0].dependents[edge.slot() as usize]);
            let (had_test, was_unread) = (dependents.has_test(own.test), dependents.is_empty());
            let uses_of =
                |other| self.uses(other).into_iter().filter(|found| found.0 == edge).map(|found| found.1).collect();
            if present {
                dependents.insert(own, uses_of)
            } else {
                dependents.remove(own)
            }
            if had_test != dependents.has_test(own.test) {
                let reading = Reading { edge, test: own.test, is_only: was_unread || dependents.is_empty() };
                changes.push(if present { GraphChange::Widened(reading) } else { GraphChange::Narrowed(reading) });
            }
            self.twigs[edge.twig().0].dependents[edge.slot() as usize] = dependents;
        }
        self.register_with_test(id, present);
        self.register_reads(id, present);
        changes.extend(present.then_some(GraphChange::Added(id)));
        changes
    }

    fn register_with_test(&mut self, id: TwigId, present: bool) {
        let twig = &self.twigs[id.0];
        let triggers = twig.terms.get(twig.trigger as usize).and_then(|term| self.triggers_of(term));
        let (test, change) = (self.dispatch.get_mut(twig.test), if present { 1 } else { -1 });
        let mut is_woken_by_values = triggers.is_some();
        match triggers {
            None if twig.terms.is_empty() && matches!(test.subject, Subject::Node(_)) => {
                test.bare = present.then_some(id)
            }
            None => test.untriggered.set(id, present),
            Some((_, triggers)) => triggers.iter().for_each(|trigger| match trigger {
                Trigger::Value(value) => test.set_value_trigger(value, id, present),
                Trigger::Edge(_) => is_woken_by_values = false,
            }),
        }
        if twig.reads_content && !is_woken_by_values {
            test.reading_content.set(id, present);
        }
        let asks_first = twig.terms.contains(&Term::First);
        test.asking_first = test.asking_first.strict_add_signed(change * i32::from(asks_first));
        test.spine = test.spine.strict_add_signed(change * i32::from(twig.is_spine));
        let TwigCounts { reading_content, spine, global, asking_first } = &mut self.counts;
        for (count, has) in [
            (reading_content, twig.reads_content),
            (spine, twig.is_spine),
            (global, twig.global().is_some()),
            (asking_first, asks_first),
        ] {
            *count = count.strict_add_signed(change as isize * isize::from(has));
        }
    }

    fn register_reads(&mut self, id: TwigId, present: bool) {
        let Some(reads) = self.twig(id).global().map(|global| Reads::of(&global.expr).list) else { return };
        let of_presence = reads.iter().filter(|read| read.reads_presence()).map(|read| (&read.test, Read::Presence));
        let of_value = reads.iter().filter(|read| read.reads_value).map(|read| (&read.test, Read::Value));
        for (test, read) in of_presence.chain(of_value) {
            let subject = Subject::Node(test.clone());
            let test = if present { self.dispatch.acquire(subject) } else { self.dispatch.find(&subject) };
            self.dispatch.get_mut(test).readers[read as usize].set(id, present);
            if !present {
                self.dispatch.release(test);
            }
        }
    }
}
