//! The events of one large result, stored as an object until they are published.
//!
//! The commit record lists the parcels that are not yet out, so a later owner can publish the rest.

use anyhow::Context;

use super::jetstream::{EventMessage, JetStream};
use super::ledger::{Ledger, batch_length};
use super::thinning;

/// More bytes of one result's events make a parcel. A piece has about as many.
pub(super) const PIECE_BYTES: usize = 512 << 10;

pub(super) struct Parcel {
    pub object: String,
    pub events: Vec<EventMessage>,
}

impl Parcel {
    /// Part of the stored format: the object is the list of events, in postcard's encoding.
    pub fn encode(events: &[EventMessage]) -> Vec<u8> {
        postcard::to_stdvec(events).expect("events can be encoded")
    }

    async fn read(store: &JetStream, object: String) -> anyhow::Result<Self> {
        let bytes = store.state.get(&object, usize::MAX).await?;
        let bytes = bytes.with_context(|| format!("the object {object} of its events is missing"))?;
        let events = postcard::from_bytes(&bytes).with_context(|| format!("the object {object} is damaged"))?;
        Ok(Self { object, events })
    }

    /// For the first parcel of the commit record. Says whether that was its last piece.
    pub async fn publish_piece(&self, ledger: &mut Ledger) -> anyhow::Result<bool> {
        let mut record = ledger.progress();
        let rest = &self.events[record.outgoing[0].published..];
        let piece = &rest[..batch_length(rest, PIECE_BYTES)];
        let is_last = piece.len() == rest.len();
        if is_last {
            record.outgoing.remove(0);
        } else {
            record.outgoing[0].published += piece.len();
        }
        ledger.commit(record, piece.into()).await?;
        thinning::report(&ledger.store, ledger.committed.sequence, thinning::weigh(&ledger.store, piece)).await;
        Ok(is_last)
    }
}

/// Publishes the parcels that the last owner has left.
pub(super) async fn publish_left_over(ledger: &mut Ledger) -> anyhow::Result<()> {
    for unpublished in ledger.progress().outgoing {
        let parcel = Parcel::read(&ledger.store, unpublished.object).await?;
        while !parcel.publish_piece(ledger).await? {}
    }
    Ok(())
}
