//! The graph itself: equal sub-twigs are one twig, which lives while a pattern or another twig refers to it.

use std::sync::Arc;

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::dependents::Dependents;
use super::dispatch::{Dispatch, Test};
use super::ids::{Key, Slot, TestId, TwigId};
use super::shape::{Branch, Shape};
use super::term::{Link, Purpose, Rarity, Residual, Term, each_leaf};
use crate::collections::{Set, Slab, keyed_hash};
use crate::table::{Member, Surroundings, Tables};

const _: () = assert!(size_of::<Term<Link>>() == 16 && size_of::<Option<Twig>>() <= 112);

/// Inline, since reaching a twig is a cache miss already, and its terms would be a second.
type Terms = SmallVec<[Term<Link>; 3]>;

#[derive(Debug)]
pub(crate) struct Twig {
    pub test: TestId,
    /// Residuals come last, so that they run only where all else holds.
    pub terms: Terms,
    /// By [`Slot`].
    pub(super) dependents: [Dependents; 2],
    references: u32,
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
        each_leaf(&self.terms, &mut |leaf| {
            links.extend(if let Term::Branch(link) = leaf { Some(*link) } else { None })
        });
        links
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

/// A step of the graph's growth or shrinking that the probes of stored documents must follow.
#[derive(Clone, Copy, Debug)]
pub(crate) enum GraphChange {
    /// The edge has gained its first dependent with this test.
    Widened(Key, TestId),
    Added(TwigId),
    Leaving(TwigId),
    /// The edge has lost its last dependent with this test.
    Narrowed(Key, TestId),
}

impl GraphChange {
    /// The twig itself, or the one whose weights the edge gathers.
    pub fn twig(self) -> TwigId {
        match self {
            Self::Added(twig) | Self::Leaving(twig) => twig,
            Self::Widened(edge, _) | Self::Narrowed(edge, _) => edge.twig(),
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
    by_content: HashTable<TwigId>,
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
        self.closure(top, |id| self.twig(id).links().iter().map(|link| link.edge.twig()).collect())
    }

    /// The twig and all that depend on it.
    pub fn above(&self, bottom: TwigId) -> Vec<TwigId> {
        self.closure(bottom, |id| self.twig(id).dependents.iter().flat_map(Dependents::all).collect())
    }

    fn closure(&self, start: TwigId, next: impl Fn(TwigId) -> Vec<TwigId>) -> Vec<TwigId> {
        let (mut found, mut seen, mut done) = (vec![start], Set::from_iter([start]), 0);
        while let Some(&id) = found.get(done) {
            found.extend(next(id).into_iter().filter(|&id| seen.insert(id)));
            done += 1;
        }
        found
    }

    /// Merges the shape into the graph and takes a reference to its top. Twigs are added from the bottom up.
    pub fn acquire(&mut self, shape: Shape, follow: &mut dyn FnMut(&Self, GraphChange)) -> TwigId {
        let id = self.intern(shape, follow);
        self.twigs[id.0].references += 1;
        id
    }

    /// Gives a reference back. Twigs leave from the top down.
    pub fn release(&mut self, top: TwigId, follow: &mut dyn FnMut(&Self, GraphChange)) {
        let mut released = vec![top];
        while let Some(id) = released.pop() {
            self.twigs[id.0].references -= 1;
            if self.twig(id).references > 0 {
                continue;
            }
            follow(self, GraphChange::Leaving(id));
            self.register(id, false, follow);
            let twig = self.twigs.remove(id.0);
            let hash = keyed_hash((twig.test, &twig.terms));
            self.by_content.find_entry(hash, |&other| other == id).expect("a twig is listed").remove();
            self.dispatch.release(twig.test);
            released.extend(twig.links().iter().map(|link| link.edge.twig()));
        }
    }

    fn intern(&mut self, shape: Shape, follow: &mut dyn FnMut(&Self, GraphChange)) -> TwigId {
        let mut to_link = |Branch { deep, shape, at_least, purpose }| {
            let id = self.intern(*shape, follow);
            Link { edge: self.own_key(id).on(if deep { Slot::Descendants } else { Slot::Children }), at_least, purpose }
        };
        let mut terms: Terms = shape.terms.into_iter().map(|term| term.map(&mut to_link)).collect();
        terms.sort_by_key(evaluation_order);
        let test = self.dispatch.acquire(shape.subject);
        if let [Term::Member(member)] = &mut terms[..] {
            self.tables.share_template(test.into(), member);
        }
        let hash = keyed_hash((test, &terms));
        if let Some(&id) = self.by_content.find(hash, |&id| self.twig(id).test == test && self.twig(id).terms == terms)
        {
            self.dispatch.release(test);
            return id;
        }
        let id = TwigId(self.twigs.insert(self.new_twig(test, terms)));
        let twigs = &self.twigs;
        self.by_content.insert_unique(hash, id, |id| keyed_hash((twigs[id.0].test, &twigs[id.0].terms)));
        for link in self.twig(id).links() {
            self.twigs[link.edge.twig().0].references += 1;
        }
        self.register(id, true, follow);
        follow(self, GraphChange::Added(id));
        id
    }

    fn new_twig(&self, test: TestId, terms: Terms) -> Twig {
        let (rarity, trigger) = self.choose_trigger(&terms).unwrap_or((Rarity::Structural, terms.len()));
        let (mut is_scored, mut is_spine, mut reads_content) = (false, false, false);
        each_leaf(&terms, &mut |leaf| {
            is_scored |= matches!(leaf, Term::Score(_) | Term::Branch(Link { purpose: Purpose::Relay, .. }))
                || matches!(leaf, Term::Member(member) if member.has_scores());
            is_spine |=
                matches!(leaf, Term::Select(_) | Term::Branch(Link { purpose: Purpose::Spine | Purpose::Listing, .. }));
            reads_content |= matches!(leaf, Term::Value(_) | Term::Score(_) | Term::First)
                || matches!(leaf, Term::Residual(residual) if !residual.is_global);
        });
        Twig {
            test,
            terms,
            dependents: Default::default(),
            references: 0,
            trigger: trigger as u32,
            rarity,
            is_scored,
            is_spine,
            reads_content,
        }
    }
}

fn evaluation_order(term: &Term<Link>) -> u8 {
    let mut order = 0;
    each_leaf(std::slice::from_ref(term), &mut |leaf| {
        order = order.max(match leaf {
            Term::Value(_) | Term::Score(_) => 1,
            Term::First => 2,
            Term::Residual(_) => 3,
            Term::Select(_) => 4,
            _ => 0,
        });
    });
    order
}
