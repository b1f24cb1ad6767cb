//! Retry keys: a write that comes again gets its first reply, and is not applied again.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::collections::Map;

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
}

/// The window is counted in writes, since the engine has no clock.
#[derive(Default)]
pub(super) struct Keys {
    replies: Map<RetryKey, FirstReply>,
    oldest_first: VecDeque<RetryKey>,
}

impl Keys {
    pub fn get(&self, key: &RetryKey) -> Option<FirstReply> {
        self.replies.get(key).copied()
    }

    /// The oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (&RetryKey, FirstReply)> {
        self.oldest_first.iter().map(|key| (key, self.replies[key]))
    }

    pub fn remember(&mut self, key: RetryKey, reply: FirstReply) {
        self.replies.insert(key.clone(), reply);
        self.oldest_first.push_back(key);
    }

    /// Forgets the oldest key, if there are more than `count_max`.
    pub fn forget_one_beyond(&mut self, count_max: usize) -> Option<RetryKey> {
        let is_beyond = self.oldest_first.len() > count_max;
        self.oldest_first.pop_front_if(|_| is_beyond).inspect(|oldest| _ = self.replies.remove(oldest))
    }
}
