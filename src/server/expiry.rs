//! Ends the subscriptions with a `ttl` that nobody renews.
//!
//! The engine has no clock, and only counts renewals. Time is measured here, from when this process first saw a
//! count. So clocks need not agree, and after an outage every subscriber has its whole time to come back.

use std::time::{Duration, Instant};

use super::Session;
use crate::backend::request::{Inspection, Response};
use crate::collections::Map;
use crate::engine::Command;
use crate::engine::inspect::Expiring;

/// How often the engines are asked while some subscription has a `ttl`.
const WHILE_ANY: Duration = Duration::from_secs(1);
/// Another worker may have taken a subscription with a `ttl`, and died.
const OTHERWISE: Duration = Duration::from_secs(60);

pub(crate) async fn end_unrenewed(session: Session) {
    let mut seen: Map<Expiring, Instant> = Map::default();
    loop {
        let asked = Instant::now();
        let answer = session.execute(Inspection::Expiring).await;
        // Nobody could renew while the engines did not answer.
        if answer.is_err() || asked.elapsed() > 2 * WHILE_ANY {
            seen.values_mut().for_each(|since| *since = Instant::now());
        }
        if let Ok(Response::Expiring(listed)) = &answer {
            seen = listed
                .iter()
                .map(|expiring| (expiring.clone(), seen.get(expiring).copied().unwrap_or_else(Instant::now)))
                .collect();
        }
        let is_due = |&(expiring, since): &(&Expiring, &Instant)| {
            asked.saturating_duration_since(*since).as_secs() >= expiring.ttl.into()
        };
        for (expiring, _) in seen.iter().filter(is_due) {
            tracing::info!(id = expiring.id, "a subscription was not renewed, and ends");
            drop(session.submit(Command::Unsubscribe { id: expiring.id.clone() }.into()));
        }
        if answer.is_ok() && seen.is_empty() {
            let _ = tokio::time::timeout(OTHERWISE, session.service.expiring.notified()).await;
        }
        tokio::time::sleep(WHILE_ANY).await;
    }
}
