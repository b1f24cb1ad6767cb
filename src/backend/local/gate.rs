//! The way in to the engine.

use std::sync::Arc;

use super::outbox::Outbox;
use crate::backend::request::{Replier, Request};
use crate::backend::scheduler::Scheduler;
use crate::engine::{Command, Shortage};
use crate::error::{Code, Error};

#[derive(Default)]
pub(super) struct Gate {
    /// Absent while recovering or stopping.
    pub scheduler: Option<Arc<Scheduler<Outbox>>>,
    /// Why the store cannot be written.
    pub fault: Option<String>,
    /// In spite of the fault, the little that a removal or a renewal needs is likely to be written.
    pub takes_removals: bool,
    pub is_stopping: bool,
}

impl Gate {
    pub fn submit(&self, mut request: Request, replier: Replier) {
        if let Some(fault) = self.fault.as_ref().filter(|_| request.is_write()) {
            match request.command().filter(|_| self.takes_removals) {
                Some(Command::Remove(_) | Command::Unsubscribe { .. } | Command::RemoveSource { .. }) => {}
                Some(Command::Subscribe(_)) => request.mandate.shortage = Some(Shortage::Disk),
                _ => {
                    return replier.reply(Err(Error::new(Code::Busy, format!("the store cannot be written: {fault}"))));
                }
            }
        }
        if let Some(scheduler) = &self.scheduler {
            scheduler.submit([(request, replier)]);
        }
    }
}
