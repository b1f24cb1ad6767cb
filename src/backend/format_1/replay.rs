//! An engine under format 1's rules, from its snapshot to a snapshot of today's format.

use serde::Deserialize;

use super::text_index::{TextHistory, Time};
use super::{diff, pattern};
use crate::backend::feed::Lines;
use crate::backend::request::Request;
use crate::edit::{Rules, Target};
use crate::engine::{Changes, Command, Engine, EngineSettings, Notify, Patch, Recovery, Subscribe};
use crate::error::{Code, Result, quoted, refuse};
use crate::limits::Limits;
use crate::probe::Strategy;
use crate::record::{AnswerChange, Definition, DocumentFact, Record, SubscriptionFact, Tree, damaged, frames};
use crate::xpath::{Dialect, Expr, Path, Start, Step, Type};

/// A snapshot has these in today's frames: first subscriptions, then documents, then keys.
#[derive(Deserialize)]
enum OldRecord<'a> {
    Subscription(&'a str, #[serde(borrow)] Definition<'a>),
    /// `failed` names, for each twig that ran out of steps, one subscription that has it and a place in its twigs.
    Document {
        id: &'a str,
        version: u64,
        tree: Tree,
        failed: Vec<(&'a str, usize)>,
        nodes_at_failure: usize,
    },
    Key {
        doc_and_key: &'a str,
        version: u64,
        emitted: usize,
    },
}

/// Which commands follow the snapshot.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tail {
    /// Those that were accepted, as in a folder.
    Accepted,
    /// All that were asked for, as in a cluster. Those that were refused must be refused again.
    Asked,
}

pub(crate) struct Replay {
    engine: Engine,
    limits: Limits,
    tail: Tail,
    text: TextHistory,
}

impl Replay {
    /// With the documents that `is_ours` claims. `limits` are those that the commands were sent under.
    pub fn start(snapshot: &[u8], is_ours: impl Fn(&str) -> bool, limits: &Limits, tail: Tail) -> Result<Self> {
        let mut recovery = Recovery::default();
        for frame in frames(snapshot) {
            for record in converted(frame?.decode()?)? {
                if !matches!(record, Record::Document(id, _) if !is_ours(id)) {
                    recovery.add(record)?;
                }
            }
        }
        let rules = Rules { parse: pattern::parse, apply_snapshot: diff::apply_snapshot };
        // Format 1 did not keep what subscribers were told, so there is nothing to compare the answers with.
        let settings = EngineSettings { rules, ..EngineSettings::new(Strategy::default(), limits.clone()) };
        let mut engine = Engine::assemble(recovery, settings, &(), |_, _, _| {})?;
        engine.stop_packing();
        Ok(Self { engine, limits: limits.clone(), tail, text: TextHistory::new() })
    }

    /// Runs the request if it could have had an effect, and adds its events to `lines`.
    pub fn run(&mut self, request: &Request, lines: &mut Lines) -> Result<()> {
        let Some(command) = request.command() else { return Ok(()) };
        let indexed_at = command.document().and_then(|id| self.text.indexed_at(id, self.engine.tree_of(id)?));
        let outcome = match command {
            Command::Patch(patch) if targets_of(patch).contains("text") => {
                self.run_by_text(request, patch, indexed_at, lines)
            }
            Command::Subscribe(subscribe) => {
                self.check(subscribe).and_then(|()| request.replay(&mut self.engine, lines))
            }
            // It may build the index of text.
            Command::Query(query) if query.pattern.contains("text") => self.engine.query(query).map(drop),
            _ if request.is_write() => request.replay(&mut self.engine, lines),
            _ => Ok(()),
        };
        self.text.note_writes(&self.engine.take_log()).and(outcome)
    }

