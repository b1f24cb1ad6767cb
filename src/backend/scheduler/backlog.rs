//! Bounds the bytes of the results that wait to be stored or sent.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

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
#[derive(Default)]
pub(crate) struct Share(Option<(Arc<Backlog>, usize)>);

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
        Share(Some((self.clone(), bytes)))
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
        self.0.as_ref().is_some_and(|(_, bytes)| *bytes >= BYTES_MAX / 16)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if let Some((backlog, bytes)) = &self.0 {
            *lock(&backlog.bytes) -= bytes;
            backlog.has_shrunk.notify_all();
        }
    }
}
