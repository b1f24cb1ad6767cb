//! The node tests in use, and for any node the few that it passes.

use std::cell::Cell;

use hashbrown::HashTable;

use super::constants::{NodeValue, ValueIndex, ValueTest};
use super::filter::FilterTrie;
use super::ids::{TestId, Tests, TwigId};
use super::term::Subject;
use crate::collections::{Few, Map, Slab, keyed_hash};
use crate::tree::{Document, Kind, NodeId, NodeTest};
use crate::xml::QName;

/// What a `document` tier pattern reads of the nodes that pass a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Read {
    Presence,
    Value,
}

/// A subject, and the twigs that a node which passes it may satisfy without any edge waking them.
#[derive(Debug)]
pub(crate) struct Test {
    pub subject: Subject,
    uses: u32,
    /// The twig with no terms. It always holds, so no probe records it.
    pub bare: Option<TwigId>,
    /// Twigs that can hold although nothing below the node does: negations, mostly.
    pub untriggered: Few<TwigId>,
    values: Option<Box<ValueIndex>>,
    /// Twigs that read the node's content directly, and that `values` does not wake.
    pub reading_content: Few<TwigId>,
    /// How many twigs ask whether the node is the first of its siblings.
    pub asking_first: u32,
    /// How many twigs select nodes, or lead to one that does.
    pub spine: u32,
    /// By [`Read`], top twigs of the `document` tier.
    pub readers: [Few<TwigId>; 2],
}

impl Test {
    #[inline]
    pub fn reads_content(&self) -> bool {
        self.has_values() || !self.reading_content.is_empty()
    }

    pub fn has_values(&self) -> bool {
        self.values.is_some()
    }

    #[inline]
    pub fn wake_by_value(&self, value: &mut NodeValue<'_>, out: &mut Vec<TwigId>) {
        if let Some(values) = &self.values {
            values.wake(value, out);
        }
    }

    /// The twigs that a value can wake, if they are fewer than `count`.
    #[inline]
    pub fn value_twigs_if_fewer(&self, count: usize) -> Option<Vec<TwigId>> {
        self.values.as_ref()?.all_if_fewer(count)
    }

    pub(super) fn set_value_trigger(&mut self, test: &ValueTest, twig: TwigId, present: bool) {
        self.values.get_or_insert_default().set(test, twig, present);
        self.values.take_if(|values| values.is_empty());
    }
}

#[derive(Debug, Default)]
pub(crate) struct Dispatch {
    tests: Slab<Test>,
    by_subject: Map<Subject, TestId>,
    /// Under the hash of the local name or, for `prefix:*`, of the namespace.
    by_word: HashTable<(u64, TestId)>,
    namespace_wildcards: usize,
    /// `*`, `text()` and the like, of which there are only a few.
    wildcards: Vec<TestId>,
    filters: FilterTrie<TestId>,
    /// Rises whenever a test comes or goes.
    revision: u64,
}

/// Answers of `Dispatch::passed_by`, by [`Document::name_serial`]. An edit asks about the same few names many times.
/// Each thread that reads the graph has its own.
#[derive(Debug)]
pub(crate) struct RecentTests {
    answers: Box<[Cell<RecentAnswer>; 256]>,
    revision: Cell<u64>,
}

/// The serial, the tests, and how many of them there are.
type RecentAnswer = (u64, [TestId; 4], usize);

const NO_ANSWER: RecentAnswer = (u64::MAX, [TestId(0); 4], 0);

impl Default for RecentTests {
    fn default() -> Self {
        Self { answers: Box::new(std::array::from_fn(|_| Cell::new(NO_ANSWER))), revision: Cell::new(0) }
    }
}

impl RecentTests {
    /// Forgets all answers if the tests have changed since they were given.
    #[inline]
    pub fn catch_up(&self, dispatch: &Dispatch) {
        if self.revision.replace(dispatch.revision) != dispatch.revision {
            self.answers.iter().for_each(|answer| answer.set(NO_ANSWER));
        }
    }
}

impl Dispatch {
    #[inline]
    pub fn get(&self, id: TestId) -> &Test {
        &self.tests[id.0]
    }

    pub(super) fn get_mut(&mut self, id: TestId) -> &mut Test {
        &mut self.tests[id.0]
    }

    pub fn len(&self) -> usize {
        self.tests.len()
    }

    /// Whether a text node can pass any test.
    #[inline]
    pub fn tests_text(&self) -> bool {
        let takes_text = |subject: &Subject| matches!(subject, Subject::Node(test) if test.kinds.contains(Kind::Text));
        self.wildcards.iter().any(|&id| takes_text(&self.get(id).subject))
    }

