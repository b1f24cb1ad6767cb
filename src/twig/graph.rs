//! The graph itself: equal sub-twigs are one twig, which lives while a pattern or another twig refers to it.

use std::sync::Arc;

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::dependents::Dependents;
use super::dispatch::{Dispatch, Test};
use super::ids::{Key, Slot, TestId, TwigId};
use super::term::{Link, Purpose, Rarity, Residual, Subject, Term, each_leaf};
use crate::collections::{Set, Slab};
use crate::table::{Member, Surroundings, Tables, Vacated};

const _: () = assert!(size_of::<Term<Link>>() == 16 && size_of::<Option<Twig>>() <= 112);

/// Inline, since reaching a twig is a cache miss already, and its terms would be a second.
pub(super) type Terms = SmallVec<[Term<Link>; 3]>;

#[derive(Debug)]
pub(crate) struct Twig {
    pub test: TestId,
    /// Residuals come last, so that they run only where all else holds.
    pub terms: Terms,
    /// By [`Slot`].
    pub(super) dependents: [Dependents; 2],
    pub(super) references: u32,
    /// The index of the term that wakes it; past the end if none does.
    pub(super) trigger: u32,
    pub(super) rarity: Rarity,
    pub is_scored: bool,
    /// It selects nodes, or leads to a twig that does.
    pub is_spine: bool,
    /// It reads the node's content or place, and not only edges.
    pub reads_content: bool,
}

impl Twig {
    pub fn links(&self) -> SmallVec<[Link; 4]> {
        let mut links = SmallVec::new();
        self.each_link(|link| links.push(link));
        links
    }

    #[inline]
    pub fn each_link(&self, mut each: impl FnMut(Link)) {
        each_leaf(&self.terms, &mut |leaf| {
            if let Term::Branch(link) = leaf {
                each(*link);
            }
        });
    }

    pub fn spine_edges(&self) -> SmallVec<[Key; 2]> {
        self.links().into_iter().filter(|link| link.purpose == Purpose::Spine).map(|link| link.edge).collect()
    }

    /// Whether it asks more of a node than that its spine goes on.
    pub fn has_condition(&self) -> bool {
        let mut found = false;
        each_leaf(&self.terms, &mut |leaf| {
            found |= !matches!(leaf, Term::Select(_) | Term::Branch(Link { purpose: Purpose::Spine, .. }));
        });
        found
    }

    #[inline]
    pub fn selection(&self) -> Option<&Residual> {
        if let Some(Term::Select(selection)) = self.terms.last() { Some(selection) } else { None }
    }

    /// The expression of a `document` tier pattern, of which this is the top.
    #[inline]
    pub fn global(&self) -> Option<&Residual> {
        match self.terms.last() {
            Some(Term::Select(residual) | Term::Residual(residual)) if residual.is_global => Some(residual),
            _ => None,
        }
    }

    /// Whether it runs the evaluator, and so can run out of steps.
    pub fn is_evaluated(&self) -> bool {
        let mut found = false;
        each_leaf(&self.terms, &mut |leaf| found |= leaf.is_evaluated());
        found
    }

    /// Whether the time alone can change its weight, or what it selects.
    pub fn reads_clock(&self) -> bool {
        let mut found = false;
        each_leaf(&self.terms, &mut |leaf| {
            found |= matches!(leaf, Term::Residual(it) | Term::Select(it) if it.expr.reads_clock());
        });
        found
    }

    #[inline]
    pub fn member(&self) -> Option<&Arc<Member>> {
        if let [Term::Member(member)] = &self.terms[..] { Some(member) } else { None }
    }

    /// For the top of a pattern whose nodes a table lists: the member's twig.
    #[inline]
    pub fn listing(&self) -> Option<TwigId> {
        if let [Term::Branch(link @ Link { purpose: Purpose::Listing, .. })] = &self.terms[..] {
            Some(link.edge.twig())
        } else {
            None
        }
    }

    pub fn is_keyed(&self) -> bool {
        self.rarity == Rarity::Keyed
    }
}

/// What the probes of stored documents must follow when a twig comes or goes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum GraphChange {
    /// The edge has gained its first dependent with this test.
    Widened(Reading),
    Added(TwigId),
    /// The twig is no longer woken or read, and is about to be freed.
    Left(TwigId),
    /// As `Left`, for the twig of a table's member.
    MemberLeft(TwigId, Vacated),
    /// The edge has lost its last dependent with this test.
    Narrowed(Reading),
}

/// An edge, as the twigs with one test read it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub edge: Key,
    pub test: TestId,
    /// No twig with another test reads it.
    pub is_only: bool,
}

/// Those of one twig, in the order in which they are to be followed.
pub(crate) type GraphChanges = SmallVec<[GraphChange; 4]>;

impl GraphChange {
    /// The twig itself, or the one whose weights the edge gathers.
    pub fn twig(self) -> TwigId {
        match self {
            Self::Added(twig) | Self::Left(twig) | Self::MemberLeft(twig, _) => twig,
            Self::Widened(reading) | Self::Narrowed(reading) => reading.edge.twig(),
        }
    }
}

/// How many twigs have a trait that makes edits do more.
#[derive(Debug, Default)]
pub(crate) struct TwigCounts {
    pub reading_content: usize,
    pub spine: usize,
    pub global: usize,
    pub asking_first: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Graph {
    pub(super) twigs: Slab<Twig>,
    pub(super) by_content: HashTable<TwigId>,
    pub dispatch: Dispatch,
    pub tables: Tables,
    pub surroundings: Surroundings,
    pub counts: TwigCounts,
    /// Rises whenever a twig comes or goes.
    pub revision: u64,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.twigs.len()
    }

    #[inline]
    pub fn twig(&self, id: TwigId) -> &Twig {
        &self.twigs[id.0]
    }

    #[inline]
    pub fn test_of(&self, id: TwigId) -> &Test {
        self.dispatch.get(self.twig(id).test)
    }

    /// It holds on every node that passes its test, so no probe records it.
    pub fn is_bare(&self, id: TwigId) -> bool {
        self.twig(id).terms.is_empty() && matches!(self.test_of(id).subject, Subject::Node(_))
    }

    #[inline]
    pub fn own_key(&self, id: TwigId) -> Key {
        Key(id.0 << 3 | u32::from(self.twig(id).is_scored) << 2).on(Slot::Own)
    }

    #[inline]
    pub fn dependents(&self, edge: Key) -> &Dependents {
        &self.twig(edge.twig()).dependents[edge.slot() as usize]
    }

    /// The twig and all below it, in an order that depends on its pattern alone.
    pub fn below(&self, top: TwigId) -> Vec<TwigId> {
        self.closure(&[top], |id| self.twig(id).links().iter().map(|link| link.edge.twig()).collect())
    }

    /// The twigs and all that depend on them, each once and in no particular order.
    pub fn above(&self, bottoms: &[TwigId]) -> Vec<TwigId> {
        self.closure(bottoms, |id| self.twig(id).dependents.iter().flat_map(Dependents::all).collect())
    }

    fn closure(&self, starts: &[TwigId], next: impl Fn(TwigId) -> Vec<TwigId>) -> Vec<TwigId> {
        let (mut seen, mut done) = (Set::default(), 0);
        let mut found: Vec<_> = starts.iter().copied().filter(|&id| seen.insert(id)).collect();
        while let Some(&id) = found.get(done) {
            found.extend(next(id).into_iter().filter(|&id| seen.insert(id)));
            done += 1;
        }
        found
    }
}
