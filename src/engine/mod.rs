//! Documents and subscriptions together: a command goes in, and its reply and events come out.
//!
//! The same commands give the same replies, node ids and events in the same order.

mod catalog;
mod command;
mod documents;
mod emit;
mod event;
#[cfg(feature = "service")]
pub(crate) mod image;
#[cfg(feature = "service")]
pub(crate) mod inspect;
mod json;
mod keys;
mod listing;
pub(crate) mod names;
mod read;
mod reply;
mod settings;
mod status;
mod subscribe;
mod subscriptions;
mod write;

pub use self::command::{Changes, Command, Conditions, Notify, Patch, Put, Query, Remove, Status, Subscribe};
use self::documents::Documents;
pub use self::event::{Event, EventKind, NodeRef};
#[cfg(feature = "service")]
pub(crate) use self::json::Fields;
use self::keys::Keys;
pub use self::reply::{Answer, Outcome, Reply, Report, Stats, StepCount, Value};
use self::settings::Settings;
pub use self::status::{Explanation, explain};
use self::subscriptions::Subscriptions;
use crate::error::Result;
use crate::limits::Limits;
use crate::probe::{Scratch, Strategy, Work};
use crate::twig::Graph;

/// Holds documents and subscriptions in memory, and keeps every subscription answered on every document.
#[derive(Default)]
pub struct Engine {
    settings: Settings,
    graph: Graph,
    documents: Documents,
    subscriptions: Subscriptions,
    keys: Keys,
    writes: u64,
    work: Work,
    scratch: Scratch,
}

impl Engine {
    /// An empty engine. [`Engine::default`] takes the default strategy and limits.
    pub fn new(strategy: Strategy, limits: Limits) -> Self {
        Self { settings: Settings { strategy, limits }, ..Self::default() }
    }

    /// Carries out one command.
    ///
    /// # Errors
    /// A refused command changes nothing and emits nothing.
    pub fn apply(&mut self, command: &Command) -> Result<Outcome> {
        match command {
            Command::Subscribe(subscribe) => self.subscribe(subscribe),
            Command::Unsubscribe { id } => self.unsubscribe(id).map(|()| Reply::Done {}.into()),
            Command::Put(put) => self.once(&put.doc, &put.conditions, |engine| engine.put(put)),
            Command::Patch(patch) => self.once(&patch.doc, &patch.conditions, |engine| engine.patch(patch)),
            Command::Remove(remove) => self.once(&remove.doc, &remove.conditions, |engine| engine.remove(remove)),
            Command::Get { doc } => self.get(doc).map(Into::into),
            Command::Query(query) => self.query(query).map(Into::into),
            Command::Status(status) => self.status(status).map(Into::into),
            Command::Stats => Ok(Reply::Stats(Box::new(self.stats())).into()),
        }
    }
}
