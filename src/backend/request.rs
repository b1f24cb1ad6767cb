//! What the transports ask of the engines, and how the engines' answers become one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::feed::Lines;
use crate::edit::{Action, Target};
use crate::engine::inspect::{DocumentInfo, Expiring, Page, SubscriptionInfo};
use crate::engine::{Changes, Command, Engine, Event, Reply, Stats};
use crate::error::{Code, Error, Result};

#[derive(Debug)]
pub(crate) enum Request {
    /// With `acting_as`, only that owner's subscriptions may be altered.
    Command {
        command: Command,
        acting_as: Option<String>,
    },
    Inspect(Inspection),
}

/// A read that every engine answers for its own documents.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Inspection {
    Documents(Page),
    Subscriptions(Page),
    Subscription(String),
    Matches(String, Page),
    Expiring,
}

#[derive(Debug)]
pub(crate) enum Response {
    /// With the events of a dry run.
    Reply(Reply, Option<Vec<Event>>),
    Documents(Vec<DocumentInfo>),
    Subscriptions(Vec<SubscriptionInfo>),
    /// With the cursor at which they hold.
    Matches(Vec<Event>, u64),
    Expiring(Vec<Expiring>),
}

/// Takes the answer to one request. Dropped without one, it tells the caller to retry.
pub(crate) struct Replier(Box<dyn FnOnce(Result<Response>) + Send + Sync>);

impl Replier {
    pub fn new(reply: impl FnOnce(Result<Response>) + Send + Sync + 'static) -> Self {
        Self(Box::new(reply))
    }

    pub fn reply(self, result: Result<Response>) {
        (self.0)(result);
    }
}

impl From<Command> for Request {
    fn from(command: Command) -> Self {
        Self::Command { command, acting_as: None }
    }
}

impl From<Inspection> for Request {
    fn from(inspection: Inspection) -> Self {
        Self::Inspect(inspection)
    }
}

impl Request {
    /// Which of `count` engines is to answer; `None` for all of them.
    pub fn home(&self, count: usize) -> Option<usize> {
        if let Self::Inspect(Inspection::Expiring) = self {
            return Some(0);
        }
        self.command()?.document().map(|doc| home_of(doc, count))
    }

    pub fn command(&self) -> Option<&Command> {
        if let Self::Command { command, .. } = self { Some(command) } else { None }
    }

    /// Whether it can change state or emit events.
    pub fn is_write(&self) -> bool {
        self.command().is_some_and(|command| match command.conditions() {
            Some(conditions) => !conditions.dry_run,
            None => matches!(command, Command::Subscribe(_) | Command::Unsubscribe { .. }),
        })
    }

    /// Roughly the memory that it takes.
    pub fn bytes(&self) -> usize {
        let of_edit = |edit: &crate::edit::Edit| {
            let at = if let Target::At(at) = &edit.target { at.len() } else { 0 };
            let (Action::Insert { xml: text, .. } | Action::Replace { xml: text } | Action::Set { value: text }) =
                &edit.action
            else {
                return at + size_of_val(edit);
            };
            at + size_of_val(edit) + text.len()
        };
        let of_named =
            |named: &BTreeMap<String, String>| named.iter().map(|(name, text)| name.len() + text.len()).sum::<usize>();
        let (text, variables) = match self.command() {
            Some(Command::Put(put)) => return put.xml.len() + of_named(&put.identify),
            Some(Command::Patch(patch)) => {
                let changes = match &patch.changes {
                    Changes::Edits(edits) => edits.iter().map(of_edit).sum(),
                    Changes::XmlPatch(xml) => xml.len(),
                };
                (changes + patch.merge.as_ref().map_or(0, String::len) + of_named(&patch.identify), &patch.variables)
            }
            Some(Command::Subscribe(subscribe)) => {
                (subscribe.pattern.len() + of_named(&subscribe.fields), &subscribe.variables)
            }
            Some(Command::Query(query)) => (query.pattern.len() + of_named(&query.fields), &query.variables),
            _ => return 0,
        };
        text + variables.iter().map(|(name, value)| name.len() + value.bytes()).sum::<usize>()
    }