    /// The tests that a node of the document named `doc_id` passes.
    #[inline(always)]
    pub fn passed_by(&self, recent: &RecentTests, doc: &Document, doc_id: &str, node: NodeId) -> Tests {
        let serial = doc.name_serial(node);
        let remembered = &recent.answers[(serial >> 3 ^ serial << 5) as u8 as usize];
        if let (known, tests, len) = remembered.get()
            && known == serial
        {
            return Tests::from_buf_and_len(tests, len);
        }
        self.look_up_and_remember(doc, doc_id, node, remembered)
    }

    #[inline(never)]
    fn look_up_and_remember(
        &self,
        doc: &Document,
        doc_id: &str,
        node: NodeId,
        remembered: &Cell<RecentAnswer>,
    ) -> Tests {
        let found = self.look_up(doc, doc_id, node);
        if !found.spilled() && (node != NodeId::ROOT || self.filters.is_only_all()) {
            remembered.set((
                doc.name_serial(node),
                std::array::from_fn(|index| found.get(index).copied().unwrap_or(TestId(0))),
                found.len(),
            ));
        }
        found
    }

    fn look_up(&self, doc: &Document, doc_id: &str, node: NodeId) -> Tests {
        let mut found = if node == NodeId::ROOT { self.passed_by_id(doc_id) } else { Tests::new() };
        let hashes = doc.kind(node).has_name().then(|| doc.name_hashes(node));
        self.find_passed(hashes, |test| doc.passes(test, node), &mut found);
        found
    }

    /// The filters of documents that the id passes.
    pub fn passed_by_id(&self, doc_id: &str) -> Tests {
        let mut found = Tests::new();
        self.filters.matching(doc_id, &mut found);
        found
    }

    /// The node tests that such a node would pass.
    pub(super) fn passed_by_name(&self, kind: Kind, name: QName<'_>) -> Tests {
        let (mut found, hashes) =
            (Tests::new(), kind.has_name().then(|| (keyed_hash(name.local), keyed_hash(name.uri))));
        self.find_passed(hashes, |test| test.accepts_name(kind, name), &mut found);
        found
    }

    /// `hashes` are those of the node's local name and namespace.
    #[inline]
    fn find_passed(&self, hashes: Option<(u64, u64)>, passes: impl Fn(&NodeTest) -> bool, found: &mut Tests) {
        let passes = |id: TestId| matches!(&self.get(id).subject, Subject::Node(test) if passes(test));
        if let Some((local, uri)) = hashes {
            let mut look_up = |hash| {
                let listed = self.by_word.iter_hash(hash).filter(|&&(key, id)| key == hash && passes(id));
                listed.for_each(|&(_, id)| found.push(id))
            };
            look_up(local);
            if self.namespace_wildcards > 0 && uri != local {
                look_up(uri);
            }
        }
        if !self.wildcards.is_empty() {
            found.extend(self.wildcards.iter().copied().filter(|&id| passes(id)));
        }
    }

    pub(super) fn acquire(&mut self, subject: Subject) -> TestId {
        let id = self.by_subject.get(&subject).copied().unwrap_or_else(|| {
            let (untriggered, reading_content, readers) = Default::default();
            let test = Test {
                subject: subject.clone(),
                uses: 0,
                bare: None,
                untriggered,
                values: None,
                reading_content,
                asking_first: 0,
                spine: 0,
                readers,
            };
            let id = TestId(self.tests.insert(test));
            self.list(&subject, id, true);
            self.by_subject.insert(subject, id);
            id
        });
        self.get_mut(id).uses += 1;
        id
    }

    pub(super) fn find(&self, subject: &Subject) -> TestId {
        self.by_subject[subject]
    }

    pub(super) fn release(&mut self, id: TestId) {
        self.get_mut(id).uses -= 1;
        if self.get(id).uses == 0 {
            let subject = self.tests.remove(id.0).subject;
            self.list(&subject, id, false);
            self.by_subject.remove(&subject);
        }
    }

    fn list(&mut self, subject: &Subject, id: TestId, present: bool) {
        self.revision += 1;
        let test = match subject {
            Subject::Document(filter) => return self.filters.set(&filter.0, present.then_some(id)),
            Subject::Node(test) => test,
        };
        let Some(word) = test.local.as_ref().or(test.uri.as_ref()) else {
            return if present { self.wildcards.push(id) } else { self.wildcards.retain(|&other| other != id) };
        };
        let is_wildcard = usize::from(test.local.is_none());
        if present {
            self.by_word.insert_unique(word.hash, (word.hash, id), |&(hash, _)| hash);
            self.namespace_wildcards += is_wildcard;
        } else {
            self.by_word.find_entry(word.hash, |&(_, other)| other == id).expect("a test is listed").remove();
            self.namespace_wildcards -= is_wildcard;
        }
    }
}
