//! Weighs the marked nodes again, deepest first, so that each is weighed once however many edits lie below it.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;

use super::marks::{Mark, Marks, Reason};
use super::store::{Delta, merge_from};
use super::tracker::Tracker;
use super::weigh::Candidate;
use crate::collections::Set;
use crate::tree::{Document, Kind, NodeId};
use crate::twig::{Read, TestId, TwigId};

impl Tracker<'_> {
    #[inline]
    pub(super) fn mark(&mut self, node: NodeId, depth: u32, reason: Reason, old: u64) {
        self.scratch.mark_serial += 1;
        self.scratch.marks.push(Mark { depth, node, reason, serial: Reverse(self.scratch.mark_serial), old });
    }

    pub(super) fn mark_for_recheck(&mut self, node: NodeId) {
        self.mark(node, 0, Reason::RECHECK, 0);
    }

    /// A change of content concerns `from` and all its ancestors. This marks the first that some twig reads, from
    /// where settling carries it on.
    #[inline]
    pub(super) fn mark_content(&mut self, doc: &Document, from: Option<NodeId>, depth: u32, mut reason: Reason) {
        let (context, counts) = (self.context, &self.context.graph.counts);
        let Some(from) = from.filter(|_| counts.reading_content + counts.spine + counts.global > 0) else { return };
        let is_read = |&id: &TestId| context.graph.dispatch.get(id).reads_content();
        for (node, distance) in doc.ancestors_or_self(from).zip(0..) {
            if counts.spine + counts.global > 0 || context.tests(doc, node).iter().any(is_read) {
                return self.mark(node, depth.saturating_sub(distance), reason, 0);
            }
            if !matches!(doc.kind(node), Kind::Text | Kind::Element) {
                reason = Reason::MARKUP;
            }
        }
    }

    /// Brings all weights and selections up to date with the edits so far.
    pub fn settle(&mut self, doc: &Document) {
        if !self.scratch.dirty.is_empty() {
            self.update_rows(doc);
        }
        if self.scratch.marks.is_empty() && self.context.graph.counts.spine == 0 {
            return;
        }
        self.place_marks(doc);
        let mut queue = std::mem::take(&mut self.scratch.queue);
        let mut marks = Marks::new();
        loop {
            self.scratch.marks.drain(..).for_each(|mark| queue.push(mark));
            let Some(&Mark { depth, node, .. }) = queue.peek() else { break };
            while let Some(Mark { reason, old, .. }) =
                queue.peek_mut().filter(|next| next.node == node).map(PeekMut::pop)
            {
                if marks.last().is_none_or(|&(last, _)| last != reason) {
                    marks.push((reason, old));
                }
            }
            self.settle_node(doc, node, depth, &marks);
            marks.clear();
        }
        self.scratch.queue = queue;
        self.update_selections(doc);
    }

    /// Finds each mark's depth, and drops the marks on detached nodes: those are freed, or marked again by a rollback.
    fn place_marks(&mut self, doc: &Document) {
        // Marks were made climbing, so read backwards each is mostly on the same node as the last or on its child.
        let mut last = (NodeId::ROOT, Some(0));
        for mark in self.scratch.marks.iter_mut().rev() {
            let mut distance = 0;
            let known = doc
                .ancestors_or_self(mark.node)
                .inspect(|_| distance += 1)
                .find(|&node| node == last.0 || node == NodeId::ROOT);
            let depth = known.and_then(|node| if node == NodeId::ROOT { Some(0) } else { last.1 });
            last = (mark.node, depth.map(|depth| depth + distance - 1));
            mark.depth = last.1.unwrap_or(u32::MAX);
        }
        self.scratch.marks.retain(|mark| mark.depth != u32::MAX);
    }

    fn settle_node(&mut self, doc: &Document, node: NodeId, depth: u32, marks: &Marks) {
        let (graph, tests) = (self.context.graph, self.context.tests(doc, node));
        if let Some(&(reason @ (Reason::TEXT | Reason::MARKUP), _)) = marks.first() {
            self.note_content(doc, node, depth, &tests, reason);
        }
        let mut invalidated = if node == NodeId::ROOT { self.invalidated_readers(&tests) } else { None };
        if tests.is_empty() {
            return;
        }
        let (mut candidate, mut twigs) = (Candidate::new(doc, node), std::mem::take(&mut self.scratch.twigs));
        self.lookup().affected(&mut candidate, &tests, marks, &mut twigs);
        if marks.iter().any(|&(reason, _)| reason == Reason::ALARM) {
            invalidated.get_or_insert_default().extend(self.readers_of_clock(&mut candidate, &tests));
        }
        twigs.extend(invalidated.iter().flatten());
        twigs.sort_unstable();
        twigs.dedup();
        let mut deltas = std::mem::take(&mut self.scratch.deltas);
        for id in twigs.drain(..) {
            let twig = graph.twig(id);
            if !tests.contains(&twig.test)
                || (twig.global().is_some() && !invalidated.as_ref().is_some_and(|all| all.contains(&id)))
            {
                continue;
            }
            let key = graph.own_key(id);
            let (old, new) = (self.probes.store.get(node, key), self.weigh(&mut candidate, id));
            if twig.global().is_some() && twig.is_spine {
                self.scratch.pending.invalidated.insert(id);
            }
            if old == new {
                continue;
            }
            self.set_weight(node, id, old, new);
            if key.is_scored() {
                deltas.extend(
                    [(old, -1), (new, 1)]
                        .iter()
                        .filter(|it| it.0 > 0)
                        .map(|&(score, sign)| Delta::of_weight(key, score, sign)),
                );
            } else {
                deltas.push(Delta { key, score: 0, amount: i128::from(new) - i128::from(old) });
            }
            if twig.is_spine {
                self.note_spine_flip(node, id, marks);
            }
        }
        let own = deltas.len();
        if !self.scratch.resting.is_empty() {
            deltas.extend(self.scratch.resting.remove(&node).unwrap_or_default());
            merge_from(&mut deltas, own);
        }
        self.carry(doc, node, depth, &mut deltas, own);
        (self.scratch.twigs, self.scratch.deltas) = (twigs, deltas);
    }

    /// The twigs to weigh on a node whose alarm has rung. What they select there is found again, too.
    #[cold]
    fn readers_of_clock(&mut self, candidate: &mut Candidate<'_>, tests: &[TestId]) -> Vec<TwigId> {
        let (graph, node, mut twigs) = (self.context.graph, candidate.node, Vec::new());
        self.lookup().awake(candidate, tests, &mut twigs);
        twigs.retain(|&id| graph.twig(id).reads_clock());
        for &id in twigs.iter().filter(|&&id| graph.twig(id).selection().is_some()) {
            self.scratch.pending.rung.insert((node, id));
            self.scratch.pending.anchors.push(node);
        }
        twigs
    }

    fn note_content(&mut self, doc: &Document, node: NodeId, depth: u32, tests: &[TestId], reason: Reason) {
        let counts = &self.context.graph.counts;
        if counts.spine > 0 {
            self.scratch.pending.touched.push(node);
        }
        if counts.global > 0 && reason == Reason::TEXT {
            self.invalidate(tests, Read::Value);
        }
        let is_part_of_value = matches!(doc.kind(node), Kind::Text | Kind::Element);
        self.mark_content(
            doc,
            doc.parent(node),
            depth.saturating_sub(1),
            if is_part_of_value { reason } else { Reason::MARKUP },
        );
    }

    /// The `document` tier patterns for this document that read something which the command touched.
    fn invalidated_readers(&mut self, root_tests: &[TestId]) -> Option<Set<TwigId>> {
        if self.scratch.invalidated.is_empty() {
            return None;
        }
        let (graph, mut readers) = (self.context.graph, Set::default());
        for (test, read) in self.scratch.invalidated.drain() {
            graph.dispatch.get(test).readers[usize::from(read)].append_to(&mut readers);
        }
        readers.retain(|&id| root_tests.contains(&graph.twig(id).test));
        Some(readers)
    }

    /// A step that starts or stops holding changes the selection of all that lay below it both before and after.
    /// What came or went below it is noted on its own account.
    fn note_spine_flip(&mut self, node: NodeId, id: TwigId, marks: &Marks) {
        for edge in self.context.graph.twig(id).spine_edges() {
            let index = marks.binary_search_by(|(reason, _)| Reason::edge(edge).cmp(reason));
            if index.ok().is_none_or(|index| marks[index].1 > 0) {
                self.scratch.pending.cuts.push((node, edge));
            }
        }
    }
}