    /// One engine's answer. The events that are to be published go into `lines`.
    /// After an `internal` error the engine has panicked, and must not be used again.
    pub fn run(&self, engine: &mut Engine, lines: &mut Lines) -> Result<Response> {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.run_unguarded(engine, lines)));
        outcome.unwrap_or_else(|_| {
            Err(Error::new(Code::Internal, "this request hit a bug, and was not applied; the service's log says more"))
        })
    }

    fn run_unguarded(&self, engine: &mut Engine, lines: &mut Lines) -> Result<Response> {
        Ok(match self {
            Self::Command { command, acting_as } => {
                acting_as.as_ref().map(|name| engine.check_owner(command, name)).transpose()?;
                let outcome = engine.apply(command)?;
                if command.is_dry_run() {
                    return Ok(Response::Reply(outcome.reply, Some(outcome.events)));
                }
                outcome.events.into_iter().for_each(|event| lines.push(&event));
                Response::Reply(outcome.reply, None)
            }
            Self::Inspect(Inspection::Expiring) => Response::Expiring(engine.list_expiring()),
            Self::Inspect(Inspection::Documents(page)) => Response::Documents(engine.list_documents(page)),
            Self::Inspect(Inspection::Subscriptions(page)) => Response::Subscriptions(engine.list_subscriptions(page)),
            Self::Inspect(Inspection::Subscription(id)) => {
                Response::Subscriptions(vec![engine.describe_subscription(id)?])
            }
            Self::Inspect(Inspection::Matches(id, page)) => Response::Matches(engine.list_matches(id, page)?, 0),
        })
    }
}

/// Fixed for good: stored data is laid out by it.
pub(crate) fn home_of(doc: &str, count: usize) -> usize {
    ((u64::from(crc32fast::hash(doc.as_bytes()).wrapping_mul(0x9E37_79B1)) * count as u64) >> 32) as usize
}

/// Joins two engines' answers to one request. Lists come out unsorted, and may be longer than a page.
pub(crate) fn merge(left: Result<Response>, right: Result<Response>) -> Result<Response> {
    let mut merged = left?;
    match (&mut merged, right?) {
        (Response::Reply(Reply::Stats(total), _), Response::Reply(Reply::Stats(part), _)) => add_stats(total, &part),
        (Response::Documents(all), Response::Documents(more)) => all.extend(more),
        (Response::Matches(all, _), Response::Matches(more, _)) => all.extend(more),
        (Response::Subscriptions(totals), Response::Subscriptions(parts)) => {
            for (total, part) in totals.iter_mut().zip(parts) {
                total.matching += part.matching;
                total.emitted += part.emitted;
            }
        }
        _ => {}
    }
    Ok(merged)
}

/// Sorts the engines' items, cuts them to a page, and returns the `after` of the next page if there is one.
pub(crate) fn cut_page<T>(items: &mut Vec<T>, limit: usize, id: impl Fn(&T) -> &str) -> Option<String> {
    items.sort_by(|a, b| id(a).cmp(id(b)));
    let next = (items.len() > limit).then(|| id(&items[limit - 1]).to_owned());
    items.truncate(limit);
    next
}

/// Every engine holds all subscriptions, so their counts are not added.
fn add_stats(total: &mut Stats, part: &Stats) {
    total.documents += part.documents;
    total.matching += part.matching;
    total.nodes += part.nodes;
    total.probes += part.probes;
    total.rows += part.rows;
    total.tables_dissolved += part.tables_dissolved;
    total.writes += part.writes;
    total.events += part.events;
    total.probes_touched += part.probes_touched;
    total.twigs_weighed += part.twigs_weighed;
    total.nodes_visited += part.nodes_visited;
    total.evaluations += part.evaluations;
    total.rows_tested += part.rows_tested;
    total.elements_reused += part.elements_reused;
}
