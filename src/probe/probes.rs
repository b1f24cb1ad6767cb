//! One document's probes, and what they say of each pattern.

use super::selections::Selections;
use super::store::Store;
use crate::tree::NodeId;
use crate::twig::{Graph, Slot, TwigId};

/// Everything that is derived from one document and the graph.
#[derive(Debug, Default)]
pub(crate) struct Probes {
    pub(super) store: Store,
    /// Absent while no pattern selects anything here.
    pub(super) selections: Option<Box<Selections>>,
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

    pub fn selected_count(&self, top: TwigId) -> usize {
        self.selections.as_ref().map_or(0, |selections| selections.count_of(top))
    }

    /// The nodes that a pattern selects, in the order of their slots.
    pub fn selected(&self, top: TwigId) -> Vec<NodeId> {
        self.selections.as_ref().map(|selections| selections.nodes_of(top)).unwrap_or_default()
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
