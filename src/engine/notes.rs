//! What an engine stores for the parts of a service that poll sources and call webhooks.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::Engine;
use super::endpoints::{Hook, Webhook};
use super::mandate::Mandate;
use crate::record::{Record, Topic};

/// JSON, by topic and by the id of a source's document or of a subscription.
#[derive(Default)]
pub(super) struct Notes(pub BTreeMap<Topic, BTreeMap<Arc<str>, Arc<str>>>);

impl Notes {
    pub fn get(&self, topic: Topic, key: &str) -> Option<&Arc<str>> {
        self.0.get(&topic)?.get(key)
    }

    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service reads notes"))]
    pub fn read<T: DeserializeOwned>(&self, topic: Topic, key: &str) -> Option<T> {
        serde_json::from_str(self.get(topic, key)?).ok()
    }

    pub fn set(&mut self, topic: Topic, key: &str, json: Option<&str>) {
        let notes = self.0.entry(topic).or_default();
        match json {
            Some(json) => notes.insert(key.into(), json.into()),
            None => notes.remove(key),
        };
    }

    pub fn save(&self, is_wanted: impl Fn(Topic, &str) -> bool, bytes: &mut Vec<u8>) {
        for (&topic, notes) in &self.0 {
            let wanted = notes.iter().filter(|(key, _)| is_wanted(topic, key));
            wanted.for_each(|(key, json)| Record::Note(topic, key, Some(json)).append_to(bytes));
        }
    }
}

impl Engine {
    pub(super) fn note(&mut self, topic: Topic, key: &str, json: Option<&str>) {
        if json.is_some() || self.notes.get(topic, key).is_some() {
            self.notes.set(topic, key, json);
            self.log.note(topic, key, json);
        }
    }

    /// A subscription that keeps having a webhook keeps its place among the events, whatever else changes.
    pub(super) fn set_webhook(&mut self, id: &str, webhook: Option<&Webhook>, mandate: &Mandate) {
        let old = self.subscriptions.hooks.get(id).map(|hook| (hook.birth, hook.since));
        if webhook.is_none() && old.is_none() {
            return;
        }
        let (birth, since) = old.unwrap_or((mandate.stamp, mandate.cursor));
        let hook = webhook.map(|webhook| Hook { webhook: webhook.clone(), birth, since, revision: mandate.stamp });
        self.log.subscription(id, Hook::to_stored(hook.as_ref()));
        self.endpoints_revision += 1;
        match hook {
            Some(hook) => _ = self.subscriptions.change().hooks.insert(id.into(), hook),
            None => {
                self.subscriptions.change().hooks.remove(id);
                self.note(Topic::Delivery, id, None);
            }
        }
    }
}
