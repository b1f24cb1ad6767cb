//! Retry keys: a write that comes again gets its first reply, and is not applied again.

use std::collections::VecDeque;
use std::sync::Arc;

use super::command::Conditions;
use super::reply::{Outcome, Reply};
use super::{Engine, names};
use crate::collections::Map;
use crate::error::Result;

/// The window is counted in writes and not in time, so that a replay forgets the same keys.
#[derive(Default)]
pub(super) struct Keys {
    /// Under the document's id, a space, and the key.
    replies: Map<Arc<str>, (u64, usize)>,
    oldest_first: VecDeque<Arc<str>>,
}

impl Keys {
    #[cfg(feature = "service")]
    pub fn iter(&self) -> impl Iterator<Item = (&str, (u64, usize))> {
        self.oldest_first.iter().map(|key| (&**key, self.replies[key]))
    }

    pub fn remember(&mut self, key: Arc<str>, reply: (u64, usize), count_max: usize) {
        self.replies.insert(key.clone(), reply);
        self.oldest_first.push_back(key);
        while self.oldest_first.len() > count_max {
            self.oldest_first.pop_front().map(|oldest| self.replies.remove(&oldest));
        }
    }
}

impl Engine {
    /// Runs the write unless its key has been seen. A refusal or a dry run uses up no key.
    #[inline]
    pub(super) fn once(
        &mut self,
        doc: &str,
        conditions: &Conditions,
        write: impl FnOnce(&mut Self) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let write = |engine: &mut Self| write(engine).inspect(|_| engine.writes += u64::from(!conditions.dry_run));
        let Some(key) = conditions.key.as_ref().filter(|_| !conditions.dry_run) else { return write(self) };
        names::check_key(key)?;
        names::check_document_id(doc)?;
        let key = [doc, " ", key].concat();
        if let Some(&(version, emitted)) = self.keys.replies.get(&*key) {
            return Ok(Reply::Written { version, emitted }.into());
        }
        let outcome = write(self)?;
        if let Reply::Written { version, emitted } = outcome.reply {
            self.keys.remember(key.into(), (version, emitted), self.settings.limits.keys_max);
        }
        Ok(outcome)
    }
}
