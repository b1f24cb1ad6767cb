//! The graph itself: equal sub-twigs are one twig, which lives while a pattern or another twig refers to it.

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::dispatch::{Dispatch, Subject, Test, TestId};
use super::reads::reads;
use super::shape::{Branch, Residual, Role, Shape, Term, each_leaf};
use super::triggers::{Rarity, Trigger, Triggers};
use super::users::{ANY_CHANGE, Use, Users};
use crate::collections::{Set, Slab, keyed_hash};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TwigId(u32);

impl TwigId {
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u32::MAX);

    /// Small and dense.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Whose weights an entry of a probe holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    Children,
    Descendants,
    /// The node's own. The other two are edges.
    Own,
}

/// A twig, whether its weights are scores, and a [`Slot`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(pub u32);

impl Key {
    #[inline]
    pub fn twig(self) -> TwigId {
        TwigId(self.0 >> 3)
    }

    #[inline]
    pub fn is_scored(self) -> bool {
        self.0 & 4 != 0
    }

    #[inline]
    pub fn slot(self) -> Slot {
        [Slot::Children, Slot::Descendants, Slot::Own, Slot::Own][self.0 as usize & 3]
    }

    #[inline]
    pub fn on(self, slot: Slot) -> Self {
        Self(self.0 & !3 | slot as u32)
    }
}

/// A branch in the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Link {
    pub edge: Key,
    pub at_least: u64,
    pub role: Role,
}

const _: () = assert!(size_of::<Term<Link>>() == 16 && size_of::<Option<Twig>>() <= 112);

/// Inline, since reaching a twig is a cache miss already, and its terms would be a second.
type Terms = SmallVec<[Term<Link>; 3]>;

#[derive(Debug)]
pub(crate) struct Twig {
    pub test: TestId,
    /// Residuals come last, so that they run only where all else holds.
    pub terms: Terms,
    /// By [`Slot`].
    users: [Users; 2],
    references: u32,
    /// The index of the term that wakes it; past the end if none does.
    trigger: u32,
    pub(super) rarity: Rarity,
    pub is_scored: bool,
    /// It selects nodes, or leads to a twig that does.
    pub is_spine: bool,
    /// It reads the node's content or place, and not only edges.
    pub is_volatile: bool,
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
        self.links().into_iter().filter(|link| link.role == Role::Spine).map(|link| link.edge).collect()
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

    pub fn is_keyed(&self) -> bool {
        self.rarity == Rarity::Keyed
    }
}

/// A step of the graph's growth or shrinking that the probes of stored documents must follow.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Change {
    /// The edge has gained its first user with this test.
    Widened(Key, TestId),
    Added(TwigId),
    Leaving(TwigId),
    /// The edge has lost its last user with this test.
    Narrowed(Key, TestId),
}

/// How many twigs have a trait that makes edits do more.
#[derive(Debug, Default)]
pub(crate) struct Census {
    pub volatile: usize,
    pub spine: usize,
    pub global: usize,
    pub asking_first: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Graph {
    twigs: Slab<Twig>,
    by_content: HashTable<TwigId>,
    pub dispatch: Dispatch,
    pub census: Census,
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
    pub fn users(&self, edge: Key) -> &Users {
        &self.twig(edge.twig()).users[edge.slot() as usize]
    }

    pub fn triggers(&self, id: TwigId) -> Option<Triggers<'_>> {
        let twig = self.twig(id);
        Some(self.triggers_of(twig.terms.get(twig.trigger as usize)?)?.1)
    }

    /// The twig and all below it, in an order that depends on its pattern alone.
    pub fn below(&self, top: TwigId) -> Vec<TwigId> {
        self.closure(top, |id| self.twig(id).links().iter().map(|link| link.edge.twig()).collect())
    }

