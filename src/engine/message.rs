//! The quick way for a `put` that is not kept: into buffers that the next one uses again, and with only the nodes that
//! some pattern reads.

use std::sync::Arc;

use super::Engine;
use super::command::Put;
use super::emit::{DocumentView, Emission};
use crate::probe::{Probes, Tracker};
use crate::tree::PartialReader;
use crate::twig::Tests;
use crate::xml::QName;

#[derive(Default)]
pub(super) struct Messages {
    reader: PartialReader,
    probes: Probes,
    /// What the reader's interests hold for: the graph's revision, and the filters that the id passes.
    interests_of: (u64, Tests),
}

impl Engine {
    /// `None` if the message needs the general way, which repairs XML, explains faults, and knows what to do about a
    /// pattern that takes too many steps.
    pub(super) fn match_message(&mut self, put: &Put) -> Option<Emission> {
        let mut messages = self.messages.take().unwrap_or_default();
        let emission = self.match_with(&mut messages, put);
        messages.probes.clear();
        messages.reader.trim();
        self.scratch.trim();
        self.messages = Some(messages);
        emission
    }

    fn match_with(&mut self, Messages { reader, probes, interests_of }: &mut Messages, put: &Put) -> Option<Emission> {
        let (settings, graph, clock) = (&self.settings, &self.graph, self.clock_of_write());
        let scopes = graph.dispatch.passed_by_id(&put.doc);
        if interests_of.0 != graph.revision || interests_of.1 != scopes {
            // The interest in a name depends on the filters only through tables.
            if interests_of.0 != graph.revision || !graph.tables.is_empty() {
                reader.forget_names();
            }
            reader.forget_nameless();
            *interests_of = (graph.revision, scopes.clone());
        }
        let interest_in = |kind, name: QName<'_>| graph.interest_in(&scopes, kind, name);
        let doc = reader.read(&put.xml, &settings.limits, &interest_in).ok()?;
        let context = settings.context(graph, &put.doc, clock, &self.work);
        let mut tracker = Tracker::new(context, settings.budget(), probes, &mut self.scratch);
        tracker.load_in_passing(doc);
        let (probes, id) = (tracker.probes(), Arc::from(&*put.doc));
        if probes.has_overloaded() || !probes.failed.is_empty() {
            return None;
        }
        let view = DocumentView {
            graph,
            limits: &settings.limits,
            id: &id,
            version: 0,
            doc: doc.into(),
            probes,
            past: None,
            clock,
        };
        Some(view.emit_effects(&self.subscriptions, tracker.effects()))
    }
}
