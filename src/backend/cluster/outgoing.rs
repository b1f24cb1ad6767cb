//! Publishes the events of large results piece by piece, so that other commits can go between the pieces.
//! The scheduler keeps back whatever must come after them.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::ledger::Ledger;
use super::parcel::Parcel;
use super::turn::Replies;

/// After each piece, other work goes first for so long.
const PAUSE: Duration = Duration::from_millis(3);

/// The parcels of the marker, in its order, each with the replies that wait for it.
pub(super) struct Outgoing {
    parcels: VecDeque<(Parcel, Replies)>,
    pub next_piece: Instant,
}

impl Outgoing {
    pub fn new() -> Self {
        Self { parcels: VecDeque::new(), next_piece: Instant::now() }
    }

    pub fn is_empty(&self) -> bool {
        self.parcels.is_empty()
    }

    /// For a parcel that has just been committed.
    pub fn push(&mut self, parcel: Parcel, replies: Replies) {
        self.parcels.push_back((parcel, replies));
    }

    pub async fn publish_piece(&mut self, ledger: &mut Ledger) -> anyhow::Result<()> {
        let Some((parcel, _)) = self.parcels.front() else { return Ok(()) };
        if ledger.herald.publish_piece(&parcel.events).await?
            && let Some((Parcel { object, .. }, replies)) = self.parcels.pop_front()
        {
            replies.send(ledger).await;
            // If it goes soon, the server's system never writes it to disk, where it would delay the batches' syncs.
            let store = ledger.store.clone();
            ledger.store.trims.spawn(async move { store.state.delete(&object).await });
        }
        self.next_piece = Instant::now() + PAUSE;
        Ok(())
    }
}
