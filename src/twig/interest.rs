//! How much of a node the patterns read, to judge by its kind and name alone.

use super::dispatch::{Read, Test};
use super::graph::Graph;
use super::ids::TestId;
use crate::tree::{Interest, Kind};
use crate::xml::QName;

impl Graph {
    /// `scopes` are the tests that the document's id passes.
    pub fn interest_in(&self, scopes: &[TestId], kind: Kind, name: QName<'_>) -> Interest {
        let own = if kind == Kind::Root { scopes } else { &[] };
        let tests = self.dispatch.passed_by_name(kind, name);
        let of_twigs = own.iter().chain(&tests).map(|&test| interest_of(self.dispatch.get(test)));
        let of_tables = scopes.iter().map(|&scope| self.tables.interest_in(scope.into(), kind, name));
        // An event of `notify: nodes` has ids, paths and XML, which depend on all the rest.
        let lists_nodes = own.iter().any(|&test| self.dispatch.get(test).spine > 0);
        of_twigs.chain(of_tables).chain(lists_nodes.then_some(Interest::Whole)).max().unwrap_or(Interest::None)
    }
}

fn interest_of(test: &Test) -> Interest {
    if test.reads_content() || !test.readers[Read::Value as usize].is_empty() {
        Interest::Whole
    } else {
        Interest::Presence
    }
}
