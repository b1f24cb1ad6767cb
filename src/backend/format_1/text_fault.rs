//! The one wrong answer of the version that wrote format 1. In a document with a default namespace, it did not find
//! text by its value wherever it used an index for `text() = "…"`.
//!
//! So it refused edits with such a target, and left subscribers who came after the document uninformed.

use super::pattern;
use crate::collections::{Map, Set};
use crate::engine::Event;
use crate::error::Result;
use crate::limits::Limits;
use crate::record::{AnswerChange, DocumentFact, Nodes as StoredNodes, Record, SubscriptionFact, frames};
use crate::tree::{Document, Kind, Kinds, NodeId, NodeTest};
use crate::xpath::{Axis, Comparison, Dialect, Evaluator, Exhausted, Expr, Nodes, Path, Start, Step};

/// Descendants were looked up in a document of more nodes than this, and children under a parent of more than that.
const UNINDEXED_NODES_MAX: usize = 256;
const UNINDEXED_CHILDREN_MAX: usize = 64;

/// What an edit's target selected.
///
/// That version did find text which was written after its first look-up in the document. The input does not show when
/// that was, so this takes all text to be older, and says so in the log.
pub(super) fn select<'a>(evaluator: &Evaluator<'a>, expr: &'a Expr) -> Result<Nodes, Exhausted> {
    let doc = evaluator.doc;
    let is_default_declaration = |node| doc.kind(node) == Kind::Namespace && doc.name(node).local.is_empty();
    if depends_on_text_index(doc, expr) && doc.subtree(NodeId::ROOT).any(is_default_declaration) {
        tracing::warn!(at = ?expr.to_string(), "an edit is taken to have been refused, since format 1 missed such targets");
        return Ok(Nodes::new());
    }
    evaluator.select(expr, NodeId::ROOT)
}

/// Whether every node that the expression selects had to be found through the index of text.
fn depends_on_text_index(doc: &Document, expr: &Expr) -> bool {
    match expr {
        Expr::Union(operands) => operands.iter().all(|operand| depends_on_text_index(doc, operand)),
        Expr::Path(path) => {
            matches!(&path.start, Start::Filter(nodes, _) if depends_on_text_index(doc, nodes))
                || (0..path.steps.len()).any(|index| is_looked_up_by_text(doc, path, index))
        }
        _ => false,
    }
}

fn is_looked_up_by_text(doc: &Document, path: &Path, index: usize) -> bool {
    let step = &path.steps[index];
    let has_wide_parent = || {
        let parents = Expr::Path(Path { start: path.start.clone(), steps: path.steps[..index].to_vec() });
        let parents = Evaluator::new(doc, u64::MAX).select(&parents, NodeId::ROOT).unwrap_or_default();
        parents.iter().any(|&parent| doc.children(parent).nth(UNINDEXED_CHILDREN_MAX).is_some())
    };
    first_key(&step.test, &step.predicates).is_some_and(is_text)
        && match step.axis {
            Axis::Descendant => doc.node_count() > UNINDEXED_NODES_MAX,
            Axis::Child => has_wide_parent(),
            _ => false,
        }
}

/// The nodes whose value the first key of the predicates demands. A key that finds its one node ends the search, so a
/// later key did no harm.
fn first_key<'a>(own: &'a NodeTest, predicates: &'a [Expr]) -> Option<&'a NodeTest> {
    let downward = |expr: &'a Expr| match expr {
        Expr::Path(Path { start: Start::Context, steps }) if Step::all_downward(steps) => Some(steps),
        _ => None,
    };
    let key_of = |predicate: &'a Expr| match (predicate, predicate.as_constant_comparison()) {
        (Expr::And(operands), _) => first_key(own, operands),
        (_, Some((subject, Comparison::Equal, _))) => {
            Some(downward(subject)?.last().map_or(own, |step| &step.test)).filter(|test| test.valued().is_some())
        }
        _ => downward(predicate)?.iter().find_map(|step| first_key(&step.test, &step.predicates)),
    };
    predicates.iter().take_while(|predicate| !predicate.is_positional()).find_map(key_of)
}

fn is_text(test: &NodeTest) -> bool {
    test.kinds == Kinds::of(Kind::Text)
}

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
        self.corrections
    }
}

fn correct(doc: &str, change: AnswerChange<'_>, records: &mut Vec<u8>) {
    Record::Document(doc, DocumentFact::Told(vec![change])).append_to(records);
}

fn could_hide_text(nodes: &StoredNodes) -> bool {
    let mut declarations = nodes.list.iter().filter(|node| node.kind == Kind::Namespace as u8);
    nodes.list.len() > UNINDEXED_CHILDREN_MAX && declarations.any(|node| nodes.names[node.name as usize][1].is_empty())
}

/// Whether the expression has both a `text()` and an `=`.
fn compares_text(expr: &Expr) -> bool {
    let has_text = |expr: &Expr| matches!(expr, Expr::Path(path) if path.steps.iter().any(|step| is_text(&step.test)));
    contains(expr, &has_text) && contains(expr, &|expr| matches!(expr, Expr::Compare(Comparison::Equal, _)))
}

fn contains(expr: &Expr, is_wanted: &dyn Fn(&Expr) -> bool) -> bool {
    let in_any = |exprs: &[Expr]| exprs.iter().any(|expr| contains(expr, is_wanted));
    let in_predicates = |path: &Path| {
        matches!(&path.start, Start::Filter(_, predicates) if in_any(predicates))
            || path.steps.iter().any(|step| in_any(&step.predicates))
    };
    is_wanted(expr) || in_any(expr.operands()) || matches!(expr, Expr::Path(path) if in_predicates(path))
}
