//! For one hole that is not a number: the positions in a block of the members that a value passes.

use std::borrow::Cow;

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use smallvec::SmallVec;

use super::fragments::Fragments;
use super::page::{Bits, Members, PAGE_MEMBERS};
use crate::collections::Map;
use crate::table::constant::{Constant, Key};
use crate::table::row::Values;
use crate::table::span::Span;
use crate::xpath::{Placement, TextTest};

/// So few tests that no keyword finds are simply all run. Beyond that, each is run only where the rest of a row holds.
const EAGER_TESTS_MAX: usize = 16;

const INLINE_POSITIONS_MAX: usize = 3;

/// Ascending.
type Positions = SmallVec<[u32; 2]>;

#[derive(Debug)]
pub(super) enum Postings {
    Keys(Map<Key, Positions>),
    Texts(Box<Texts>),
}

#[derive(Debug)]
pub(super) struct Texts {
    /// Each once.
    tests: Vec<(TextTest, Positions)>,
    /// Finds the keywords, or the literals that the regular expressions need.
    automaton: AhoCorasick,
    /// By the automaton's patterns.
    keywords: Vec<Keyword>,
    /// Finds the tests whose constant is to have the text in it.
    fragments: Fragments,
    /// The tests that neither of those finds.
    unindexed_tests: Vec<u32>,
    /// The positions of their members, each with its test. Ascending.
    unindexed: Vec<(u32, u32)>,
}

/// It is small and mostly enough by itself, since a text hits keywords all over the table, and each costs a cache miss.
#[derive(Clone, Copy, Debug)]
struct Keyword {
    test: u32,
    placement: Placement,
    /// If finding it passes the test, and the test has few members: how many, and their positions. Otherwise none.
    count: u8,
    positions: [u32; INLINE_POSITIONS_MAX],
}

impl Keyword {
    fn new(index: u32, test: &TextTest, members: &[u32]) -> Self {
        let mut this = Self { test: index, placement: Placement::Anywhere, count: 0, positions: Default::default() };
        if let TextTest::Has(placement, _) = test {
            this.placement = *placement;
            if let Some(room) = this.positions.get_mut(..members.len()) {
                room.copy_from_slice(members);
                this.count = members.len() as u8;
            }
        }
        this
    }
}

/// The members that pass a test.
pub(super) struct Hits<'a> {
    sure: Cow<'a, [u32]>,
    /// The unindexed tests have yet to be run on this text.
    pending: Option<(&'a Texts, &'a str)>,
}

impl Postings {
    /// The constants are in the order of the block.
    pub fn new<'c>(constants: impl Iterator<Item = &'c Constant>) -> Self {
        let (mut keys, mut tests) = (Map::<Key, Positions>::default(), Map::<&TextTest, Positions>::default());
        for (position, constant) in (0..).zip(constants) {
            match constant {
                Constant::Number(_) => unreachable!("numbers have ranks, and no postings"),
                Constant::Keys(own) => own.iter().for_each(|(key, _)| keys.entry(*key).or_default().push(position)),
                Constant::Text(test) => tests.entry(test).or_default().push(position),
            }
        }
        let tests: Vec<_> = tests.into_iter().map(|(test, positions)| (test.clone(), positions)).collect();
        if tests.is_empty() { Self::Keys(keys) } else { Self::Texts(Box::new(Texts::new(tests))) }
    }

    pub fn hits<'a>(&'a self, values: &'a Values) -> Hits<'a> {
        match (self, values) {
            (Self::Keys(postings), Values::Keys(keys)) => {
                Hits::of(Vec::new(), keys.iter().filter_map(|key| postings.get(key)))
            }
            (Self::Texts(texts), Values::Text(text)) => texts.hits(text, text),
            (Self::Texts(texts), Values::Folded(both)) => texts.hits(&both[0], &both[1]),
            _ => unreachable!("a template decides the kind of each of its holes"),
        }
    }
}

