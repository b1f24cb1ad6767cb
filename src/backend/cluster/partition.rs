//! One partition on the worker that is to have it: takes it over, starts again after a fault, and lets it go.

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Context;

use super::boarding::Gangway;
use super::claim::wait_until_free;
use super::health::Lost;
use super::jetstream::TakenOver;
use super::owner::{Handle, Owner};
use super::roster::Roster;

/// After faults in a row, the pause before the next takeover doubles from the first to the last of these.
const RESTART_PAUSES: (Duration, Duration) = (Duration::from_millis(200), Duration::from_secs(5));

/// Keeps the partition until it is released. After any fault it starts again from what JetStream holds.
/// Fails if its last snapshot did. The caller then frees the partition, since no write depends on that snapshot.
pub(super) async fn hold(roster: &Roster, gangway: &Gangway, number: usize, handle: &Handle) -> anyhow::Result<()> {
    let mut pause = RESTART_PAUSES.0;
    while let Some(vacancy) = handle.release.run_until_cancelled(wait_until_free(roster, number)).await {
        let serving = async {
            let mut owner = Owner::load(vacancy?.claim(roster, handle.health.clone()).await?, gangway, handle).await?;
            handle.health.takeover.clear();
            pause = RESTART_PAUSES.0;
            owner.follow().await.map(|()| owner)
        };
        match serving.await {
            Ok(mut owner) => {
                return match owner.take_last_snapshot().await {
                    Err(fault) if fault.is::<TakenOver>() => Ok(()),
                    outcome => outcome.context("the last snapshot failed; every answered write is in the log"),
                };
            }
            Err(_) if handle.release.is_cancelled() && handle.epoch.load(Ordering::Relaxed) == 0 => break,
            Err(fault) => {
                handle.epoch.store(0, Ordering::Relaxed);
                handle.health.takeover.note(&fault);
                handle.health.input.clear();
                if fault.is::<Lost>() {
                    tracing::error!(partition = number, fault = format!("{fault:#}"), "the partition is not served");
                } else {
                    tracing::warn!(partition = number, fault = format!("{fault:#}"), "the partition starts over");
                }
                handle.release.run_until_cancelled(tokio::time::sleep(pause)).await;
                pause = RESTART_PAUSES.1.min(2 * pause);
            }
        }
    }
    Ok(())
}
