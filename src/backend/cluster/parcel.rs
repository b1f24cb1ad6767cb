//! The events of one large result, stored as an object until they are published.
//!
//! A log entry names the object, and the marker says how much of it is out, so a later owner can publish the rest.

use anyhow::Context;

use super::jetstream::{EventMessage, JetStream};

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

    /// `None` if the object is gone.
    pub async fn read_events(store: &JetStream, object: &str) -> anyhow::Result<Option<Vec<EventMessage>>> {
        let decode =
            |bytes: Vec<u8>| postcard::from_bytes(&bytes).with_context(|| format!("the object {object} is damaged"));
        store.state.get(object, usize::MAX).await?.map(decode).transpose()
    }
}
