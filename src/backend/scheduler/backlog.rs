//! Bounds the bytes of the results that wait to be stored or sent.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};

use crate::backend::threads::lock;

const BYTES_MAX: usize = 8 << 20;
/// Smaller results never wait. Their number is bounded by that of the requests under way, or else they are gathered
/// until they are larger.
pub(super) const COUNTED_BYTES_MIN: usize = 16 << 10;

#[derive(Default)]
pub(super) struct Backlog {
    bytes: Mutex<usize>,
    has_shrunk: Condvar,
    is_closed: AtomicBool,
}

/// A result's part of the backlog.
#[derive(Clone, Default)]
pub(crate) struct Share(Option<Arc<Part>>);

pub(super) struct Part {
    backlog: Arc<Backlog>,
    bytes: usize,
}

impl Backlog {
    /// Waits until there is room. One result may be larger than the bound.
    pub fn share(self: &Arc<Self>, bytes: usize) -> Share {
        if bytes < COUNTED_BYTES_MIN {
            return Share::default();
        }
        let waited = self
            .has_shrunk
            .wait_while(lock(&self.bytes), |held| *held >= BYTES_MAX && !self.is_closed.load(Ordering::Relaxed));
        *waited.unwrap_or_else(PoisonError::into_inner) += bytes;
        Share(Some(Arc::new(Part { backlog: self.clone(), bytes })))
    }

    /// Waits until the share has been dropped.
    pub fn outlast(&self, part: &Weak<Part>) {
        let is_held = |_: &mut usize| part.strong_count() > 0 && !self.is_closed.load(Ordering::Relaxed);
        drop(self.has_shrunk.wait_while(lock(&self.bytes), is_held));
    }

    /// Nobody takes the results any more, so nothing is to wait for that.
    pub fn close(&self) {
        let _held = lock(&self.bytes);
        self.is_closed.store(true, Ordering::Relaxed);
        self.has_shrunk.notify_all();
    }
}

impl Share {
    /// Others will soon have to wait for it.
    pub fn is_large(&self) -> bool {
        self.0.as_ref().is_some_and(|part| part.bytes >= BYTES_MAX / 16)
    }

    /// For [`Backlog::outlast`].
    pub(super) fn watch(&self) -> Weak<Part> {
        self.0.as_ref().map(Arc::downgrade).unwrap_or_default()
    }
}

impl Drop for Part {
    fn drop(&mut self) {
        *lock(&self.backlog.bytes) -= self.bytes;
        self.backlog.has_shrunk.notify_all();
    }
}
