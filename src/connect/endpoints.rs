//! Polls the sources and calls the webhooks of the partitions that this process holds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::sources::poll_forever;
use super::webhooks::Relay;
use crate::backend::request::Response;
use crate::engine::assignments::{Assignments, Chore, StoredSource};
use crate::server::Session;

/// How often the partitions are looked at.
const INTERVAL: Duration = Duration::from_millis(100);
const LAST_NOTES_MAX: Duration = Duration::from_secs(3);

/// Returns once the service is stopping, and the webhooks' cursors are stored.
pub(crate) async fn serve(session: Session, changes: watch::Receiver<()>, retry_for: Duration) {
    let (service, mut running) = (session.service.clone(), BTreeMap::new());
    loop {
        let (partitions, held) = service.backend.partitions();
        let held: Vec<_> = held.iter().map(|partition| (partition.number, partition.epoch)).collect();
        running.retain(|key, _| held.contains(key));
        for key @ (partition, _) in held {
            running.entry(key).or_insert_with(|| {
                let serving = serve_partition(session.clone(), (partition, partitions), changes.clone(), retry_for);
                AbortOnDropHandle::new(tokio::spawn(serving))
            });
        }
        if service.stopping.run_until_cancelled(sleep(INTERVAL)).await.is_none() {
            let _ = timeout(LAST_NOTES_MAX, futures_util::future::join_all(running.into_values())).await;
            return;
        }
    }
}

async fn serve_partition(
    session: Session,
    (partition, partitions): (usize, usize),
    mut changes: watch::Receiver<()>,
    retry_for: Duration,
) {
    let (mut pollers, mut relay) = (BTreeMap::new(), Relay::new(session.clone(), partition, retry_for));
    let follow_changes = async {
        loop {
            changes.mark_unchanged();
            let asked = Instant::now();
            if let Ok(Response::Assignments(Assignments { sources, hooks, delivered_through })) =
                session.execute(Chore::ListAssignments { partition, partitions }).await
            {
                pollers = with_sources(std::mem::take(&mut pollers), sources, &session);
                relay.assign(hooks, delivered_through);
            } else {
                changes.mark_changed();
            }
            // Many changes in a row must not keep the engine listing.
            sleep((10 * asked.elapsed()).clamp(INTERVAL / 5, 20 * INTERVAL)).await;
            let _ = changes.changed().await;
        }
    };
    session.service.stopping.run_until_cancelled(follow_changes).await;
    drop(pollers);
    relay.stop().await;
}

/// By document: the stamp of its source, and the task that polls it.
type Pollers = BTreeMap<Arc<str>, (u64, AbortOnDropHandle<()>)>;

fn with_sources(mut old: Pollers, sources: Vec<StoredSource>, session: &Session) -> Pollers {
    let start = |stored: StoredSource| match old.remove_entry(&*stored.source.doc) {
        Some(running @ (_, (stamp, _))) if stamp == stored.stamp => running,
        _ => {
            let (doc, stamp) = (stored.source.doc.as_str().into(), stored.stamp);
            (doc, (stamp, AbortOnDropHandle::new(tokio::spawn(poll_forever(session.clone(), stored)))))
        }
    };
    sources.into_iter().map(start).collect()
}
