//! What a service says of a request, beside its command: who asks, and on what conditions.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::subscriptions::Subscription;
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::twig::Filter;

/// The default is that of a caller who may do anything. A cluster stores it in its input, as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mandate {
    /// Drawn at random for a request that may create a document, a source or a webhook, or start a subscription's time.
    /// In a cluster, every `subscribe` has one.
    #[serde(skip_serializing_if = "is_default")]
    pub stamp: u64,
    /// For a `subscribe` with a webhook: an event id from before any of its events.
    #[serde(skip_serializing_if = "is_default")]
    pub cursor: u64,
    /// Of the token. It owns the subscriptions that it makes, and the documents that it writes count for it.
    #[serde(skip_serializing_if = "is_default")]
    pub name: Option<Arc<str>>,
    #[serde(skip_serializing_if = "is_default")]
    pub alters_only_its_own: bool,
    /// It may read only the subscriptions that lie within this.
    #[serde(skip_serializing_if = "is_default")]
    pub confinement: Option<Filter>,
    #[serde(skip_serializing_if = "is_default")]
    pub subscriptions_max: Option<usize>,
    /// For the documents in the partition of the one that is written.
    #[serde(skip_serializing_if = "is_default")]
    pub stored_bytes_max: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub precondition: Option<Box<Precondition>>,
    /// For an `unsubscribe` that ends a `ttl`: the stamp of the last renewal that was seen.
    #[serde(skip_serializing_if = "is_default")]
    pub unless_renewed_since: Option<u64>,
    /// For a command that takes a subscription back: the stamp of the `subscribe` that must have made it.
    #[serde(skip_serializing_if = "is_default")]
    pub undoes: Option<u64>,
    /// The stream of commands whose order it is to keep.
    #[serde(skip_serializing_if = "is_default")]
    pub stream: Option<u64>,
    /// For a `subscribe`: only a renewal is possible now.
    #[serde(skip_serializing_if = "is_default")]
    pub shortage: Option<Shortage>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// What there is too little of for something to grow.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Shortage {
    Memory,
    Disk,
    Quota,
}

impl Shortage {
    pub fn refusal(self) -> Error {
        match self {
            Self::Memory => Error::new(
                Code::TooLarge,
                "the service has too little memory left for this (memory_max); reads and removals go on",
            ),
            Self::Disk => Error::new(
                Code::Busy,
                "the store cannot be written: its disk or NATS has too little room for this and for the next snapshot; \
                 reads and removals go on",
            ),
            Self::Quota => {
                Error::new(Code::TooLarge, "the token's documents would take more than its quota (stored_bytes_max)")
            }
        }
    }
}

/// What `If-Match` and `If-None-Match` ask of a write.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Precondition {
    pub one_of: Option<Tags>,
    pub none_of: Option<Tags>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Tags {
    Any,
    Listed(Vec<Tag>),
}

/// One state of a document.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tag {
    /// 0 stands for no document.
    pub version: u64,
    /// Of the request that created the document. Without it, the tag is that version of any document of the id.
    pub stamp: Option<u64>,
}

impl Tags {
    pub fn include(&self, present: Tag) -> bool {
        let is_present =
            |tag: &Tag| tag.version == present.version && (tag.stamp.is_none() || tag.stamp == present.stamp);
        match self {
            Self::Any => present.version > 0,
            Self::Listed(tags) => tags.iter().any(is_present),
        }
    }
}

impl Precondition {
    /// The header that does not hold.
    fn failing(&self, present: Tag) -> Option<&'static str> {
        if self.one_of.as_ref().is_some_and(|tags| !tags.include(present)) {
            return Some("If-Match");
        }
        self.none_of.as_ref().is_some_and(|tags| tags.include(present)).then_some("If-None-Match")
    }

    #[cfg(feature = "service")]
    pub fn check(&self, present: Tag) -> Result<()> {
        let Some(header) = self.failing(present) else { return Ok(()) };
        let is_older = |version| match &self.one_of {
            Some(tags @ Tags::Listed(listed)) => {
                !tags.include(present) && listed.iter().any(|it| it.version == version)
            }
            _ => false,
        };
        match present.version {
            0 => refuse!(VersionConflict, "{header} does not hold: the document does not exist"),
            version if is_older(version) => {
                refuse!(
                    VersionConflict,
                    "{header} does not hold: the document was put anew, and is at version {version}"
                )
            }
            version => refuse!(VersionConflict, "{header} does not hold: the document is at version {version}"),
        }
    }
}

impl Mandate {
    pub(super) fn check_owner(&self, subscription: &Subscription) -> Result<()> {
        if self.alters_only_its_own && subscription.owner.as_deref() != self.name.as_deref() {
            refuse!(Forbidden, "the subscription {} belongs to someone else", quoted(&subscription.id));
        }
        Ok(())
    }

    /// `birth` is that of the subscription, if there is one.
    pub(super) fn check_undoing(&self, birth: Option<u64>) -> Result<()> {
        if self.undoes.is_some() && self.undoes != birth {
            refuse!(VersionConflict, "the subscription is not the one that was to be taken back");
        }
        Ok(())
    }

    /// A subscription has no tag, so only `*` can match it.
    pub(super) fn check_existence(&self, exists: bool) -> Result<()> {
        let present = Tag { version: if exists { u64::MAX } else { 0 }, stamp: None };
        match self.precondition.as_ref().and_then(|precondition| precondition.failing(present)) {
            Some(header) if exists => {
                refuse!(VersionConflict, "{header} does not hold: the subscription exists, and has no ETag")
            }
            Some(header) => refuse!(VersionConflict, "{header} does not hold: the subscription does not exist"),
            None => Ok(()),
        }
    }

    /// The refusal says nothing of the subscription but its id.
    #[cfg(feature = "service")]
    pub(super) fn check_readable(&self, subscription: &Subscription) -> Result<()> {
        match &self.confinement {
            Some(confinement) if !confinement.covers(&subscription.filter) => refuse!(
                Forbidden,
                "the token is confined to {}, which does not cover the subscription {}",
                quoted(&confinement.0),
                quoted(&subscription.id)
            ),
            _ => Ok(()),
        }
    }
}
