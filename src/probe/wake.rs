//! Which twigs to weigh on a node. Each list may hold too many, never too few.
//!
//! There are always two ways to find them: from the graph (who uses this edge?) and from the node (who is awake
//! here?). Either can be a million long, so the shorter is taken.

use super::lookup::Lookup;
use super::marks::{Marks, Reason};
use super::weigh::Candidate;
use crate::twig::{ANY_CHANGE, Dependents, Key, Slot, TestId, TwigId};

impl Lookup<'_> {
    /// The twigs whose weight on the node its marks can have changed.
    #[inline]
    pub(super) fn affected(
        &self,
        candidate: &mut Candidate<'_>,
        tests: &[TestId],
        marks: &Marks,
        out: &mut Vec<TwigId>,
    ) {
        let mut is_complete = true;
        for &(reason, old) in marks {
            is_complete &= match reason {
                Reason::RENAMED => false,
                Reason::ALARM => true,
                Reason::TEXT | Reason::RECHECK => self.affected_by_content(candidate, tests, true, out),
                Reason::MARKUP => self.affected_by_content(candidate, tests, false, out),
                Reason(edge) => self.affected_by_edge(candidate, tests, Key(edge), old, out),
            };
        }
        if !is_complete {
            self.awake(candidate, tests, out);
        }
    }

    /// Every twig that can hold on the node, bare ones aside.
    #[inline]
    pub(super) fn awake(&self, candidate: &mut Candidate<'_>, tests: &[TestId], out: &mut Vec<TwigId>) {
        let graph = self.context.graph;
        for &id in tests {
            let test = graph.dispatch.get(id);
            test.untriggered.append_to(out);
            test.wake_by_value(&mut candidate.value, out);
        }
        self.probes.store.each(candidate.node, |key, value| {
            if key.slot() != Slot::Own {
                tests.iter().for_each(|&test| graph.dependents(key).reached(test, value, false, out));
            }
        });
    }

    /// The twigs whose weight an edge that was `old` can have changed. False if all that are awake must be added.
    #[inline]
    fn affected_by_edge(
        &self,
        candidate: &Candidate<'_>,
        tests: &[TestId],
        edge: Key,
        old: u64,
        out: &mut Vec<TwigId>,
    ) -> bool {
        let (store, dependents) = (&self.probes.store, self.context.graph.dependents(edge));
        let new = store.get(candidate.node, edge);
        // Scores below the greatest matter to a tally.
        if old == new && !edge.is_scored() {
            return true;
        }
        let many = match dependents {
            Dependents::None => return true,
            Dependents::One(_, only) => {
                out.push(*only);
                return true;
            }
            Dependents::Listed(_) => {
                tests.iter().for_each(|&test| dependents.reached(test, new, true, out));
                return true;
            }
            Dependents::Many(many) => many,
        };
        let (mut is_complete, mut room) = (true, store.entry_count(candidate.node) + 2);
        for &test in tests {
            for range in [ANY_CHANGE..=ANY_CHANGE, old.min(new) + 1..=old.max(new)] {
                many.find(test, true, range.clone()).for_each(|twigs| twigs.append_to(out));
                is_complete = is_complete
                    && many.find(test, false, range).all(|twigs| {
                        room = room.saturating_sub(twigs.len());
                        (room > 0).then(|| twigs.append_to(out)).is_some()
                    });
            }
        }
        is_complete
    }

    /// The twigs that read the node's content. False if all that are awake must be added.
    #[inline]
    fn affected_by_content(
        &self,
        candidate: &mut Candidate<'_>,
        tests: &[TestId],
        value_changed: bool,
        out: &mut Vec<TwigId>,
    ) -> bool {
        let (graph, store) = (self.context.graph, &self.probes.store);
        let mut is_complete = true;
        for test in tests.iter().map(|&id| graph.dispatch.get(id)) {
            if value_changed && test.has_values() {
                test.wake_by_value(&mut candidate.value, out);
                // And those that the old value woke.
                match test.value_twigs_if_fewer(store.entry_count(candidate.node)) {
                    Some(all) => {
                        out.extend(all.into_iter().filter(|&id| store.get(candidate.node, graph.own_key(id)) > 0))
                    }
                    None => {
                        store.each(candidate.node, |key, _| out.extend((key.slot() == Slot::Own).then(|| key.twig())))
                    }
                }
            }
            match test.reading_content.len() <= store.entry_count(candidate.node) + 1 {
                true => test.reading_content.append_to(out),
                false => is_complete = false,
            }
        }
        is_complete
    }
}
