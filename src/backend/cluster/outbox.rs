//! Deals the results of a worker's engine out to the trays of its partitions.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use anyhow::anyhow;
use bytes::Bytes;
use smallvec::SmallVec;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::input::Origin;
use super::jetstream::{JetStream, LineId};
use super::lengthy::Underway;
use super::parcel::{self, Parcel};
use super::split::event_messages;
use super::tray::{Item, Portion, Tray};
use crate::backend::feed::{Lines, split_lines};
use crate::backend::request::{Request, Response};
use crate::backend::scheduler::{Done, Outlet, Product, Share};
use crate::backend::threads::lock;
use crate::error::Result;
use crate::record::{Record, home_of, split_by_home};

pub(super) struct Outbox {
    store: Arc<JetStream>,
    runtime: Handle,
    pub members: Mutex<Members>,
    /// The engine has finished all changes of subscriptions before this line.
    pub next_change: watch::Sender<LineId>,
    /// Cancelled when the engine is lost, or no longer needed.
    pub retired: CancellationToken,
    /// The change of subscriptions that is running, with what would take it back.
    running_change: Mutex<Option<Suspect>>,
    /// The one that was running when the engine panicked.
    pub suspect: Mutex<Option<Suspect>>,
}

#[derive(Default)]
pub(super) struct Members {
    /// Of the partitions that the engine has. A tray is closed before its partition is dismissed.
    pub trays: BTreeMap<usize, Arc<Tray>>,
    /// The one that is being adopted. No subscription changes meanwhile, so all such records are its own.
    pub joining: Option<usize>,
    /// Outcomes of changes, while there is no partition to send them.
    pub unsent: Vec<(Origin, Result<Response>)>,
    /// Those that have got items since the scheduler last rested.
    filled: Vec<Arc<Tray>>,
    saving: Option<Arc<Tray>>,
}

pub(super) struct Suspect {
    pub origin: Origin,
    pub undoing: Option<Request>,
}

/// Who waits for an answer. The engine's partitions stay the same while a permit lives.
pub(super) enum Tag {
    Partition(Origin, usize, TaskTrackerToken),
    /// With the line after it.
    Change(Origin, LineId, Option<Underway>, OwnedSemaphorePermit),
    Survey(oneshot::Sender<Surveyed>, OwnedSemaphorePermit),
    /// The crew itself.
    Own(oneshot::Sender<Result<Response>>, OwnedSemaphorePermit),
}

/// An answer about all partitions of the engine. It counts once each has given its proof.
pub(super) struct Surveyed {
    pub answer: Result<Response>,
    pub proofs: Vec<(usize, oneshot::Receiver<u64>)>,
    pub share: Share,
}

/// By partition, in the order of their numbers.
#[derive(Default)]
pub(super) struct Portions(SmallVec<[(usize, Portion); 1]>);

impl Portions {
    fn of(&mut self, partition: usize) -> &mut Portion {
        let place = self.0.binary_search_by_key(&partition, |(own, _)| *own).unwrap_or_else(|place| {
            self.0.insert(place, (partition, Portion::default()));
            place
        });
        &mut self.0[place].1
    }
}

impl Members {
    fn push(&mut self, partition: usize, item: Item) {
        if let Some(tray) = self.trays.get(&partition).filter(|tray| tray.push(item)) {
            self.filled.push(tray.clone());
        }
    }
}

impl Outbox {
    pub fn new(store: Arc<JetStream>, next_change: LineId) -> Self {
        let (members, retired, running_change, suspect) = Default::default();
        let (runtime, next_change) = (Handle::current(), watch::Sender::new(next_change));
        Self { store, runtime, members, next_change, retired, running_change, suspect }
    }

    pub fn trays(&self) -> Vec<Arc<Tray>> {
        lock(&self.members).trays.values().cloned().collect()
    }

    /// For lines of changes that the engine is not to run. It must have finished all before them.
    pub fn pass_over(&self, next: LineId, outcome: Option<(Origin, Result<Response>)>) {
        let mut portions = Portions::default();
        self.end_change(next, outcome, &mut portions);
        self.hand_out(portions, &Share::default());
        self.rest();
    }

    fn end_change(&self, next: LineId, outcome: Option<(Origin, Result<Response>)>, portions: &mut Portions) {
        let mut members = lock(&self.members);
        members.trays.keys().for_each(|&partition| portions.of(partition).next_change = Some(next));
        match members.trays.values().find(|tray| tray.is_open()) {
            Some(tray) => portions.of(tray.partition).outcome = outcome.map(Box::new),
            None => members.unsent.extend(outcome),
        }
        self.next_change.send_replace(next);
    }

    fn hand_out(&self, portions: Portions, share: &Share) {
        let mut members = lock(&self.members);
        for (partition, portion) in portions.0 {
            members.push(partition, Item::Portion(Portion { share: share.clone(), ..portion }));
        }
    }

    fn deal_records(&self, records: Vec<u8>, portions: &mut Portions) {
        let stretches: SmallVec<[_; 2]> = split_by_home(&records, self.store.layout.partitions).collect();
        if let [(Some(home), _)] = stretches[..]
            && portions.of(home).records.is_empty()
        {
            drop(stretches);
            // They can be too large to copy.
            portions.of(home).records = records;
            return;
        }
        let members = lock(&self.members);
        for (home, stretch) in stretches {
            match home.or(members.joining) {
                Some(home) => portions.of(home).records.extend_from_slice(stretch),
                None => members.trays.keys().for_each(|&home| portions.of(home).records.extend_from_slice(stretch)),
            }
        }
    }

