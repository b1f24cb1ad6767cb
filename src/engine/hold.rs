//! What `for`, `keep_for` and `dampen` hold back from one subscriber about one document.
//!
//! A change passes two stages. It **waits** until it has lasted long enough, and is dropped if it is undone before.
//! Then it is **ready**, and is announced with all that is ready once the quiet time after the last event is over.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::event::{Event, FieldValues, NodeRef};
use super::fields::Shown;
use crate::agenda::{Agenda, Micros, NEVER};
use crate::record::{HeldNode, HoldChange, NodeNews};

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Pace {
    pub held_for: Option<Duration>,
    pub keep_for: Option<Duration>,
    pub dampen: Option<Duration>,
}

/// The three extents are as in [`Transition`](super::emit::Transition).
#[derive(Clone, Default)]
pub(super) struct Hold {
    /// The subscription's.
    pub slot: u32,
    /// What the subscriber knows.
    pub told: u64,
    /// With what is ready.
    pub settled: u64,
    /// With what waits, too.
    pub actual: u64,
    /// The document's, at its last change.
    pub version: u64,
    /// Where no nodes are listed: when the start or end of the match has lasted long enough.
    pub settles_at: Option<Micros>,
    pub quiet_until: Option<Micros>,
    /// By node id.
    pub waiting: Agenda<u64, News>,
    pub ready: BTreeMap<u64, News>,
}

/// What a subscriber does not know yet of one node.
#[derive(Clone)]
pub(super) enum News {
    Entered,
    /// With the fields that the subscriber knows.
    Updated(Option<Arc<FieldValues>>),
    Left(Shown),
}

/// `None` if there is no delay.
pub(super) fn after(now: Micros, delay: Option<Duration>) -> Option<Micros> {
    delay.filter(|delay| !delay.is_zero()).map(|delay| now + delay.as_micros() as Micros)
}

impl Hold {
    pub fn new(slot: u32, extent: u64) -> Self {
        Self { slot, told: extent, settled: extent, actual: extent, ..Self::default() }
    }

    /// [`NEVER`] if it holds nothing back any more.
    pub fn next_due(&self) -> Micros {
        [self.settles_at, self.quiet_until].into_iter().flatten().fold(self.waiting.next_due(), Micros::min)
    }

    /// For an event that would be emitted without a pace. Notes the nodes that it has touched.
    pub fn take_in(&mut self, event: Event, pace: Pace, now: Micros, touched: &mut Vec<u64>) {
        (self.actual, self.version) = (event.extent(), event.version);
        if event.count.is_none() {
            let delay = match (self.settled, self.actual) {
                (0, 1..) => pace.held_for,
                (1.., 0) => pace.keep_for,
                _ => None,
            };
            self.settles_at = after(now, delay).map(|due| self.settles_at.unwrap_or(due));
            if self.settles_at.is_none() {
                self.settled = self.actual;
            }
            return;
        }
        touched.extend([&event.entered, &event.updated, &event.left].into_iter().flatten().map(|it| it.node));
        for NodeRef { node, fields, text, .. } in event.left {
            if self.waiting.remove(&node).is_none() {
                self.wait(node, News::Left(Shown { fields, text }), after(now, pace.keep_for));
            }
        }
        for NodeRef { node, .. } in event.entered {
            match self.waiting.remove(&node) {
                // It is back in time, but may not be as it was.
                Some((_, _, News::Left(last))) => self.make_ready(node, News::Updated(last.fields)),
                _ => self.wait(node, News::Entered, after(now, pace.held_for)),
            }
        }
        for NodeRef { node, before, .. } in event.updated {
            if self.waiting.get(&node).is_none() {
                self.make_ready(node, News::Updated(before));
            }
        }
    }

    fn wait(&mut self, node: u64, news: News, until: Option<Micros>) {
        match until {
            Some(due) => self.waiting.insert(node, due, news),
            None => self.make_ready(node, news),
        }
    }

