//! Events, and how they are made from what a command did to the probes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::command::{Notify, is_false};
use super::subscribe::{Subscription, Subscriptions};
use crate::error::{Result, refuse};
use crate::limits::Limits;
use crate::probe::{Changes, Motion, NodeChange, Probes};
use crate::tree::{Document, NodeId};
use crate::twig::{Graph, TwigId};
use crate::xpath::SOLUTIONS_CAP;

/// The net effect of one command on one subscription and one document.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    #[serde(rename = "type")]
    pub kind: EventKind,
    /// The subscription's id.
    pub subscription: Arc<str>,
    /// The document's id.
    pub doc: Arc<str>,
    /// The document's version after the command.
    pub version: u64,
    /// With [`Notify::Solutions`]: how many there are now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solutions: Option<u64>,
    /// There are more solutions than `solutions` says.
    #[serde(default, skip_serializing_if = "is_false")]
    pub solutions_capped: bool,
    /// With [`Notify::Nodes`]: how many are selected now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<usize>,
    /// Newly selected nodes, in document order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entered: Vec<NodeRef>,
    /// Nodes that are still selected and whose content changed, in document order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub updated: Vec<NodeRef>,
    /// Nodes that are no longer selected, by id alone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left: Vec<NodeRef>,
    /// The lists reached [`Limits::listing_bytes_max`], and their further nodes have no `path` or `xml`.
    #[serde(default, skip_serializing_if = "is_false")]
    pub truncated: bool,
}

/// The `type` of an [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// The document matches, and did not before.
    Matched,
    /// It matched, and no longer does.
    Unmatched,
    /// It still matches, with other solutions or nodes.
    Changed,
    /// The subscription ran out of steps on this document. Forget what it had reported there.
    Failed,
}

/// A node of a document.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct NodeRef {
    /// The node's id, which it keeps for life.
    pub node: u64,
    /// A pattern that selects the node in this version of the document.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The node's XML, if it was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xml: Option<String>,
}

/// Describes nodes until their paths and XML reach a bound. Nested nodes repeat each other's, so a small document
/// can have a listing of its size times its depth.
pub(super) struct Listing<'a> {
    doc: &'a Document,
    bytes_left: Option<usize>,
}

impl<'a> Listing<'a> {
    pub fn new(doc: &'a Document, limits: &Limits) -> Self {
        Self { doc, bytes_left: Some(limits.listing_bytes_max) }
    }

    pub fn id(&self, node: NodeId) -> NodeRef {
        NodeRef { node: self.doc.public_id(node), path: None, xml: None }
    }

    pub fn describe(&mut self, node: NodeId, include_xml: bool) -> NodeRef {
        let Some(left) = self.bytes_left else { return self.id(node) };
        let (path, xml) = (self.doc.path(node), include_xml.then(|| self.doc.to_xml(node)));
        self.bytes_left = left.checked_sub(path.len() + xml.as_ref().map_or(0, String::len));
        if self.is_cut() { self.id(node) } else { NodeRef { path: Some(path), xml, ..self.id(node) } }
    }

    fn is_cut(&self) -> bool {
        self.bytes_left.is_none()
    }

    pub fn check_whole(&self) -> Result<()> {
        if self.is_cut() {
            refuse!(TooLarge, "the nodes' paths and XML exceed listing_bytes_max; lower `limit`");
        }
        Ok(())
    }
}

/// A weight as it is reported, and whether it is capped.
pub(super) fn as_solutions(weight: u64) -> (u64, bool) {
    (weight.min(SOLUTIONS_CAP - 1), weight == SOLUTIONS_CAP)
}

/// What happened to one pattern on one document.
pub(super) struct Turn<'a> {
    /// The top twig's weight or, for a pattern that selects, the number of its nodes.
    pub old: u64,
    /// `None` if the pattern has just failed.
    pub new: Option<u64>,
    /// Sorted.
    pub nodes: &'a [NodeChange],
}

/// One document, as a command leaves it.
pub(super) struct Scene<'a> {
    pub graph: &'a Graph,
    pub limits: &'a Limits,
    pub id: &'a Arc<str>,
    pub version: u64,
    pub doc: &'a Document,
    pub probes: &'a Probes,
}

/// Events under construction, with what they do to the subscriptions' counts.
#[derive(Default)]
pub(super) struct Emission {
    pub events: Vec<Event>,
    /// For each event: its subscription's slot, and the change in that one's matching documents.
    pub tallies: smallvec::SmallVec<[(u32, i8); 4]>,
}

