//! Takes the scheduler's results to the task that owns the partition.

use std::sync::{Arc, Mutex};

use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::jetstream::{EventMessage, JetStream};
use super::parcel::{self, Parcel};
use super::position::LineId;
use super::split::event_messages;
use crate::backend::feed::Lines;
use crate::backend::scheduler::{Outlet, Product};
use crate::backend::threads::lock;
use crate::record::Record;

/// A snapshot is kept in pieces, since one buffer would have to be copied as it grows.
const PIECE_BYTES: usize = 1 << 20;

pub(super) struct Outbox {
    store: Arc<JetStream>,
    partition: usize,
    runtime: Handle,
    /// Bounded by the requests that the owner takes in, and by the scheduler's backlog.
    pub products: Mutex<Vec<Product<Self>>>,
    /// The products are worth a commit now.
    pub is_due: Notify,
    /// There is a product again. The time alone can make one, while no request is under way.
    pub has_products: Notify,
    pub snapshot: Mutex<Vec<Vec<u8>>>,
}

/// Where a request came from.
pub(super) struct Origin {
    pub line: LineId,
    /// The sender's, and where it wants the answer.
    pub number: u64,
    pub reply_to: Option<Arc<str>>,
    pub is_write: bool,
    pub bytes: usize,
    /// That held it, if this partition is to delete that.
    pub object: Option<String>,
}

#[derive(Default)]
pub(super) struct Prepared {
    pub events: Vec<EventMessage>,
    /// It has the events instead, if they are large.
    pub parcel: Option<Parcel>,
    /// The name and length of the object that has the records.
    pub attached_records: Option<(String, usize)>,
}

impl Outbox {
    pub fn new(store: Arc<JetStream>, partition: usize) -> Self {
        let (products, is_due, has_products, snapshot) = Default::default();
        Self { store, partition, runtime: Handle::current(), products, is_due, has_products, snapshot }
    }

    fn store_object(&self, bytes: Vec<u8>) -> anyhow::Result<String> {
        self.runtime.block_on(self.store.state.put_patiently(&self.partition.to_string(), &[bytes]))
    }
}

impl Outlet for Outbox {
    type Tag = Origin;
    type Prepared = Prepared;

    const MAY_TAKE_BACK: bool = false;

    fn prepare(&self, records: &mut Vec<u8>, events: Lines) -> anyhow::Result<Prepared> {
        let mut attached_records = None;
        if records.len() > self.store.layout.message_bytes_max {
            let (bytes, name) = (records.len(), self.store_object(std::mem::take(records))?);
            Record::Attached(&name).append_to(records);
            attached_records = Some((name, bytes));
        }
        let (is_large, events) = (events.bytes.len() > parcel::PIECE_BYTES, event_messages(&self.store, events));
        if !is_large {
            return Ok(Prepared { events, parcel: None, attached_records });
        }
        let parcel = Parcel { object: self.store_object(Parcel::encode(&events))?, events };
        Ok(Prepared { events: Vec::new(), parcel: Some(parcel), attached_records })
    }

    fn can_be_overtaken(prepared: &Prepared) -> bool {
        prepared.parcel.is_some()
    }

    fn deliver(&self, product: Product<Self>) {
        let can_wait = matches!(&product, Product::Done(done) if !done.share.is_large());
        let mut products = lock(&self.products);
        products.push(product);
        if products.len() == 1 {
            self.has_products.notify_one();
        }
        if !can_wait {
            self.is_due.notify_one();
        }
    }

    fn rest(&self) {
        self.is_due.notify_one();
    }

    fn save(&self, records: &[u8]) {
        let mut pieces = lock(&self.snapshot);
        match pieces.last_mut() {
            Some(last) if last.len() + records.len() <= PIECE_BYTES => last.extend_from_slice(records),
            _ => pieces.push(records.to_vec()),
        }
    }
}
