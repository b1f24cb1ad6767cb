//! One document's probes, and what they say of each pattern.

use super::alarms::Alarms;
use super::selections::Selections;
use super::store::Store;
use crate::agenda::{Micros, NEVER};
use crate::collections::Few;
use crate::table::{Owner, Rows, TableId};
use crate::tree::NodeId;
use crate::twig::{Dependents, Graph, Key, Slot, TwigId};

/// Everything that is derived from one document and the graph.
#[derive(Debug, Default)]
pub(crate) struct Probes {
    pub(super) store: Store,
    /// Absent while no pattern selects anything here.
    pub(super) selections: Option<Box<Selections>>,
    /// Absent while no table has a row here.
    pub(super) rows: Option<Box<Rows>>,
    /// Absent while no twig has read the clock here.
    pub(super) alarms: Option<Box<Alarms>>,
    /// Twigs whose evaluation ran out of steps here. Their weights mean nothing, and are no longer computed.
    pub failed: Vec<TwigId>,
}

impl Probes {
    /// The number of nodes that have a probe.
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// For another document. It keeps the room that a small one needs.
    pub fn clear(&mut self) {
        self.store.clear_all();
        *self = Self { store: std::mem::take(&mut self.store), ..Self::default() };
    }

    pub fn shrink_to_fit(&mut self) {
        self.store.shrink_to_fit();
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

    /// When the time alone may next change a weight or a selection.
    #[inline]
    pub fn next_alarm(&self) -> Micros {
        self.alarms.as_ref().map_or(NEVER, |alarms| alarms.next_due())
    }

    pub fn row_count(&self) -> usize {
        self.rows.as_ref().map_or(0, |rows| rows.len())
    }

    /// The tables that have taken too many steps here since this was last asked. They must be dissolved before the
    /// next command.
    #[inline]
    pub fn take_overloaded(&mut self) -> Vec<TableId> {
        let overloaded = self.rows.as_mut().map(|rows| std::mem::take(&mut rows.overloaded)).unwrap_or_default();
        self.rows.take_if(|rows| rows.is_empty());
        overloaded
    }

    #[inline]
    pub fn has_overloaded(&self) -> bool {
        self.rows.as_ref().is_some_and(|rows| !rows.overloaded.is_empty())
    }

    pub fn selected_count(&self, graph: &Graph, top: TwigId) -> usize {
        match self.listed(graph, top) {
            Some(nodes) => nodes.len(),
            None => self.selections.as_ref().map_or(0, |selections| selections.count_of(top)),
        }
    }

    /// The nodes that a pattern selects, in the order of their slots.
    pub fn selected(&self, graph: &Graph, top: TwigId) -> Vec<NodeId> {
        let Some(listed) = self.listed(graph, top) else {
            return self.selections.as_ref().map(|selections| selections.nodes_of(top)).unwrap_or_default();
        };
        let mut nodes = Vec::new();
        listed.append_to(&mut nodes);
        nodes.sort_unstable();
        nodes
    }

    /// Passes on each of the nodes with each pattern that selects it.
    pub fn each_selection(&self, graph: &Graph, nodes: &[NodeId], each: &mut dyn FnMut(TwigId, NodeId)) {
        if let Some(selections) = &self.selections {
            nodes.iter().for_each(|&node| selections.tops_selecting(node).for_each(|top| each(top, node)));
        }
        if let Some(rows) = &self.rows {
            rows.each_selection(&graph.tables, nodes, &mut |member, node| {
                top_of(graph, member).into_iter().for_each(|top| each(top, node))
            });
        }
    }

    /// The nodes of a pattern, if a table keeps them.
    fn listed(&self, graph: &Graph, top: TwigId) -> Option<&Few<NodeId>> {
        Some(self.rows.as_ref()?.selected(&graph.tables, graph.twig(top).listing()?.into()))
    }

    pub(super) fn forget_selection(&mut self, top: TwigId) {
        if let Some(selections) = &mut self.selections {
            selections.remove_pattern(top);
        }
        self.selections.take_if(|selections| selections.is_empty());
    }

    /// Whether the pattern depends on a failed twig.
    pub fn has_failed(&self, graph: &Graph, top: TwigId) -> bool {
        !self.failed.is_empty() && graph.below(top).iter().any(|twig| self.failed.contains(twig))
    }
}

pub(super) fn edge_of(graph: &Graph, member: Owner) -> Key {
    graph.own_key(member.into()).on(Slot::Children)
}

/// Of a member that lists nodes. It has none while its pattern is coming or going.
pub(super) fn top_of(graph: &Graph, member: Owner) -> Option<TwigId> {
    match graph.dependents(edge_of(graph, member)) {
        Dependents::One(_, top) => Some(*top),
        none if none.is_empty() => None,
        _ => unreachable!("patterns with the same member and filter have the same top"),
    }
}