impl Scene<'_> {
    /// The size of a pattern's present match; see [`Turn::old`].
    pub fn extent(&self, top: TwigId) -> u64 {
        if self.graph.twig(top).is_spine {
            self.probes.selected_count(top) as u64
        } else {
            self.probes.top_weight(self.graph, top)
        }
    }

    /// The events for what a write did, in the order in which their subscriptions were made.
    #[inline]
    pub fn emit_changes(&self, subscriptions: &Subscriptions, changes: &Changes) -> Emission {
        let has_new_failures = self.probes.failed.len() > changes.failed_before;
        if changes.weights.is_empty() && changes.nodes.is_empty() && !has_new_failures {
            return Emission::default();
        }
        let weights = changes.weights.iter().filter(|&&(top, ..)| !self.graph.twig(top).is_spine);
        let mut turns: Vec<_> =
            weights.map(|&(top, old, new)| (top, Turn { old, new: Some(new), nodes: &[] })).collect();
        for nodes in changes.nodes.chunk_by(|a, b| a.top == b.top) {
            let (new, moved) =
                (self.extent(nodes[0].top), |motion| nodes.iter().filter(|it| it.motion == motion).count() as u64);
            turns.push((
                nodes[0].top,
                Turn { old: new + moved(Motion::Left) - moved(Motion::Entered), new: Some(new), nodes },
            ));
        }
        if !self.probes.failed.is_empty() {
            self.account_for_failures(subscriptions, changes.failed_before, &mut turns);
        }
        self.emit_turns(subscriptions, &turns)
    }

    /// A pattern that has failed is silent, but for the one event that says so.
    fn account_for_failures(
        &self,
        subscriptions: &Subscriptions,
        failed_before: usize,
        turns: &mut Vec<(TwigId, Turn<'_>)>,
    ) {
        let (earlier, fresh) = self.probes.failed.split_at(failed_before);
        let had_failed = |top| !earlier.is_empty() && self.graph.below(top).iter().any(|twig| earlier.contains(twig));
        turns.retain(|(top, _)| !had_failed(*top));
        let mut tops: Vec<_> = fresh.iter().flat_map(|&twig| self.graph.above(twig)).collect();
        tops.retain(|&top| subscriptions.watches(top, self.id) && !had_failed(top));
        tops.sort_unstable();
        tops.dedup();
        turns.sort_unstable_by_key(|(top, _)| *top);
        let changed = turns.len();
        for top in tops {
            match turns[..changed].binary_search_by_key(&top, |(top, _)| *top) {
                Ok(index) => turns[index].1.new = None,
                Err(_) => turns.push((top, Turn { old: self.extent(top), new: None, nodes: &[] })),
            }
        }
    }

    /// The events for these patterns' whole matches coming or going.
    pub fn emit_whole(&self, subscriptions: &Subscriptions, tops: &[TwigId], motion: Motion) -> Emission {
        let nodes: Vec<_> = tops.iter().map(|&top| self.whole_selection(top, motion)).collect();
        let turns: Vec<_> =
            tops.iter().zip(&nodes).map(|(&top, nodes)| (top, self.whole_turn(top, motion, nodes))).collect();
        self.emit_turns(subscriptions, &turns)
    }

    pub fn whole_selection(&self, top: TwigId, motion: Motion) -> Vec<NodeChange> {
        let mut nodes: Vec<_> =
            self.probes.selected(top).into_iter().map(|node| NodeChange { top, motion, node }).collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    pub fn whole_turn<'n>(&self, top: TwigId, motion: Motion, nodes: &'n [NodeChange]) -> Turn<'n> {
        match (motion, self.probes.has_failed(self.graph, top)) {
            (Motion::Left, true) => Turn { old: 0, new: Some(0), nodes: &[] },
            (Motion::Left, false) => Turn { old: self.extent(top), new: Some(0), nodes },
            (_, has_failed) => Turn { old: 0, new: (!has_failed).then(|| self.extent(top)), nodes },
        }
    }

    fn emit_turns(&self, subscriptions: &Subscriptions, turns: &[(TwigId, Turn<'_>)]) -> Emission {
        let mut audience = smallvec::SmallVec::<[_; 4]>::new();
        for (top, turn) in turns {
            audience.extend(subscriptions.of(*top).into_iter().map(|slot| (subscriptions[slot].serial, slot, turn)));
        }
        audience.sort_unstable_by_key(|&(serial, ..)| serial);
        let mut emission = Emission::default();
        emission.events.reserve_exact(audience.len());
        audience.into_iter().for_each(|(_, slot, turn)| self.emit(slot, &subscriptions[slot], turn, &mut emission));
        emission
    }

    pub fn emit(&self, slot: u32, subscription: &Subscription, turn: &Turn<'_>, emission: &mut Emission) {
        let kind = match (turn.old, turn.new) {
            (_, None) => EventKind::Failed,
            (0, Some(0)) => return,
            (0, _) => EventKind::Matched,
            (_, Some(0)) => EventKind::Unmatched,
            _ => EventKind::Changed,
        };
        let (solutions, count, entered, updated, left) = Default::default();
        let (subscription_id, doc, version) = (subscription.id.clone(), self.id.clone(), self.version);
        let mut event = Event {
            kind,
            subscription: subscription_id,
            doc,
            version,
            solutions,
            solutions_capped: false,
            truncated: false,
            count,
            entered,
            updated,
            left,
        };
        match (subscription.notify, turn.new) {
            (Notify::Solutions, Some(weight)) => {
                let (solutions, capped) = as_solutions(weight);
                (event.solutions, event.solutions_capped) = (Some(solutions), capped);
            }
            (Notify::Nodes, Some(count)) => {
                event.count = Some(count as usize);
                self.list_nodes(turn.nodes, subscription.include_xml, &mut event);
            }
            _ => {}
        }
        emission.events.push(event);
        emission.tallies.push((slot, i8::from(turn.new.is_some_and(|new| new > 0)) - i8::from(turn.old > 0)));
    }

    fn list_nodes(&self, changes: &[NodeChange], include_xml: bool, event: &mut Event) {
        let mut listing = Listing::new(self.doc, self.limits);
        for changes in changes.chunk_by(|a, b| a.motion == b.motion) {
            let mut nodes: Vec<_> = changes.iter().map(|change| change.node).collect();
            if changes[0].motion == Motion::Left {
                event.left = nodes.into_iter().map(|node| listing.id(node)).collect();
                continue;
            }
            self.doc.sort(&mut nodes);
            let listed = nodes.into_iter().map(|node| listing.describe(node, include_xml)).collect();
            *(if changes[0].motion == Motion::Entered { &mut event.entered } else { &mut event.updated }) = listed;
        }
        event.truncated = listing.is_cut();
    }
}
