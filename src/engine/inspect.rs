//! Paged lists of what an engine holds, in the order of ids.

use std::ops::Bound;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::subscriptions::Subscription;
use super::{Command, Engine, Subscribe};
use crate::error::{Result, quoted, refuse};
use crate::tree::Document;
use crate::twig::{Filter, Tier};

/// Which part of a list is wanted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Page {
    /// The id of the last item of the page before.
    pub after: Option<String>,
    pub limit: usize,
    /// Only documents that pass, and only subscriptions that lie within it.
    pub documents: Filter,
    /// Only items whose id or pattern contains this.
    pub search: String,
    /// Only subscriptions whose owner's name starts with this.
    #[serde(default)]
    pub owned_by: String,
}

impl Page {
    pub const ALL: Self =
        Self { after: None, limit: usize::MAX, documents: Filter::ALL, search: String::new(), owned_by: String::new() };

    pub fn has_document(&self, doc: &str) -> bool {
        self.after.as_deref().is_none_or(|after| doc > after)
            && self.documents.matches(doc)
            && doc.contains(&self.search)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, schemars::JsonSchema)]
pub(crate) struct DocumentInfo {
    pub doc: Arc<str>,
    pub version: u64,
    pub nodes: usize,
    pub probes: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize, schemars::JsonSchema)]
pub(crate) struct SubscriptionInfo {
    #[serde(flatten)]
    pub definition: Subscribe,
    pub tier: Tier,
    /// Documents that it matches.
    pub matching: usize,
    /// Events since the engine started.
    pub emitted: u64,
}

/// A subscription with a `ttl`. It compares equal until it is renewed or replaced.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Expiring {
    pub id: String,
    pub ttl: u32,
    serial: u64,
    renewals: u64,
}

impl From<&Subscription> for SubscriptionInfo {
    fn from(subscription: &Subscription) -> Self {
        let &Subscription { tier, matching, emitted, .. } = subscription;
        Self { definition: subscription.definition(), tier, matching, emitted }
    }
}

impl Engine {
    /// From now on, [`Self::tree_of`] gives the documents themselves, and their indexes last.
    pub(crate) fn stop_packing(&mut self) {
        self.documents.never_packs = true;
        self.documents.by_id.clone().into_values().for_each(|slot| self.documents.unpack(slot));
    }

    pub(crate) fn tree_of(&self, doc: &str) -> Option<&Document> {
        let slot = *self.documents.by_id.get(doc)?;
        Some(self.documents.stored[slot].doc.if_open().expect("packing has been stopped"))
    }

    pub(crate) fn list_documents(&self, page: &Page) -> Vec<DocumentInfo> {
        let stored =
            self.documents.under(&page.documents, page.after.as_deref()).map(|slot| &self.documents.stored[slot]);
        let wanted = stored.filter(|stored| page.has_document(&stored.id));
        let infos = wanted.map(|stored| DocumentInfo {
            doc: stored.id.clone(),
            version: stored.version,
            nodes: stored.doc.node_count(),
            probes: stored.probes.len(),
        });
        infos.take(page.limit).collect()
    }

    pub(crate) fn list_subscriptions(&self, page: &Page) -> Vec<SubscriptionInfo> {
        let from = page.after.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        let all = self
            .subscriptions
            .by_id
            .range::<str, _>((from, Bound::Unbounded))
            .map(|(_, &slot)| &self.subscriptions[slot]);
        let finder = memchr::memmem::Finder::new(&page.search);
        let is_found =
            |it: &Subscription| [&*it.id, &*it.pattern].iter().any(|text| finder.find(text.as_bytes()).is_some());
        let is_owned = |it: &Subscription| it.owner.as_deref().unwrap_or_default().starts_with(&page.owned_by);
        all.filter(|it| is_owned(it) && page.documents.covers(&it.filter) && is_found(it))
            .take(page.limit)
            .map(Into::into)
            .collect()
    }

    pub(crate) fn list_expiring(&self) -> Vec<Expiring> {
        let expiring = |(&slot, &renewals): (&u32, &u64)| {
            let Subscription { id, ttl, serial, .. } = &self.subscriptions[slot];
            Some(Expiring { id: id.to_string(), ttl: (*ttl)?, serial: *serial, renewals })
        };
        self.subscriptions.renewals.iter().filter_map(expiring).collect()
    }

    pub(crate) fn describe_subscription(&self, id: &str) -> Result<SubscriptionInfo> {
        Ok((&self.subscriptions[self.subscriptions.slot(id)?]).into())
    }

    /// Refuses a command that would alter a subscription which `name` does not own.
    pub(crate) fn check_owner(&self, command: &Command, name: &str) -> Result<()> {
        let (Command::Subscribe(Subscribe { id, .. }) | Command::Unsubscribe { id }) = command else { return Ok(()) };
        match self.subscriptions.by_id.get(&**id).map(|&slot| self.subscriptions[slot].owner.as_deref()) {
            Some(owner) if owner != Some(name) => {
                refuse!(Forbidden, "the subscription {} belongs to someone else", quoted(id))
            }
            _ => Ok(()),
        }
    }
}
