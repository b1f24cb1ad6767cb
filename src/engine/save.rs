//! An engine's whole state as records.

use super::Engine;
use super::documents::Stored;
use super::emit::DocumentView;
use super::keys::FirstReply;
use crate::collections::Map;
use crate::record::{AnswerChange, DocumentFact, FORMAT_VERSION, Record, SubscriptionFact};
use crate::twig::TwigId;

/// A saved engine starts with this, its format version and a line break.
pub(super) const SAVED_WORDS: &str = "twigwatch engine, format ";

impl Engine {
    /// The documents with their versions and node ids, the subscriptions with what they have been told, and the retry
    /// keys. [`Engine::restore`] reads them, in this version and in every later one.
    pub fn save(&self) -> Vec<u8> {
        let mut bytes = format!("{SAVED_WORDS}{FORMAT_VERSION}\n").into_bytes();
        self.snapshot_into(&mut bytes, true);
        Record::End.append_to(&mut bytes);
        bytes
    }

    /// Of several engines with the same subscriptions, only the first needs to include them.
    pub(crate) fn snapshot_into(&self, bytes: &mut Vec<u8>, with_subscriptions: bool) {
        let mut subscriptions: Vec<_> = self.subscriptions.all.iter().map(|(_, it)| it).collect();
        subscriptions.sort_unstable_by_key(|subscription| subscription.serial);
        let mut first_of_pattern = Map::<TwigId, &str>::default();
        for subscription in subscriptions {
            let id = &*subscription.id;
            let first = *first_of_pattern.entry(subscription.top).or_insert(id);
            if with_subscriptions {
                Record::Subscription(id, subscription.to_stored()).append_to(bytes);
            }
            if with_subscriptions && first != id {
                Record::Subscription(id, SubscriptionFact::AnsweredLike(first)).append_to(bytes);
            }
        }
        for (_, stored @ Stored { id, version, probes, nodes_at_failure, .. }) in self.documents.stored.iter() {
            let view = stored.view(&self.graph, &self.settings);
            let tree = view.doc.to_stored();
            Record::Document(id, DocumentFact::Stored { version: *version, tree }).append_to(bytes);
            let answers = self.answers_on(&view, &first_of_pattern);
            if !answers.is_empty() {
                Record::Document(id, DocumentFact::Answers(answers)).append_to(bytes);
            }
            if !probes.failed.is_empty() {
                Record::Document(id, DocumentFact::NodesAtFailure(*nodes_at_failure)).append_to(bytes);
            }
        }
        for (key, FirstReply { version, emitted }) in self.keys.iter() {
            let (doc, key) = key.parts();
            Record::Document(doc, DocumentFact::KeyUsed { key, version, emitted }).append_to(bytes);
        }
    }

    /// Every change of an answer has been announced, so the present answers are what subscribers have been told.
    fn answers_on<'a>(
        &self,
        view: &DocumentView<'_>,
        first_of_pattern: &Map<TwigId, &'a str>,
    ) -> Vec<AnswerChange<'a>> {
        let answer_of = |top: TwigId| {
            let extent = view.answer(top);
            let selected = if extent.is_some() { view.probes.selected(&self.graph, top) } else { Vec::new() };
            AnswerChange {
                subscription: first_of_pattern[&top],
                extent,
                entered: selected.into_iter().map(|node| view.doc.public_id(node)).collect(),
                left: Vec::new(),
            }
        };
        view.tops_with_news(&self.subscriptions).into_iter().map(answer_of).collect()
    }
}