impl Texts {
    fn new(tests: Vec<(TextTest, Positions)>) -> Self {
        let (mut words, mut keywords, mut unindexed_tests, mut unindexed) = (vec![], vec![], vec![], vec![]);
        let mut fragments = Fragments::default();
        for (index, (test, positions)) in (0..).zip(&tests) {
            words.extend(test.keywords());
            if let TextTest::IsIn(_, constant) = test {
                fragments.add(index, constant);
            } else if words.len() == keywords.len() {
                unindexed_tests.push(index);
                unindexed.extend(positions.iter().map(|&position| (position, index)));
            }
            keywords.resize(words.len(), Keyword::new(index, test, positions));
        }
        unindexed.sort_unstable();
        // A small block is soon merged, so its automaton must be quick to build.
        let automaton = AhoCorasick::builder().kind(Some(AhoCorasickKind::ContiguousNFA)).build(&words);
        let automaton = automaton.or_else(|_| AhoCorasick::new(&words)).expect("keywords total less than 2 GiB");
        Self { tests, automaton, keywords, fragments, unindexed_tests, unindexed }
    }

    fn hits<'a>(&'a self, text: &'a str, searched: &str) -> Hits<'a> {
        let (mut sure, mut woken, mut distinct) = (Vec::new(), Vec::new(), 0);
        for found in self.automaton.find_overlapping_iter(searched) {
            match &self.keywords[found.pattern()] {
                keyword if !keyword.placement.allows(found.range(), text) => {}
                Keyword { test, count: 0, .. } => woken.push(*test),
                Keyword { count, positions, .. } => sure.extend_from_slice(&positions[..usize::from(*count)]),
            }
            // A long text repeats its keywords without end.
            if sure.len() + woken.len() > 2 * distinct + 1024 {
                distinct = make_distinct(&mut sure) + make_distinct(&mut woken);
            }
        }
        woken.extend_from_slice(self.fragments.candidates(text));
        let is_eager = self.unindexed_tests.len() <= EAGER_TESTS_MAX;
        woken.extend_from_slice(if is_eager { &self.unindexed_tests } else { &[] });
        make_distinct(&mut woken);
        make_distinct(&mut sure);
        let tests = woken.iter().map(|&index| &self.tests[index as usize]);
        let passed = tests.filter(|(test, _)| matches!(test, TextTest::Has(..)) || test.accepts(text));
        Hits { pending: (!is_eager).then_some((self, text)), ..Hits::of(sure, passed.map(|(_, positions)| positions)) }
    }
}

/// Also sorts them. Returns how many there are.
fn make_distinct(numbers: &mut Vec<u32>) -> usize {
    numbers.sort_unstable();
    numbers.dedup();
    numbers.len()
}

impl<'a> Hits<'a> {
    /// `known` is ascending too.
    fn of(known: Vec<u32>, lists: impl Iterator<Item = &'a Positions>) -> Self {
        let (mut sure, mut is_sorted) = (Cow::Owned::<[u32]>(known), true);
        for list in lists {
            if sure.is_empty() {
                sure = Cow::Borrowed(list);
            } else {
                sure.to_mut().extend_from_slice(list);
                is_sorted = false;
            }
        }
        if !is_sorted {
            // The lists are sorted runs, which the stable sort makes use of.
            sure.to_mut().sort();
            sure.to_mut().dedup();
        }
        Self { sure, pending: None }
    }

    #[inline]
    pub fn has(&self, position: u32) -> bool {
        self.sure.binary_search(&position).is_ok()
            || self.pending.is_some_and(|(texts, text)| {
                let found = texts.unindexed.binary_search_by_key(&position, |&(position, _)| position);
                found.is_ok_and(|index| texts.tests[texts.unindexed[index].1 as usize].0.accepts(text))
            })
    }

    /// For the page that starts there.
    #[inline]
    pub fn bits(&self, start: u32) -> Bits {
        let (mut sure, onward) = (Members::NONE, &self.sure[self.sure.partition_point(|&position| position < start)..]);
        onward
            .iter()
            .map(|position| position - start)
            .take_while(|&offset| offset < PAGE_MEMBERS)
            .for_each(|offset| sure.insert(offset));
        Bits { sure, possible: if self.pending.is_some() { Members::ALL } else { sure } }
    }

    /// Whether all, some or none of the members from `start` to before `end` pass.
    #[inline]
    pub fn within(&self, start: u32, end: u32) -> Span {
        let onward = &self.sure[self.sure.partition_point(|&position| position < start)..];
        let has_pending = |(texts, _): (&Texts, _)| {
            let next = texts.unindexed.partition_point(|&(position, _)| position < start);
            texts.unindexed.get(next).is_some_and(|&(position, _)| position < end)
        };
        let is_all = onward.get((end - start - 1) as usize) == Some(&(end - 1));
        Span::of_truth(
            is_all,
            onward.first().is_some_and(|&first| first < end) || self.pending.is_some_and(has_pending),
        )
    }
}
