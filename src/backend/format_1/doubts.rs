//! Which subscribers format 1's [incomplete index of text](super::text_index) may have misinformed.

use super::pattern;
use crate::collections::{Map, Set};
use crate::engine::Event;
use crate::error::Result;
use crate::limits::Limits;
use crate::record::{AnswerChange, DocumentFact, Nodes, Record, SubscriptionFact, frames};
use crate::tree::{Kind, Kinds};
use crate::xpath::{Comparison, Dialect, Expr};

/// A document of so few nodes never used an index.
const UNINDEXED_NODES_MAX: usize = 64;

/// The subscriptions and documents for which the right answer may not be the one that was announced. For those, what
/// the subscriber knows is read from the events that are still kept.
#[derive(Default)]
pub(crate) struct Doubts {
    subscriptions: Set<String>,
    /// Those of them whose answers the snapshot has under another subscription, by that one.
    answered_like: Map<String, Vec<String>>,
    documents: Set<String>,
    /// Pairs of a subscription and a document. Nothing is in doubt about those.
    failed: Set<(String, String)>,
    /// Records that follow the snapshot.
    corrections: Vec<u8>,
}

impl Doubts {
    /// `snapshot` is of today's format, and has the right answers. `None` if there is no doubt.
    pub fn about(snapshot: &[u8]) -> Result<Option<Self>> {
        let mut doubts = Self::default();
        for frame in frames(snapshot) {
            let frame = frame?;
            if frame.document().is_some() && doubts.subscriptions.is_empty() {
                break;
            }
            match frame.decode()? {
                Record::Subscription(id, SubscriptionFact::Made(made)) => {
                    let dialect = Dialect::pattern(&made.namespaces);
                    let expr = pattern::parse(made.pattern, dialect, &Limits::for_stored_patterns())?.expr;
                    doubts.subscriptions.extend(compares_text(&expr).then(|| id.into()));
                }
                Record::Document(id, DocumentFact::Stored { tree, .. }) => {
                    doubts.documents.extend(could_hide_text(&tree.nodes).then(|| id.into()));
                }
                Record::Subscription(id, SubscriptionFact::AnsweredLike(other))
                    if doubts.subscriptions.contains(id) =>
                {
                    doubts.answered_like.entry(other.into()).or_default().push(id.into());
                }
                Record::Document(id, DocumentFact::Answers(answers)) if doubts.documents.contains(id) => {
                    answers.iter().for_each(|answer| doubts.withdraw(id, answer));
                }
                _ => {}
            }
        }
        Ok(Some(doubts).filter(|doubts| !doubts.documents.is_empty()))
    }

    fn withdraw(&mut self, doc: &str, answer: &AnswerChange<'_>) {
        let others = self.answered_like.get(answer.subscription).into_iter().flatten();
        for id in self.subscriptions.get(answer.subscription).into_iter().chain(others) {
            match answer.extent {
                None => drop(self.failed.insert((id.clone(), doc.into()))),
                Some(_) => correct(doc, AnswerChange::no_match(id), &mut self.corrections),
            }
        }
    }

    /// Takes the stored events, in their order.
    pub fn hear(&mut self, json: &[u8]) {
        let Ok(event) = serde_json::from_slice::<Event>(json) else { return };
        let is_doubted = self.subscriptions.contains(&*event.subscription)
            && self.documents.contains(&*event.doc)
            && !self.failed.contains(&(event.subscription.to_string(), event.doc.to_string()));
        let is_kept = event.version > 0;
        if let Some(answer) = event.answer().filter(|_| is_doubted && is_kept) {
            // A failure that has not lasted left its subscriber with no match.
            correct(&event.doc, AnswerChange { extent: answer.extent.or(Some(0)), ..answer }, &mut self.corrections);
        }
    }

    /// To be appended to the snapshot.
    pub fn into_records(self) -> Vec<u8> {
        let (subscriptions, documents) = (self.subscriptions.len(), self.documents.len());
        tracing::warn!(subscriptions, documents, "format 1 may have misanswered subscriptions that compare text()");
        self.corrections
    }
}

fn correct(doc: &str, change: AnswerChange<'_>, records: &mut Vec<u8>) {
    Record::Document(doc, DocumentFact::Told(vec![change])).append_to(records);
}

fn could_hide_text(nodes: &Nodes) -> bool {
    let mut declarations = nodes.list.iter().filter(|node| node.kind == Kind::Namespace as u8);
    nodes.list.len() > UNINDEXED_NODES_MAX && declarations.any(|node| nodes.names[node.name as usize][1].is_empty())
}

/// Whether the expression has both a `text()` and an `=`.
fn compares_text(expr: &Expr) -> bool {
    let has_text = |expr: &Expr| matches!(expr, Expr::Path(path) if path.steps.iter().any(|step| step.test.kinds == Kinds::of(Kind::Text)));
    expr.contains(&has_text) && expr.contains(&|expr| matches!(expr, Expr::Compare(Comparison::Equal, _)))
}
