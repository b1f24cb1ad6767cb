//! Threads for engines, and locks that outlast a panic.

use std::sync::Mutex;

/// Enough for the deepest pattern that the limits allow.
pub(crate) const ENGINE_STACK_BYTES: usize = 16 << 20;

pub(crate) fn engine_thread(name: String) -> std::thread::Builder {
    std::thread::Builder::new().name(name).stack_size(ENGINE_STACK_BYTES)
}

/// What our mutexes guard is valid at every moment, so a panic elsewhere does not spoil it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
