//! Probes: what each node of one document knows of the twigs that hold on it and below it.
//!
//! Two invariants hold between commands. A node's own entries are the weights that the twigs give it. An edge's
//! entry, wherever the [`Strategy`] keeps one, gathers the own entries of the node's children or descendants.
//! During a command the second always holds, and the first holds except where a node is marked.

mod load;
mod seed;
mod select;
mod settle;
mod store;
mod table;
mod trace;
mod tracker;
mod wake;
mod weigh;

use serde::{Deserialize, Serialize};

use crate::tree::{Document, NodeId};
use crate::twig::{Graph, Key, Slot, TestId, Tests, TwigId};
pub(crate) use select::{Motion, NodeChange};
pub(crate) use tracker::{Scratch, Tracker};

/// Which nodes keep probes. Both give the same answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// The nodes that a step names, and those between them: a delete reads one probe.
    #[default]
    PathMatch,
    /// Only the nodes that a step names: less memory, but a delete searches what it removes.
    NodeMatch,
}

impl Strategy {
    /// Whether nodes that no step names keep such an edge too, if anyone reads it.
    #[inline]
    pub(crate) fn keeps_between(self, edge: Key) -> bool {
        self == Self::PathMatch && edge.slot() == Slot::Descendants
    }
}

/// Everything that is derived from one document and the graph.
#[derive(Debug, Default)]
pub(crate) struct Probes {
    store: store::Store,
    selections: Option<Box<select::Selections>>,
    /// Twigs whose evaluation ran out of steps here. Their weights mean nothing, and are no longer computed.
    pub failed: Vec<TwigId>,
}

impl Probes {
    /// The number of nodes that have a probe.
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// The weight that a pattern's top twig gives the document.
    pub fn top_weight(&self, graph: &Graph, top: TwigId) -> u64 {
        self.store.get(NodeId::ROOT, graph.own_key(top))
    }

    /// The top twigs that hold on the document.
    pub fn holding_tops(&self) -> Vec<TwigId> {
        let mut tops = Vec::new();
        self.store.each(NodeId::ROOT, |key, _| tops.extend((key.slot() == Slot::Own).then(|| key.twig())));
        tops
    }

    /// Whether the pattern depends on a failed twig.
    pub fn has_failed(&self, graph: &Graph, top: TwigId) -> bool {
        !self.failed.is_empty() && graph.below(top).iter().any(|twig| self.failed.contains(twig))
    }
}

/// Work done, counted so that tests can assert it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    /// Entries of probes written.
    pub probes_touched: u64,
    /// Twigs weighed on a node.
    pub twigs_weighed: u64,
    /// Nodes read in passes over subtrees and lists.
    pub nodes_visited: u64,
    /// Runs of the one-shot evaluator for subscriptions.
    pub evaluations: u64,
}

/// What one command did to the patterns' top twigs.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// Each with its old and new weight.
    pub weights: Vec<(TwigId, u64, u64)>,
    pub nodes: Vec<NodeChange>,
    /// How many of [`Probes::failed`] had failed before.
    pub failed_before: usize,
}

/// The fixed surroundings of any work on one document's probes.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub graph: &'a Graph,
    pub doc_id: &'a str,
    pub strategy: Strategy,
    /// For each twig, in each command.
    pub steps_max: u64,
}

impl Setting<'_> {
    #[inline]
    fn tests(&self, doc: &Document, node: NodeId) -> Tests {
        self.graph.dispatch.passed_by(doc, self.doc_id, node)
    }

    /// Whether a twig that the node may satisfy reads the edge.
    #[inline]
    fn is_read(&self, edge: Key, tests: &[TestId]) -> bool {
        let dependents = self.graph.dependents(edge);
        tests.iter().any(|&test| dependents.has_test(test))
    }

    #[inline]
    fn is_kept_between(&self, edge: Key) -> bool {
        self.strategy.keeps_between(edge) && !self.graph.dependents(edge).is_empty()
    }
}