    /// The twig and all that depend on it.
    pub fn above(&self, bottom: TwigId) -> Vec<TwigId> {
        self.closure(bottom, |id| self.twig(id).users.iter().flat_map(Users::all).collect())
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
    pub fn acquire(&mut self, shape: Shape, follow: &mut dyn FnMut(&Self, Change)) -> TwigId {
        let id = self.intern(shape, follow);
        self.twigs[id.0].references += 1;
        id
    }

    /// Gives a reference back. Twigs leave from the top down.
    pub fn release(&mut self, top: TwigId, follow: &mut dyn FnMut(&Self, Change)) {
        let mut released = vec![top];
        while let Some(id) = released.pop() {
            self.twigs[id.0].references -= 1;
            if self.twig(id).references > 0 {
                continue;
            }
            follow(self, Change::Leaving(id));
            self.register(id, false, follow);
            let twig = self.twigs.remove(id.0);
            let hash = keyed_hash((twig.test, &twig.terms));
            self.by_content.find_entry(hash, |&other| other == id).expect("a twig is listed").remove();
            self.dispatch.release(twig.test);
            released.extend(twig.links().iter().map(|link| link.edge.twig()));
        }
    }

    fn intern(&mut self, shape: Shape, follow: &mut dyn FnMut(&Self, Change)) -> TwigId {
        let mut to_link = |Branch { deep, shape, at_least, role }| {
            let id = self.intern(*shape, follow);
            Link { edge: self.own_key(id).on(if deep { Slot::Descendants } else { Slot::Children }), at_least, role }
        };
        let mut terms: Terms = shape.terms.into_iter().map(|term| term.map(&mut to_link)).collect();
        terms.sort_by_key(evaluation_order);
        let test = self.dispatch.acquire(shape.subject);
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
        follow(self, Change::Added(id));
        id
    }

    fn new_twig(&self, test: TestId, terms: Terms) -> Twig {
        let (rarity, trigger) = self.choose_trigger(&terms).unwrap_or((Rarity::Structural, terms.len()));
        let (mut is_scored, mut is_spine, mut is_volatile) = (false, false, false);
        each_leaf(&terms, &mut |leaf| {
            is_scored |= matches!(leaf, Term::Score(_) | Term::Branch(Link { role: Role::Relay, .. }));
            is_spine |= matches!(leaf, Term::Select(_) | Term::Branch(Link { role: Role::Spine, .. }));
            is_volatile |= matches!(leaf, Term::Value(_) | Term::Score(_) | Term::First)
                || matches!(leaf, Term::Residual(residual) if !residual.is_global);
        });
        Twig {
            test,
            terms,
            users: Default::default(),
            references: 0,
            trigger: trigger as u32,
            rarity,
            is_scored,
            is_spine,
            is_volatile,
        }
    }

    /// How the twig uses each of its edges.
    fn uses(&self, id: TwigId) -> SmallVec<[(Key, Use); 4]> {
        let twig = self.twig(id);
        let triggers = self.triggers(id).unwrap_or_default();
        let mut triggers: SmallVec<[_; 4]> = triggers
            .iter()
            .filter_map(
                |trigger| if let Trigger::Edge(link) = trigger { Some((link.edge, link.at_least)) } else { None },
            )
            .collect();
        triggers.sort_unstable();
        let to_use = |link: Link| {
            let threshold = if matches!(link.role, Role::Filter | Role::Spine) { link.at_least } else { ANY_CHANGE };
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
        twig.links().into_iter().map(to_use).collect()
    }

    /// Enters the twig in, or takes it out of, every list through which a node finds it.
    fn register(&mut self, id: TwigId, present: bool, follow: &mut dyn FnMut(&Self, Change)) {
        for (edge, own) in self.uses(id) {
            let mut users = std::mem::take(&mut self.twigs[edge.twig().0].users[edge.slot() as usize]);
            let had_test = users.has_test(own.test);
            let uses_of =
                |other| self.uses(other).into_iter().filter(|found| found.0 == edge).map(|found| found.1).collect();
            if present {
                users.insert(own, uses_of)
            } else {
                users.remove(own)
            }
            let has_test = users.has_test(own.test);
            self.twigs[edge.twig().0].users[edge.slot() as usize] = users;
            if had_test != has_test {
                follow(self, if present { Change::Widened(edge, own.test) } else { Change::Narrowed(edge, own.test) });
            }
        }
        self.register_with_test(id, present);
        self.register_reads(id, present);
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
        if twig.is_volatile && !is_woken_by_values {
            test.volatile.set(id, present);
        }
        let asks_first = twig.terms.contains(&Term::First);
        test.asking_first = test.asking_first.strict_add_signed(change * i32::from(asks_first));
        let Census { volatile, spine, global, asking_first } = &mut self.census;
        for (count, has) in [
            (volatile, twig.is_volatile),
            (spine, twig.is_spine),
            (global, twig.global().is_some()),
            (asking_first, asks_first),
        ] {
            *count = count.strict_add_signed(change as isize * isize::from(has));
        }
    }

    fn register_reads(&mut self, id: TwigId, present: bool) {
        for (test, read) in self.twig(id).global().map(|global| reads(&global.expr)).unwrap_or_default() {
            let subject = Subject::Node(test);
            let test = if present { self.dispatch.acquire(subject) } else { self.dispatch.find(&subject) };
            self.dispatch.get_mut(test).readers[read as usize].set(id, present);
            if !present {
                self.dispatch.release(test);
            }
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
