//! Who is alive, as this worker last saw it.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::watch;

use super::jetstream::{JetStream, LEASE};

pub(super) struct Roster {
    /// This worker's.
    pub id: String,
    pub store: Arc<JetStream>,
    view: watch::Sender<View>,
}

struct View {
    /// Sorted.
    alive: Vec<String>,
    seen_at: Instant,
    /// After an outage all leases may have run out. Until this time, a missing one proves nothing.
    trusted_from: Instant,
}

impl Roster {
    pub fn new(store: Arc<JetStream>) -> Self {
        let view = View { alive: Vec::new(), seen_at: Instant::now(), trusted_from: Instant::now() };
        Self { id: nuid::next().to_string(), store, view: watch::Sender::new(view) }
    }

    pub fn news_subject(&self) -> String {
        format!("{}._members", self.store.prefix)
    }

    /// Has all workers look again now, rather than at their next renewal.
    pub async fn announce(&self) {
        let _ = self.store.client.publish(self.news_subject(), "".into()).await;
    }

    /// Fires at each renewal.
    pub fn renewals(&self) -> watch::Receiver<impl Send + Sync + use<>> {
        self.view.subscribe()
    }

    /// After a renewal that was begun at `seen_at`.
    pub fn note_alive(&self, alive: Vec<String>, seen_at: Instant) {
        self.view.send_modify(|view| {
            if view.seen_at.elapsed() > LEASE / 2 {
                view.trusted_from = Instant::now() + LEASE / 2;
            }
            (view.alive, view.seen_at) = (alive, seen_at);
        });
    }

    /// Sorted. `None` while workers that are alive may be missing from it.
    pub fn alive(&self) -> Option<Vec<String>> {
        let view = self.view.borrow();
        (view.trusted_from <= view.seen_at).then(|| view.alive.clone())
    }

    pub fn has_lease(&self) -> bool {
        self.view.borrow().seen_at.elapsed() < LEASE / 2
    }

    pub fn may_take_from(&self, owner: Option<&str>) -> bool {
        let is_gone = |owner: &str| self.alive().is_some_and(|alive| alive.iter().all(|id| id != owner));
        self.has_lease() && owner.is_none_or(|owner| owner == self.id || is_gone(owner))
    }
}
