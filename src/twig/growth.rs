//! Merges a pattern into the graph, and takes it out again, one twig at a time.
//!
//! After each twig the graph is whole: a document that has followed it so far can be edited under it.

use super::graph::{Graph, GraphChange, GraphChanges, Terms, Twig};
use super::ids::{Key, Slot, TestId, TwigId};
use super::shape::{Branch, Shape};
use super::term::{Link, Purpose, Rarity, Subject, Term, each_leaf};
use crate::collections::keyed_hash;

/// Has a graph, and keeps probes in step with it.
pub(crate) trait GraphOwner: Sized {
    fn graph(&mut self) -> &mut Graph;

    fn follow(&mut self, changes: GraphChanges);

    /// Merges the shape into the graph and takes a reference to its top. Twigs are added from the bottom up.
    fn acquire(&mut self, shape: Shape) -> TwigId {
        let id = intern(self, shape).twig();
        self.graph().twigs[id.0].references += 1;
        id
    }

    /// Gives a reference back. Twigs leave from the top down.
    fn release(&mut self, top: TwigId) {
        let mut released = vec![top];
        while let Some(id) = released.pop() {
            let graph = self.graph();
            graph.twigs[id.0].references -= 1;
            if graph.twig(id).references == 0 {
                let changes = graph.register(id, false);
                self.follow(changes);
                released.extend(self.graph().free(id).links().iter().map(|link| link.edge.twig()));
            }
        }
    }
}

impl Graph {
    /// A graph of one pattern, with its top. `follow` gets each change.
    pub fn of(shape: Shape, follow: impl FnMut(&Self, GraphChange)) -> (Self, TwigId) {
        struct Owner<F>(Graph, F);
        impl<F: FnMut(&Graph, GraphChange)> GraphOwner for Owner<F> {
            fn graph(&mut self) -> &mut Graph {
                &mut self.0
            }

            fn follow(&mut self, changes: GraphChanges) {
                changes.into_iter().for_each(|change| self.1(&self.0, change));
            }
        }
        let mut owner = Owner(Self::default(), follow);
        let top = owner.acquire(shape);
        (owner.0, top)
    }

    /// The twig, and the changes if it is new.
    fn find_or_add(&mut self, subject: Subject, mut terms: Terms) -> (TwigId, Option<GraphChanges>) {
        terms.sort_by_key(evaluation_order);
        let test = self.dispatch.acquire(subject);
        if let [Term::Member(member)] = &mut terms[..] {
            self.tables.share_template(test.into(), member);
        }
        let hash = keyed_hash((test, &terms));
        if let Some(&id) = self.by_content.find(hash, |&id| self.twig(id).test == test && self.twig(id).terms == terms)
        {
            self.dispatch.release(test);
            return (id, None);
        }
        let id = TwigId(self.twigs.insert(self.new_twig(test, terms)));
        let twigs = &self.twigs;
        self.by_content.insert_unique(hash, id, |id| keyed_hash((twigs[id.0].test, &twigs[id.0].terms)));
        for link in self.twig(id).links() {
            self.twigs[link.edge.twig().0].references += 1;
        }
        (id, Some(self.register(id, true)))
    }

    fn free(&mut self, id: TwigId) -> Twig {
        let twig = self.twigs.remove(id.0);
        let hash = keyed_hash((twig.test, &twig.terms));
        self.by_content.find_entry(hash, |&other| other == id).expect("a twig is listed").remove();
        self.dispatch.release(twig.test);
        twig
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

/// Returns the twig's own key.
fn intern(owner: &mut impl GraphOwner, shape: Shape) -> Key {
    let mut to_link = |Branch { deep, shape, at_least, purpose }| {
        let slot = if deep { Slot::Descendants } else { Slot::Children };
        Link { edge: intern(owner, *shape).on(slot), at_least, purpose }
    };
    let terms = shape.terms.into_iter().map(|term| term.map(&mut to_link)).collect();
    let graph = owner.graph();
    let (id, changes) = graph.find_or_add(shape.subject, terms);
    let key = graph.own_key(id);
    if let Some(changes) = changes {
        owner.follow(changes);
    }
    key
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
