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

/// If there are many bytes to work on, the runtime's other tasks move to another thread meanwhile.
pub(crate) fn off_the_runtime<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    const LIGHT_BYTES_MAX: usize = 256 << 10;
    if bytes <= LIGHT_BYTES_MAX { work() } else { tokio::task::block_in_place(work) }
}