    /// Puts records or events that are large into objects.
    fn store_large(&self, partition: usize, portion: &mut Portion) -> anyhow::Result<()> {
        let family = || partition.to_string();
        let store = |bytes| self.runtime.block_on(self.store.put_needed(&self.store.state, &family(), &[bytes]));
        if portion.records.len() > self.store.layout.message_bytes_max {
            let (bytes, name) = (portion.records.len(), store(std::mem::take(&mut portion.records))?);
            Record::Attached(&name).append_to(&mut portion.records);
            portion.attached_records = Some((name, bytes));
        }
        if portion.events.iter().map(|it| it.subject.len() + it.json.len()).sum::<usize>() > parcel::PIECE_BYTES {
            let events = std::mem::take(&mut portion.events);
            portion.parcel = Some(Parcel { object: store(Parcel::encode(&events))?, events });
        }
        Ok(())
    }

    fn deliver_done(&self, Done { records, prepared: mut portions, answer, share }: Done<Self>) {
        self.deal_records(records, &mut portions);
        let Some((tag, answer)) = answer else { return self.hand_out(portions, &share) };
        // Each arm keeps its token or permit until the portions are in their trays.
        match tag {
            Tag::Partition(origin, partition, _token) => {
                portions.of(partition).answer = Some((origin, answer));
                self.hand_out(portions, &share);
            }
            Tag::Change(origin, next, _underway, _permit) => {
                *lock(&self.running_change) = None;
                self.end_change(next, Some((origin, answer)), &mut portions);
                self.hand_out(portions, &share);
            }
            Tag::Survey(sender, _permit) => {
                self.hand_out(portions, &share);
                let proofs = self.trays().iter().map(|tray| (tray.partition, tray.ask_for_proof())).collect();
                let _ = sender.send(Surveyed { answer, proofs, share });
            }
            Tag::Own(sender, _permit) => {
                self.hand_out(portions, &share);
                lock(&self.members).joining = None;
                let _ = sender.send(answer);
            }
        }
    }

    fn break_down(&self, culprit: Option<Tag>, fault: anyhow::Error) {
        let mut suspect = lock(&self.running_change).take();
        match culprit {
            // A request about a document can do a part of the work of a change.
            _ if suspect.is_some() => {}
            Some(Tag::Partition(origin, partition, _)) => {
                lock(&self.members).push(partition, Item::Broken(Some(origin.line), fault));
            }
            Some(Tag::Change(origin, ..)) => suspect = Some(Suspect { origin, undoing: None }),
            _ => {}
        }
        *lock(&self.suspect) = suspect;
        self.retired.cancel();
    }

    /// Has all partitions start over, once they have committed what they have got.
    pub fn give_notice(&self) {
        for tray in self.trays() {
            tray.push(Item::Broken(None, anyhow!("the worker's engine starts over")));
        }
    }
}

impl Outlet for Outbox {
    type Tag = Tag;
    type Prepared = Portions;

    const MAY_TAKE_BACK: bool = false;

    fn prepare(&self, records: &mut Vec<u8>, events: Lines) -> anyhow::Result<Portions> {
        let (mut portions, lines) = (Portions::default(), Bytes::from(events.bytes));
        self.deal_records(std::mem::take(records), &mut portions);
        for line in split_lines(&lines) {
            let portion = portions.of(home_of(line.doc, self.store.layout.partitions));
            portion.events.extend(event_messages(&self.store, &lines, &line));
        }
        for (partition, portion) in &mut portions.0 {
            portion.fault = self.store_large(*partition, portion).err();
        }
        Ok(portions)
    }

    fn can_be_overtaken(portions: &Portions) -> bool {
        portions.0.iter().any(|(_, portion)| portion.parcel.is_some())
    }

    fn has_records(portions: &Portions) -> bool {
        !portions.0.is_empty()
    }

    fn begin_subscribe(&self, tag: &Tag, undoing: impl FnOnce() -> Request) {
        if let Tag::Change(origin, ..) = tag {
            *lock(&self.running_change) = Some(Suspect { origin: origin.clone(), undoing: Some(undoing()) });
        }
    }

    fn deliver(&self, product: Product<Self>) {
        match product {
            Product::Done(done) => self.deliver_done(done),
            Product::Mark(None) => self.trays().iter().for_each(|tray| _ = tray.push(Item::Mark)),
            Product::Mark(Some(partition)) => lock(&self.members).push(partition, Item::Mark),
            Product::Saved => {
                let tray = lock(&self.members).saving.take();
                tray.iter().for_each(|tray| _ = tray.push(Item::Saved));
            }
            Product::Broken(culprit, fault) => self.break_down(culprit, fault),
        }
    }

    fn rest(&self) {
        lock(&self.members).filled.drain(..).for_each(|tray| tray.is_due.notify_one());
    }

    fn disk_room(&self) -> Option<u64> {
        self.store.reserve.is_short().then_some(0)
    }

    fn begin_snapshot(&self, partition: Option<usize>) {
        let mut members = lock(&self.members);
        members.saving = partition.and_then(|partition| members.trays.get(&partition).cloned());
    }

    fn save(&self, records: &[u8]) {
        let tray = lock(&self.members).saving.clone();
        tray.iter().filter(|tray| tray.is_open()).for_each(|tray| tray.save(records));
    }
}
