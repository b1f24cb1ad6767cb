//! An engine's state as records, from which an engine is made that goes on exactly as the first would have.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::documents::Stored;
use super::{Engine, Notify, Subscribe};
use crate::error::Result;
use crate::limits::Limits;
use crate::probe::Probes;
use crate::tree::{Document, Image};
use crate::twig::TwigId;
use crate::xpath::Namespaces;

/// Part of the stored format: a change here needs a new format version.
#[derive(Serialize, Deserialize)]
pub(crate) enum Record {
    Subscription {
        id: String,
        pattern: String,
        notify: Notify,
        documents: String,
        namespaces: Namespaces,
        include_xml: bool,
        owner: Option<String>,
        ttl: Option<u32>,
    },
    /// `failed` names each twig that has run out of steps here, by a subscription and an index among that one's twigs.
    Document {
        id: String,
        version: u64,
        tree: Image,
        failed: Vec<(String, usize)>,
        nodes_at_failure: usize,
    },
    Key {
        doc_and_key: String,
        version: u64,
        emitted: usize,
    },
}

impl Record {
    /// The document that it belongs with; `None` if every engine needs it.
    pub fn document(&self) -> Option<&str> {
        match self {
            Self::Subscription { .. } => None,
            Self::Document { id, .. } => Some(id),
            Self::Key { doc_and_key, .. } => doc_and_key.split(' ').next(),
        }
    }
}

impl Engine {
    /// Subscriptions in the order in which they were made, and then documents and retry keys.
    pub(crate) fn records(&self, with_subscriptions: bool) -> impl Iterator<Item = Record> {
        let mut subscriptions: Vec<_> =
            self.subscriptions.all.iter().map(|(_, it)| it).filter(|_| with_subscriptions).collect();
        subscriptions.sort_unstable_by_key(|subscription| subscription.serial);
        let subscriptions = subscriptions.into_iter().map(|subscription| {
            let Subscribe { id, pattern, notify, documents, namespaces, include_xml, owner, ttl } =
                subscription.definition();
            Record::Subscription { id, pattern, notify, documents, namespaces, include_xml, owner, ttl }
        });
        let documents = self.documents.stored.iter().map(|(_, stored)| Record::Document {
            id: stored.id.to_string(),
            version: stored.version,
            tree: stored.doc.to_image(),
            failed: stored.probes.failed.iter().filter_map(|&twig| self.name_twig(twig)).collect(),
            nodes_at_failure: stored.nodes_at_failure,
        });
        let keys =
            self.keys.iter().map(|(key, (version, emitted))| Record::Key { doc_and_key: key.into(), version, emitted });
        subscriptions.chain(documents).chain(keys)
    }

    fn name_twig(&self, twig: TwigId) -> Option<(String, usize)> {
        let subscription = self
            .graph
            .above(twig)
            .into_iter()
            .find_map(|top| Some(&self.subscriptions[*self.subscriptions.of(top).first()?]))?;
        Some((subscription.id.to_string(), self.graph.below(subscription.top).iter().position(|&other| other == twig)?))
    }

    /// Takes records in the order of [`Self::records`]. What was accepted once is not held to today's limits.
    pub(crate) fn restore(&mut self, record: Record) -> Result<()> {
        match record {
            Record::Subscription { id, pattern, notify, documents, namespaces, include_xml, owner, ttl } => {
                let unbounded = Limits {
                    pattern_bytes_max: usize::MAX,
                    pattern_depth_max: usize::MAX,
                    subscriptions_max: usize::MAX,
                    ..Limits::default()
                };
                let limits = std::mem::replace(&mut self.settings.limits, unbounded);
                let result =
                    self.subscribe(&Subscribe { id, pattern, notify, documents, namespaces, include_xml, owner, ttl });
                self.settings.limits = limits;
                result?;
            }
            Record::Document { id, version, tree, failed, nodes_at_failure } => {
                let (id, doc, mut probes) = (Arc::<str>::from(id), Document::from_image(tree), Probes::default());
                for (subscription, index) in failed {
                    probes.failed.extend(
                        self.graph.below(self.subscriptions[self.subscriptions.slot(&subscription)?].top).get(index),
                    );
                }
                let context = self.settings.context(&self.graph, &id, &self.work);
                let probes = Probes::rebuild(context, u64::MAX, &doc, &probes.failed, |_| false);
                let slot = self.documents.insert(Stored { id, version, doc, probes, nodes_at_failure });
                let stored = &mut self.documents.stored[slot];
                stored.nodes_at_failure = nodes_at_failure;
                let is_matching = |&top: &TwigId| {
                    stored.view(&self.graph, &self.settings).extent(top) > 0
                        && !stored.probes.has_failed(&self.graph, top)
                };
                for slot in stored
                    .probes
                    .holding_tops()
                    .into_iter()
                    .filter(is_matching)
                    .flat_map(|top| self.subscriptions.of(top))
                    .collect::<Vec<_>>()
                {
                    self.subscriptions.count_match(slot, 1);
                }
            }
            Record::Key { doc_and_key, version, emitted } => {
                self.keys.remember(doc_and_key.into(), (version, emitted), usize::MAX)
            }
        }
        Ok(())
    }
}
