//! Ends the subscriptions with a `ttl` that nobody renews.
//!
//! The engine has no clock, and only counts renewals. Time is measured here, from when this process first saw a
//! count. So clocks need not agree, and after an outage every subscriber has its whole time to come back.

use std::time::{Duration, Instant};

use super::Session;
use super::request::{Inspection, Response};
use crate::collections::Map;
use crate::engine::Command;
use crate::engine::inspect::Lease;

const WHILE_LEASED: Duration = Duration::from_secs(1);
/// Another worker may have taken a subscription with a `ttl`, and died.
const OTHERWISE: Duration = Duration::from_secs(60);

pub(crate) async fn end_unrenewed(session: Session) {
    let mut seen: Map<Lease, Instant> = Map::default();
    loop {
        let asked = Instant::now();
        let answer = session.execute(Inspection::Leases).await;
        // Nobody could renew while the engines did not answer.
        if answer.is_err() || asked.elapsed() > 2 * WHILE_LEASED {
            seen.values_mut().for_each(|since| *since = Instant::now());
        }
        if let Ok(Response::Leases(leases)) = &answer {
            seen = leases
                .iter()
                .map(|lease| (lease.clone(), seen.get(lease).copied().unwrap_or_else(Instant::now)))
                .collect();
        }
        for (lease, _) in
            seen.iter().filter(|(lease, since)| asked.saturating_duration_since(**since).as_secs() >= lease.ttl.into())
        {
            tracing::info!(id = lease.id, "a subscription was not renewed, and ends");
            drop(session.submit(Command::Unsubscribe { id: lease.id.clone() }.into()));
        }
        if answer.is_ok() && seen.is_empty() {
            let _ = tokio::time::timeout(OTHERWISE, session.service.leased.notified()).await;
        }
        tokio::time::sleep(WHILE_LEASED).await;
    }
}
