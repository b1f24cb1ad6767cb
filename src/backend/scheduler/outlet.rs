//! Where a scheduler's results go.

use super::backlog::Share;
use crate::backend::feed::Lines;
use crate::backend::request::{Request, Response};
use crate::error::Result;

pub(crate) trait Outlet: Send + Sync + Sized + 'static {
    /// Comes back with the answer to a request.
    type Tag: Send;
    /// What [`Self::prepare`] makes.
    type Prepared: Send + Default;

    /// Whether a subscription may be refused once it has been begun. Engines that must agree cannot do that.
    const MAY_TAKE_BACK: bool;

    /// Does what takes long for a large result, while other requests go on. It may put the records elsewhere, and leave
    /// one that refers to them. After an error the engine is ahead of what can be stored.
    fn prepare(&self, records: &mut Vec<u8>, events: Lines) -> anyhow::Result<Self::Prepared>;

    /// Whether the events may leave after those of later results. Until the result's [`Share`] is dropped, nothing else
    /// is then delivered about its document, and no subscription changes.
    fn can_be_overtaken(_prepared: &Self::Prepared) -> bool {
        false
    }

    /// Whether records have been moved into it.
    fn has_records(_prepared: &Self::Prepared) -> bool {
        false
    }

    /// A `subscribe` is about to begin. `undoing` makes the request that would take it back.
    fn begin_subscribe(&self, _tag: &Self::Tag, _undoing: impl FnOnce() -> Request) {}

    /// In the order in which they must be stored. It must not wait.
    fn deliver(&self, product: Product<Self>);

    /// A thread has found nothing more to do.
    fn rest(&self) {}

    /// The parts that follow are of this partition, or else of everything.
    fn begin_snapshot(&self, _partition: Option<usize>) {}

    /// A part of the snapshot that is being taken.
    fn save(&self, records: &[u8]);

    /// The bytes that are free, if the outlet has a disk to watch.
    fn disk_room(&self) -> Option<u64> {
        None
    }
}

pub(crate) enum Product<O: Outlet> {
    Done(Done<O>),
    /// The snapshot, or the page of matches, that ends next shows the state after all that came before this.
    /// It names the partition, if that is all that the snapshot is of.
    Mark(Option<usize>),
    /// All parts of the snapshot have been given.
    Saved,
    /// Nothing follows, and the engine is lost. The tag is that of a request which has made it panic.
    Broken(Option<O::Tag>, anyhow::Error),
}

/// What a request, or one visit of it to a document, has done.
pub(crate) struct Done<O: Outlet> {
    pub records: Vec<u8>,
    pub prepared: O::Prepared,
    pub answer: Option<(O::Tag, Result<Response>)>,
    /// Further large results wait while too many of these live.
    pub share: Share,
}
