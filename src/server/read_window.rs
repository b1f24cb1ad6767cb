//! Bounds the bytes of the answers that one caller has asked for ahead, and not yet taken.
//!
//! An answer's size is not known before it is made. So the last ones decide how many reads may be under way.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::backend::request::Response;
use crate::error::Result;

const PLACES: u32 = 16;
/// An answer takes a place for each so many bytes.
const PLACE_BYTES: usize = 256 << 10;

pub(super) struct ReadWindow {
    places: Arc<Semaphore>,
    /// How many places the next read takes.
    expected: AtomicU32,
}

impl ReadWindow {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { places: Arc::new(Semaphore::new(PLACES as usize)), expected: AtomicU32::new(PLACES) })
    }

    pub async fn enter(&self) -> OwnedSemaphorePermit {
        let places = self.places.clone().acquire_many_owned(self.expected.load(Ordering::Relaxed));
        places.await.expect("the semaphore is never closed")
    }

    pub fn note(&self, answer: &Result<Response>) {
        let places = answer.as_ref().map_or(0, Response::bytes).div_ceil(PLACE_BYTES).clamp(1, PLACES as usize) as u32;
        self.expected.update(Ordering::Relaxed, Ordering::Relaxed, |expected| places.max(expected / 2));
    }
}
