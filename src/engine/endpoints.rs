//! The places outside that a service calls: sources and webhooks. An engine only keeps their definitions.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::times::Span;
use crate::record::SubscriptionFact;

/// How serde's error ends for a webhook of the wrong type. The rest of it quotes the value, which may be a secret URL.
pub(crate) const WEBHOOK_EXPECTED: &str = "expected an object with `url`, and perhaps `secret`, `headers` and `body`";

/// Where a subscription's events are posted.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, expecting = "an object with `url`, and perhaps `secret`, `headers` and `body`")]
pub(crate) struct Webhook {
    pub url: String,
    /// `whsec_` and a key in base64. Without it, requests are not signed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret: Option<Secret>,
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub headers: Headers,
    /// A template. By default, the body is the event.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body: Option<String>,
}

/// A subscription's webhook. Its JSON is part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hook {
    pub webhook: Webhook,
    /// The stamp of the request from which on the subscription has had a webhook, and the last event before that.
    pub birth: u64,
    pub since: u64,
    /// The stamp of the request that last gave it.
    pub revision: u64,
}

/// A URL that a service polls into a document.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
pub struct Source {
    pub(crate) doc: String,
    pub(crate) url: String,
    pub(crate) every: Span,
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub(crate) headers: Headers,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) identify: BTreeMap<String, String>,
    pub(crate) lenient: bool,
    /// A pattern that selects links. Each linked document is kept while its link is there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) follow: Option<String>,
    /// The prefixes of `follow`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) namespaces: BTreeMap<String, String>,
    /// For one fetch, with its redirects and its body.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) timeout: Option<Span>,
    /// Of a body, once it is unpacked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) bytes_max: Option<usize>,
    /// Marks the sources of a file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) owner: Option<String>,
}

/// A text that no debug print shows, and that no error about its JSON or TOML quotes.
#[derive(Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
pub(crate) struct Secret(pub String);

#[derive(Clone, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
pub(crate) struct Headers(pub BTreeMap<String, String>);

impl Hook {
    pub(super) fn to_stored(hook: Option<&Self>) -> SubscriptionFact<'static> {
        SubscriptionFact::Hooked(hook.map(|hook| serde_json::to_string(hook).expect("a webhook is JSON")))
    }
}

impl Source {
    /// With the defaults.
    pub(crate) fn new(doc: impl Into<String>, url: impl Into<String>) -> Self {
        let (headers, identify, follow, namespaces, timeout, bytes_max, owner) = Default::default();
        let (doc, url, every) = (doc.into(), url.into(), Span(std::time::Duration::from_secs(60)));
        Self { doc, url, every, headers, identify, lenient: true, follow, namespaces, timeout, bytes_max, owner }
    }
}

impl Headers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self).map_err(|_| serde::de::Error::custom("a secret is a string"))
    }
}

impl<'de> Deserialize<'de> for Headers {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "`headers` gives each name a string";
        BTreeMap::deserialize(deserializer).map(Self).map_err(|_| serde::de::Error::custom(expected))
    }
}

/// Even a URL can be a secret.
impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Webhook").finish_non_exhaustive()
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("doc", &self.doc).finish_non_exhaustive()
    }
}