    pub fn snapshot(&self, with_subscriptions: bool) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.engine.snapshot_into(&mut bytes, with_subscriptions);
        bytes
    }

    /// Refuses a legal pattern that does not suit what it is to tell, or is too deep.
    fn check(&self, subscribe: &Subscribe) -> Result<()> {
        const STEPS_DEEP_MAX: usize = 256;
        let expr = pattern::parse(&subscribe.pattern, Dialect::pattern(&subscribe.namespaces), &self.limits)?.expr;
        if !suits(&expr, subscribe.notify) || expr.steps_deep() > STEPS_DEEP_MAX {
            refuse!(BadPattern, "the subscription was not legal in format 1");
        }
        Ok(())
    }

    /// Runs a patch whose targets may be looked up in the index of text, with no more in it than format 1 had.
    fn run_by_text(
        &mut self,
        request: &Request,
        patch: &Patch,
        indexed_at: Option<Time>,
        lines: &mut Lines,
    ) -> Result<()> {
        let id = &patch.doc;
        let indexed_at = indexed_at.or_else(|| {
            drop(self.engine.patch(&patch.clone().dry_run()));
            self.text.indexed_at(id, self.engine.tree_of(id)?)
        });
        let Some(time) = indexed_at else { return request.replay(&mut self.engine, lines) };
        let Err(error) = self.run_with_index_from(time, request, id, lines) else { return Ok(()) };
        if !matches!(error.code(), Code::NoTarget | Code::AmbiguousTarget) {
            return Err(error);
        }
        // The index may be older than the replay can see: a query or an edit before the snapshot may have built it.
        if self.tail == Tail::Asked {
            tracing::warn!(doc = id, error = ?error.to_string(), "an edit that looks for text() is taken to have been refused");
            return Err(error);
        }
        let earlier = self.engine.tree_of(id).map(|doc| self.text.earlier_times(id, doc, time, &targets_of(patch)));
        let time =
            earlier.into_iter().flatten().find(|&time| self.run_with_index_from(time, request, id, lines).is_ok());
        self.text.set_indexed_at(id, time.ok_or(error)?);
        Ok(())
    }

    fn run_with_index_from(&mut self, time: Time, request: &Request, id: &str, lines: &mut Lines) -> Result<()> {
        if let Some(doc) = self.engine.tree_of(id) {
            doc.replace_text_index(Some(&self.text.indexed_text(id, doc, time)));
        }
        let outcome = request.replay(&mut self.engine, lines);
        // Subscriptions are to get the right answers.
        self.engine.tree_of(id).inspect(|doc| doc.replace_text_index(None));
        outcome
    }
}

/// Text that includes all of the patch's targets.
fn targets_of(patch: &Patch) -> String {
    match &patch.changes {
        Changes::XmlPatch(xml) => xml.clone(),
        Changes::Edits(edits) => {
            edits.iter().filter_map(|edit| if let Target::At(at) = &edit.target { Some(&**at) } else { None }).collect()
        }
    }
}

fn converted(old: OldRecord<'_>) -> Result<Vec<Record<'_>>> {
    Ok(match old {
        OldRecord::Subscription(id, definition) => vec![Record::Subscription(id, SubscriptionFact::Made(definition))],
        OldRecord::Document { id, version, tree, failed, nodes_at_failure } => {
            let failure = |(subscription, _)| AnswerChange { extent: None, ..AnswerChange::no_match(subscription) };
            let facts = [
                DocumentFact::Stored { version, tree },
                DocumentFact::Told(failed.into_iter().map(failure).collect()),
                DocumentFact::NodesAtFailure(nodes_at_failure),
            ];
            facts.map(|fact| Record::Document(id, fact)).into()
        }
        OldRecord::Key { doc_and_key, version, emitted } => {
            let no_document = || damaged(format!("the key {} has no document", quoted(doc_and_key)));
            let (doc, key) = doc_and_key.split_once(' ').ok_or_else(no_document)?;
            vec![Record::Document(doc, DocumentFact::KeyUsed { key, version, emitted })]
        }
    })
}

fn suits(expr: &Expr, notify: Notify) -> bool {
    let is_plain = |step: &Step| step.axis.is_downward() && !step.is_positional();
    match notify {
        Notify::Match => true,
        Notify::Nodes => expr.result_type() == Type::Nodes,
        Notify::Solutions => match expr {
            Expr::Path(Path { start: Start::Root | Start::Context, steps }) => steps.iter().all(is_plain),
            _ => false,
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edit::Edit;
    use crate::engine::{EventKind, Put};

    /// Dates did not compare, and a sum was rounded after each addition.
    #[test]
    fn targets_keep_their_old_answers_and_subscribers_hear_of_the_new_ones() {
        let mut replay = Replay::start(&[], |_| true, &Limits::default(), Tail::Accepted).unwrap();
        let commands: [Command; 4] = [
            Subscribe::new("date", "/r[@day > '2031-02-28']").into(),
            Subscribe::new("sum", "/r[sum(n) > 0.6]").into(),
            Put::new("d", "<r day='2031-03-01'><n>0.1</n><n>0.2</n><n>0.3</n></r>").into(),
            Patch::new("d", [Edit::set("/r[sum(n) > 0.6][not(@day > '2031-02-28')]/@seen", "")]).into(),
        ];
        commands.into_iter().for_each(|command| replay.run(&command.into(), &mut Lines::default()).unwrap());
        let mut recovery = Recovery::default();
        recovery.read(&replay.snapshot(true), |_| true).unwrap();
        let (_, events) = Engine::recover(recovery, EngineSettings::default(), &()).unwrap();
        let heard: Vec<_> = events.iter().map(|event| (&*event.subscription, event.kind)).collect();
        assert_eq!(heard, [("date", EventKind::Matched), ("sum", EventKind::Unmatched)]);
    }
}
