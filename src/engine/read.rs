//! `get`, `query` and `stats`.

use super::Engine;
use super::command::Query;
use super::listing::Listing;
use super::reply::{Answer, DocumentXml, Stats, Value};
use crate::error::Result;
use crate::tree::NodeId;
use crate::xpath::{self, Dialect, Evaluator};

impl Engine {
    /// Reads a document.
    ///
    /// # Errors
    /// [`Code::NotFound`](crate::Code::NotFound).
    pub fn get(&self, doc: &str) -> Result<DocumentXml> {
        let stored = self.documents.get(doc)?;
        Ok(DocumentXml { xml: stored.doc.to_xml(NodeId::ROOT), version: stored.version })
    }

    /// Evaluates a pattern on a document once.
    ///
    /// # Errors
    /// [`Code::BadPattern`](crate::Code::BadPattern) with the place, [`Code::NotFound`](crate::Code::NotFound), or a
    /// limit.
    pub fn query(&self, query: &Query) -> Result<Answer> {
        let limits = &self.settings.limits;
        let expr = xpath::parse(&query.pattern, Dialect::pattern(&query.namespaces), limits)?.expr;
        let stored = self.documents.get(&query.doc)?;
        let computed = |matched, value| Answer { matched, version: stored.version, count: None, nodes: None, value };
        let evaluator = Evaluator::new(&stored.doc, Evaluator::budget(&stored.doc, limits.work_steps_max));
        Ok(match evaluator.evaluate(&expr, NodeId::ROOT)? {
            xpath::Value::Boolean(truth) => computed(truth, Some(Value::Boolean(truth))),
            xpath::Value::Number(number) => computed(number != 0.0 && !number.is_nan(), Some(Value::Number(number))),
            xpath::Value::Text(text) => computed(!text.is_empty(), Some(Value::Text(text.into()))),
            xpath::Value::Nodes(nodes) => {
                let mut listing = Listing::new(&stored.doc, limits);
                let listed =
                    nodes.iter().take(query.limit).map(|&node| listing.describe(node, query.include_xml)).collect();
                listing.check_whole()?;
                Answer { count: Some(nodes.len()), nodes: Some(listed), ..computed(!nodes.is_empty(), None) }
            }
        })
    }

    /// Counts what the engine holds, and what it has done since it was made or restored.
    pub fn stats(&self) -> Stats {
        let (work, stored) = (&self.work, || self.documents.stored.iter().map(|(_, stored)| stored));
        Stats {
            documents: self.documents.stored.len(),
            subscriptions: self.subscriptions.all.len(),
            matching: self.subscriptions.matching,
            nodes: stored().map(|stored| stored.doc.node_count()).sum(),
            probes: stored().map(|stored| stored.probes.len()).sum(),
            twigs: self.graph.len(),
            node_tests: self.graph.dispatch.len(),
            writes: self.writes,
            events: self.subscriptions.emitted,
            probes_touched: work.probes_touched.get(),
            twigs_weighed: work.twigs_weighed.get(),
            nodes_visited: work.nodes_visited.get(),
            evaluations: work.evaluations.get(),
        }
    }
}
