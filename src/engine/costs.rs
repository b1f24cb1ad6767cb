//! What each subscription costs, in steps.
//!
//! Steps are charged to twigs and tables, which many subscriptions may share. Each of those has an account that divides
//! a charge by the number of its users at that moment. So a charge takes constant time, and a subscription's cost is
//! the sum of its accounts, less what they held when it came.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::probe::{Charges, Payer};
use crate::table::TableId;
use crate::twig::{Graph, TwigId};

const FEW_TWIGS: usize = 3;

/// Only a service keeps them.
#[derive(Default)]
pub(super) struct Costs {
    /// By [`TwigId::index`].
    twigs: Vec<(Account, Below)>,
    /// By [`TableId::index`].
    tables: Vec<Account>,
    /// By the slot of a subscription: what is to be added to the sum of its accounts.
    balances: Vec<Steps>,
}

#[derive(Default)]
struct Account {
    per_user: Steps,
    /// A pattern that has the same twig in two places counts twice.
    users: u32,
}

/// The further accounts that a twig's users pay into. Sorting by cost visits all twigs, and this copy is much smaller
/// to read than the graph.
#[derive(Clone, Copy, Default)]
enum Below {
    /// For a member of it.
    Table(TableId),
    /// Only so many of them count.
    FewTwigs(u8, [TwigId; FEW_TWIGS]),
    #[default]
    SeeGraph,
}

/// A sum with fractions, which can be added to while it is shared.
#[derive(Default)]
struct Steps(AtomicU64);

impl Steps {
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }

    fn add(&self, steps: f64) {
        self.0.update(Ordering::Relaxed, Ordering::Relaxed, |bits| (f64::from_bits(bits) + steps).to_bits());
    }
}

impl Costs {
    /// For a twig that has just been added to the graph. Its number may have been another's before.
    pub fn open_account(&mut self, graph: &Graph, twig: TwigId) {
        let below = Below::of(graph, twig);
        *entry(&mut self.twigs, twig.index()) = (Account::default(), below);
        if let Below::Table(table) = below
            && graph.tables.is_only_member(twig.into())
        {
            *entry(&mut self.tables, table.index()) = Account::default();
        }
    }

    /// Has a new subscription pay its share of the pattern from now on. As the first user of an account, it also pays
    /// for what is in it: the work on the documents that were there before.
    pub fn join(&mut self, graph: &Graph, top: TwigId, slot: u32) {
        let first_used = self.enter(graph, top);
        self.set_cost(graph, top, slot, first_used);
    }

    /// For a subscription that moves between twigs and tables. Its cost stays: the move is the engine's choice, and
    /// each worker that takes a document over may have to repeat it.
    pub fn transfer(&mut self, graph: &Graph, old_top: TwigId, new_top: TwigId, slot: u32) {
        let cost = self.leave(graph, old_top, slot);
        self.enter(graph, new_top);
        self.set_cost(graph, new_top, slot, cost);
    }

    /// Adds a user to each account of the pattern. Returns what is in those that had none.
    fn enter(&mut self, graph: &Graph, top: TwigId) -> f64 {
        let mut first_used = 0.0;
        self.change_accounts(graph, top, &mut |account| {
            if account.users == 0 {
                first_used += account.per_user.get();
            }
            account.users += 1;
        });
        first_used
    }

    fn set_cost(&mut self, graph: &Graph, top: TwigId, slot: u32, cost: f64) {
        let balance = Steps::default();
        balance.add(cost - self.sum_of_accounts(graph, top));
        *entry(&mut self.balances, slot as usize) = balance;
    }

    /// Returns what the subscription has cost.
    pub fn leave(&mut self, graph: &Graph, top: TwigId, slot: u32) -> f64 {
        let cost = self.balances[slot as usize].get() + self.sum_of_accounts(graph, top);
        self.change_accounts(graph, top, &mut |account| {
            account.users -= 1;
            if account.users == 0 {
                account.per_user = Steps::default();
            }
        });
        cost
    }

    /// The twigs and tables must still be those that were charged.
    pub fn book(&self, charges: &Charges) {
        charges.drain(|payer, steps| {
            let account = match payer {
                Payer::Twig(twig) => &self.twigs[twig.index()].0,
                Payer::Table(table) => &self.tables[table.index()],
            };
            account.per_user.add(steps as f64 / f64::from(account.users.max(1)));
        });
    }

    /// For what is the subscription's alone.
    pub fn add(&self, slot: u32, steps: f64) {
        self.balances[slot as usize].add(steps);
    }

    #[cfg(feature = "service")]
    pub fn of(&self, graph: &Graph, top: TwigId, slot: u32) -> u64 {
        (self.balances[slot as usize].get() + self.sum_of_accounts(graph, top)).round() as u64
    }

    fn sum_of_accounts(&self, graph: &Graph, twig: TwigId) -> f64 {
        let (account, below) = &self.twigs[twig.index()];
        let mut sum = account.per_user.get();
        below.each(graph, twig, |payer| {
            sum += match payer {
                Payer::Twig(twig) => self.sum_of_accounts(graph, twig),
                Payer::Table(table) => self.tables[table.index()].per_user.get(),
            };
        });
        sum
    }

    /// Each once for every place that it has in the pattern.
    fn change_accounts(&mut self, graph: &Graph, twig: TwigId, change: &mut impl FnMut(&mut Account)) {
        let (account, below) = &mut self.twigs[twig.index()];
        change(account);
        below.each(graph, twig, |payer| match payer {
            Payer::Twig(twig) => self.change_accounts(graph, twig, change),
            Payer::Table(table) => change(&mut self.tables[table.index()]),
        });
    }
}

impl Below {
    fn of(graph: &Graph, twig: TwigId) -> Self {
        let links = graph.twig(twig).links();
        if graph.twig(twig).member().is_some() {
            Self::Table(graph.tables.table_of(twig.into()))
        } else if links.len() <= FEW_TWIGS {
            let twigs = std::array::from_fn(|index| links.get(index).map_or(twig, |link| link.edge.twig()));
            Self::FewTwigs(links.len() as u8, twigs)
        } else {
            Self::SeeGraph
        }
    }

    #[inline]
    fn each(self, graph: &Graph, twig: TwigId, mut each: impl FnMut(Payer)) {
        match self {
            Self::Table(table) => each(Payer::Table(table)),
            Self::FewTwigs(count, twigs) => twigs[..count.into()].iter().for_each(|&twig| each(Payer::Twig(twig))),
            Self::SeeGraph => graph.twig(twig).each_link(|link| each(Payer::Twig(link.edge.twig()))),
        }
    }
}

fn entry<T: Default>(list: &mut Vec<T>, index: usize) -> &mut T {
    if list.len() <= index {
        list.resize_with(index + 1, T::default);
    }
    &mut list[index]
}
