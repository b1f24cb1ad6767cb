//! The signals that we act on.

use std::io::Result;

#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

/// Completes at SIGTERM or SIGINT. They are caught from this call on.
#[cfg(unix)]
pub(super) fn asked_to_stop() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(super) fn asked_to_stop() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// Makes a write beyond `ulimit -f` an error like a full disk's, where it would kill the process.
pub(super) fn survive_file_size_limit() -> Result<()> {
    #[cfg(unix)]
    {
        const SIGXFSZ: i32 = 25;
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    }
    Ok(())
}
