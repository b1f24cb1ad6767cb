//! One webhook's events in order: from its inbox where that has them, and else from the event log.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};

use super::inbox::Inbox;
use crate::backend::Backend;
use crate::backend::feed::{Audience, Stretch};
use crate::backend::threads::lock;
use crate::collections::Set;
use crate::twig::Filter;

/// The subscriptions' events after a cursor. It tries again for as long as the log cannot be read.
pub(super) fn read_log(backend: Arc<dyn Backend>, ids: Set<String>, after: u64) -> BoxStream<'static, Stretch> {
    let audience = Audience { subscriptions: Some(ids), documents: Filter::ALL, skips_gaps: true };
    let stretches = stream::unfold((backend, audience, after, None), async |(backend, audience, cursor, mut feed)| {
        loop {
            if feed.is_none() {
                feed = backend.events(Some(cursor), audience.clone()).await.ok();
            }
            if let Some(open) = &mut feed
                && let Ok(Some(stretch)) = open.stretches.try_next().await
            {
                let cursor = stretch.cursor;
                return Some((stretch, (backend, audience, cursor, feed)));
            }
            feed = None;
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    });
    stretches.boxed()
}

pub(super) enum Supplied {
    Event(u64, Bytes),
    /// Events may have gone from the log.
    Gap,
    /// Only the cursor has moved.
    Nothing,
}

pub(super) struct Supply {
    backend: Arc<dyn Backend>,
    id: Arc<str>,
    inbox: Arc<Inbox>,
    /// All events up to this one have been handed out.
    pub cursor: u64,
    own: Option<OwnReader>,
}

struct OwnReader {
    stretches: BoxStream<'static, Stretch>,
    unread: VecDeque<(u64, Bytes)>,
    /// The cursor after the unread events.
    end: u64,
    is_in_gap: bool,
}

impl Supply {
    pub fn new(backend: Arc<dyn Backend>, id: Arc<str>, inbox: Arc<Inbox>, cursor: u64) -> Self {
        Self { backend, id, inbox, cursor, own: None }
    }

    fn read_log(&self, after: u64) -> BoxStream<'static, Stretch> {
        read_log(self.backend.clone(), Set::from_iter([self.id.to_string()]), after)
    }

    /// Dropping the future loses nothing.
    pub async fn next(&mut self) -> Supplied {
        loop {
            let (is_behind, from_inbox) = {
                let mut inbox = lock(&self.inbox.state);
                self.cursor = self.cursor.max(inbox.done);
                let is_behind = self.cursor < inbox.complete_after;
                (is_behind, if is_behind { None } else { inbox.pop() })
            };
            if is_behind {
                return self.next_from_log().await;
            }
            self.own = None;
            match from_inbox {
                Some((id, json)) if id > self.cursor => {
                    self.cursor = id;
                    return Supplied::Event(id, json);
                }
                Some(_) => {}
                None => self.inbox.has_news.notified().await,
            }
        }
    }

    async fn next_from_log(&mut self) -> Supplied {
        if self.own.is_none() {
            let (stretches, unread) = (self.read_log(self.cursor), VecDeque::new());
            self.own = Some(OwnReader { stretches, unread, end: self.cursor, is_in_gap: false });
        }
        let own = self.own.as_mut().expect("it has just been made");
        if let Some((id, json)) = own.unread.pop_front() {
            self.cursor = id;
            return Supplied::Event(id, Bytes::copy_from_slice(&json));
        }
        if self.cursor < own.end {
            self.cursor = own.end;
            return Supplied::Nothing;
        }
        let Stretch { events, cursor, has_gap } = own.stretches.next().await.expect("the log has no end");
        let is_new_gap = has_gap && !own.is_in_gap;
        own.is_in_gap = has_gap || (own.is_in_gap && events.is_empty());
        (own.unread, own.end) = (events.into(), cursor);
        if is_new_gap { Supplied::Gap } else { Supplied::Nothing }
    }

    /// Keeps no events in memory until [`Self::open`].
    pub fn close(&mut self) {
        let mut inbox = lock(&self.inbox.state);
        (inbox.is_closed, self.own) = (true, None);
        inbox.skip_to(0);
    }

    pub fn open(&self) {
        lock(&self.inbox.state).is_closed = false;
    }

    /// Events that have been handed out before, from the one with this id on. That one is missing if it has gone.
    pub fn read_again(&self, id: u64) -> impl Future<Output = Vec<(u64, Bytes)>> + use<> {
        let mut stretches = self.read_log(id - 1);
        async move { stretches.next().await.expect("the log has no end").events }
    }
}
