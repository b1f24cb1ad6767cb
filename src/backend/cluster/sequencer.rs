//! Keeps the order within each stream of commands.
//!
//! Requests of one kind take one way, and keep their order on it. So a request waits here only until those of other
//! kinds before it have been answered.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use crate::backend::request::Request;
use crate::collections::{Map, Set};

/// How a request gets to the engines.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    /// Through the input of one partition.
    Partition,
    /// The same, but it is large, and may be overtaken.
    Apart,
    Change,
    Survey,
}

impl Way {
    pub fn of(request: &Request) -> Self {
        const APART_BYTES_MIN: usize = 2 << 20;
        match request.document() {
            Some(_) if request.bytes() >= APART_BYTES_MIN => Self::Apart,
            Some(_) => Self::Partition,
            None if request.changed_subscription().is_some() => Self::Change,
            None if request.home(1).is_some() => Self::Partition,
            None => Self::Survey,
        }
    }
}

/// `T` goes with each request.
pub(super) struct Sequencer<T>(Map<u64, Stream<T>>);

struct Stream<T> {
    /// Of the requests that have left and are not answered, and how many they are.
    way: Way,
    unanswered: usize,
    /// Those that they change. A partition that is taken over would skip the first of two changes, and its events.
    subscriptions: Set<String>,
    waiting: VecDeque<(Request, T)>,
}

impl<T> Stream<T> {
    /// Says whether the request may leave, and then counts it.
    fn admits(&mut self, request: &Request) -> bool {
        let way = Way::of(request);
        if self.unanswered == 0 {
            self.way = way;
        } else if way != self.way || way == Way::Apart {
            return false;
        }
        let is_free = request.changed_subscription().is_none_or(|id| self.subscriptions.insert(id.into()));
        self.unanswered += usize::from(is_free);
        is_free
    }
}

impl<T> Default for Sequencer<T> {
    fn default() -> Self {
        Self(Map::default())
    }
}

impl<T> Sequencer<T> {
    /// Returns the request if it may leave now.
    pub fn push(&mut self, stream: u64, request: Request, with: T) -> Option<(Request, T)> {
        let (way, subscriptions, waiting) = (Way::Partition, Set::default(), VecDeque::new());
        let stream = self.0.entry(stream).or_insert(Stream { way, unanswered: 0, subscriptions, waiting });
        if stream.waiting.is_empty() && stream.admits(&request) {
            return Some((request, with));
        }
        stream.waiting.push_back((request, with));
        None
    }

    /// For a request that has been answered. Returns those that may leave now.
    pub fn end(&mut self, stream: u64, subscription: Option<&str>) -> Vec<(Request, T)> {
        let Entry::Occupied(mut entry) = self.0.entry(stream) else { return Vec::new() };
        let (stream, mut freed) = (entry.get_mut(), Vec::new());
        stream.unanswered -= 1;
        subscription.into_iter().for_each(|id| _ = stream.subscriptions.remove(id));
        while let Some(next) = stream.waiting.pop_front() {
            if !stream.admits(&next.0) {
                stream.waiting.push_front(next);
                break;
            }
            freed.push(next);
        }
        if stream.unanswered == 0 {
            entry.remove();
        }
        freed
    }
}
