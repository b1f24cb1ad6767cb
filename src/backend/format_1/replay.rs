//! An engine under format 1's rules, from its snapshot to a snapshot of today's format.

use serde::Deserialize;

use super::{diff, pattern, text_fault};
use crate::edit::Rules;
use crate::engine::{Command, Engine, EngineSettings, Notify, Recovery};
use crate::error::{Result, quoted};
use crate::limits::Limits;
use crate::probe::Strategy;
use crate::record::{AnswerChange, Definition, DocumentFact, Record, SubscriptionFact, Tree, damaged, frames};
use crate::tree::NodeId;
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
#[derive(Clone, Copy)]
pub(crate) enum Tail {
    /// Those that were accepted, as in a folder.
    Accepted,
    /// All that were asked for, as in a cluster. Those that were refused must be refused again.
    Asked,
}

pub(crate) struct Replay {
    pub engine: Engine,
    limits: Limits,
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
        let rules = Rules {
            parse: pattern::parse,
            select: match tail {
                Tail::Accepted => |evaluator, expr| evaluator.select(expr, NodeId::ROOT),
                Tail::Asked => text_fault::select,
            },
            apply_snapshot: diff::apply_snapshot,
        };
        // Format 1 did not keep what subscribers were told, so there is nothing to compare the answers with.
        let settings = EngineSettings { strategy: Strategy::default(), limits: limits.clone(), rules };
        Ok(Self { engine: Engine::assemble(recovery, settings, |_, _, _| {})?, limits: limits.clone() })
    }

    /// False for a subscription whose pattern was legal, and yet was refused for what it was to tell, or for its depth.
    pub fn admits(&self, command: &Command) -> bool {
        const STEPS_DEEP_MAX: usize = 256;
        let Command::Subscribe(subscribe) = command else { return true };
        let parsed = pattern::parse(&subscribe.pattern, Dialect::pattern(&subscribe.namespaces), &self.limits);
        parsed.is_ok_and(|parsed| suits(&parsed.expr, subscribe.notify) && steps_deep(&parsed.expr) <= STEPS_DEEP_MAX)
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
        Notify::Solutions => {
            matches!(expr, Expr::Path(Path { start: Start::Root | Start::Context, steps }) if steps.iter().all(is_plain))
        }
    }
}

fn steps_deep(expr: &Expr) -> usize {
    let deepest = |exprs: &[Expr]| exprs.iter().map(steps_deep).max().unwrap_or(0);
    let mut depth = deepest(expr.operands());
    if let Expr::Path(Path { start, steps }) = expr {
        if let Start::Filter(_, predicates) = start {
            depth = depth.max(deepest(predicates));
        }
        depth = (1..).zip(steps).map(|(own, step)| own + deepest(&step.predicates)).fold(depth, usize::max);
    }
    depth
}