    fn make_ready(&mut self, node: u64, news: News) {
        match news {
            News::Entered => self.settled += 1,
            News::Left(_) => self.settled -= 1,
            News::Updated(_) => {}
        }
        let net = match (self.ready.remove(&node), news) {
            (Some(News::Entered), News::Left(_)) => return,
            (Some(News::Left(last)), News::Entered) => News::Updated(last.fields),
            (Some(earlier), News::Updated(_)) => earlier,
            (_, news) => news,
        };
        self.ready.insert(node, net);
    }

    /// Makes ready what has lasted long enough, and notes those nodes. Says whether an event may be emitted now.
    pub fn advance(&mut self, now: Micros, touched: &mut Vec<u64>) -> bool {
        if self.settles_at.take_if(|due| *due <= now).is_some() {
            self.settled = self.actual;
        }
        while let Some((node, _, news)) = self.waiting.pop_due(now) {
            touched.push(node);
            self.make_ready(node, news);
        }
        self.quiet_until.take_if(|end| *end <= now);
        self.quiet_until.is_none()
    }

    /// For the first tick: the times so far were counted from 0.
    pub fn postpone(&mut self, by: Micros) {
        [&mut self.settles_at, &mut self.quiet_until].into_iter().flatten().for_each(|time| *time += by);
        let waiting = self.waiting.drain();
        self.waiting.extend(waiting.map(|(node, due, news)| (node, due + by, news)));
    }

    /// Each once and in order, those of which something is held back.
    pub fn nodes(&self) -> Vec<u64> {
        let waiting = self.waiting.sorted().into_iter().map(|(&node, ..)| node);
        let mut nodes: Vec<_> = waiting.chain(self.ready.keys().copied()).collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    /// What has happened to the node first, since the subscriber was told.
    pub fn first_news(&self, node: u64) -> Option<&News> {
        let ready = self.ready.get(&node).filter(|news| !matches!(news, News::Updated(_)));
        ready.or_else(|| Some(self.waiting.get(&node)?.1))
    }

    pub fn to_stored<'a>(&self, subscription: &'a str, nodes: &[u64]) -> HoldChange<'a> {
        let of_node = |&node: &u64| HeldNode {
            node,
            waiting: self.waiting.get(&node).map(|(due, news)| (due, news.to_stored())),
            ready: self.ready.get(&node).map(News::to_stored),
        };
        let &Self { told, settled, actual, version, settles_at, quiet_until, .. } = self;
        let nodes = nodes.iter().map(of_node).collect();
        HoldChange { subscription, told, settled, actual, version, settles_at, quiet_until, nodes }
    }

    pub fn redo(&mut self, change: HoldChange<'_>) {
        let HoldChange { told, settled, actual, version, settles_at, quiet_until, nodes, .. } = change;
        *self = Self { told, settled, actual, version, settles_at, quiet_until, ..std::mem::take(self) };
        for HeldNode { node, waiting, ready } in nodes {
            self.waiting.remove(&node);
            self.waiting.extend(waiting.map(|(due, news)| (node, due, News::from_stored(news))));
            self.ready.remove(&node);
            self.ready.extend(ready.map(|news| (node, News::from_stored(news))));
        }
        debug_assert!(self.next_due() != NEVER, "a hold that has ended is stored as released");
    }
}

impl News {
    fn to_stored(&self) -> NodeNews {
        let json = |fields: &Option<Arc<FieldValues>>| fields.as_ref().map(|it| serde_json::json!(it).to_string());
        match self {
            Self::Entered => NodeNews::Entered,
            Self::Updated(before) => NodeNews::Updated { fields_before: json(before) },
            Self::Left(Shown { fields, text }) => {
                NodeNews::Left { fields: json(fields), text: text.as_deref().map(Into::into) }
            }
        }
    }

    fn from_stored(stored: NodeNews) -> Self {
        let read = |json: Option<String>| serde_json::from_str(&json?).ok();
        match stored {
            NodeNews::Entered => Self::Entered,
            NodeNews::Updated { fields_before } => Self::Updated(read(fields_before)),
            NodeNews::Left { fields, text } => Self::Left(Shown { fields: read(fields), text: text.map(Into::into) }),
        }
    }
}
