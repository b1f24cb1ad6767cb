//! Retry keys: a write that comes again gets its first reply, and is not applied again.

use std::collections::VecDeque;
use std::sync::Arc;

use super::command::Conditions;
use super::{Engine, names};
use crate::collections::Map;
use crate::error::Result;
use crate::record::{DocumentFact, home_of};

/// A document's id, a space, and the key.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct RetryKey(Arc<str>);

impl RetryKey {
    pub fn new(doc: &str, key: &str) -> Self {
        Self([doc, " ", key].concat().into())
    }

    /// The document's id and the key.
    pub fn parts(&self) -> (&str, &str) {
        self.0.split_once(' ').expect("a key has its document's id")
    }
}

#[derive(Clone, Copy)]
pub(super) struct FirstReply {
    pub version: u64,
    pub emitted: usize,
    /// Of the request that had created the document.
    pub stamp: u64,
}

impl FirstReply {
    pub fn to_stored(self, key: &str) -> DocumentFact<'_> {
        match self {
            Self { version, emitted, stamp: 0 } => DocumentFact::KeyUsed { key, version, emitted },
            Self { version, emitted, stamp } => DocumentFact::KeyUsedOn { key, version, emitted, stamp },
        }
    }
}

/// A window is counted in writes, since the engine has no clock. A service's documents are spread over several,
/// and in a cluster each partition has one.
#[derive(Default)]
pub(super) struct Keys {
    replies: Map<RetryKey, FirstReply>,
    /// The oldest key of each comes first.
    windows: Vec<VecDeque<RetryKey>>,
}

impl Keys {
    pub fn get(&self, key: &RetryKey) -> Option<FirstReply> {
        self.replies.get(key).copied()
    }

    /// Those of one window, or else of all. Within each, the oldest comes first.
    pub fn iter(&self, window: Option<usize>) -> impl Iterator<Item = (&RetryKey, FirstReply)> {
        let wanted = self.windows.iter().enumerate().filter(move |(number, _)| window.is_none_or(|it| it == *number));
        wanted.flat_map(|(_, keys)| keys).map(|key| (key, self.replies[key]))
    }

    #[cfg(feature = "service")]
    pub fn forget_window(&mut self, window: usize) {
        for key in self.windows.get_mut(window).map(std::mem::take).unwrap_or_default() {
            self.replies.remove(&key);
        }
    }

    /// Returns the key's window.
    pub fn remember(&mut self, key: RetryKey, reply: FirstReply, windows: usize) -> usize {
        let window = home_of(key.parts().0, windows);
        self.windows.resize_with(windows, VecDeque::new);
        self.replies.insert(key.clone(), reply);
        self.windows[window].push_back(key);
        window
    }

    /// Forgets the window's oldest key, if it has more than `count_max`.
    fn forget_one_beyond(&mut self, window: usize, count_max: usize) -> Option<RetryKey> {
        let is_beyond = self.windows[window].len() > count_max;
        self.windows[window].pop_front_if(|_| is_beyond).inspect(|oldest| _ = self.replies.remove(oldest))
    }
}

impl Conditions {
    /// A dry run uses up no key.
    #[inline]
    pub(super) fn retry_key(&self, doc: &str) -> Result<Option<RetryKey>> {
        let Some(key) = self.key.as_ref().filter(|_| !self.dry_run) else { return Ok(None) };
        names::check_key(key)?;
        names::check_document_id(doc)?;
        Ok(Some(RetryKey::new(doc, key)))
    }
}

impl Engine {
    pub(super) fn use_key(&mut self, retry_key: RetryKey, reply: FirstReply) {
        let (doc, key) = retry_key.parts();
        self.log.document(doc, || reply.to_stored(key));
        let window = self.keys.remember(retry_key, reply, self.settings.key_windows);
        while let Some(oldest) = self.keys.forget_one_beyond(window, self.settings.limits.keys_max) {
            let (doc, key) = oldest.parts();
            self.log.document(doc, || DocumentFact::KeyForgotten(key));
        }
    }
}
