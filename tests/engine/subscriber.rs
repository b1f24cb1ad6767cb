//! What a subscriber knows from events alone, and what an evaluation from scratch says that it should know.
//!
//! The evaluation is the one-shot evaluator's, on a freshly parsed copy of the document and in a spelling that no
//! index serves.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Value, json};

use crate::harness::{Bench, items, texts};
use crate::random::{Step, URI, plain, unindexed};

pub struct Subscriber {
    pub id: String,
    pub pattern: String,
    /// The pattern's twig, for counting its solutions.
    pub steps: Vec<Step>,
    pub notify: &'static str,
    pub filter: &'static str,
    /// By document.
    pub views: BTreeMap<String, View>,
}

#[derive(Clone, Default)]
pub struct View {
    pub matches: bool,
    solutions: u64,
    /// Each selected node's XML by its id.
    nodes: BTreeMap<u64, String>,
}

/// A node's XML also has the declarations that it inherits, and a change of those does not update it.
fn id_and_xml(node: &Value) -> (u64, String) {
    static DECLARATION: LazyLock<Regex> = LazyLock::new(|| Regex::new(r#" xmlns(:\w+)?="[^"]*""#).unwrap());
    (node["node"].as_u64().unwrap(), DECLARATION.replace_all(node["xml"].as_str().unwrap(), "").into())
}

impl Subscriber {
    pub fn command(&self) -> Value {
        json!({
            "op": "subscribe", "id": self.id, "pattern": plain(&self.pattern), "namespaces": {"p": URI},
            "notify": self.notify, "include_xml": self.notify == "nodes", "documents": self.filter,
        })
    }

    pub fn hear(&mut self, event: &Value) {
        let view = self.views.entry(event["doc"].as_str().unwrap().into()).or_default();
        assert_eq!(view.matches, event["type"] != "matched", "{event}");
        view.matches = event["type"] != "unmatched";
        if self.notify == "solutions" {
            assert_ne!(std::mem::replace(&mut view.solutions, event["solutions"].as_u64().unwrap()), view.solutions);
        }
        for node in items(&event["left"]) {
            assert!(view.nodes.remove(&node["node"].as_u64().unwrap()).is_some(), "{event}");
        }
        for (list, is_known) in [("entered", false), ("updated", true)] {
            for (id, xml) in items(&event[list]).iter().map(id_and_xml) {
                assert_eq!(view.nodes.insert(id, xml).is_some(), is_known, "{event}");
            }
        }
        assert!(self.notify != "nodes" || event["count"] == view.nodes.len(), "{event}");
    }

    fn watches(&self, doc: &str) -> bool {
        let filter = self.filter.replace('.', r"\.").replace('*', "[^.]+").replace('>', ".+");
        filter == ".+" || Regex::new(&format!("^{filter}$")).unwrap().is_match(doc)
    }

    /// `fresh` has a copy of the document `doc` of `live`.
    pub fn check(&self, doc: &str, live: &mut Bench, fresh: &mut Bench) {
        let (view, pattern) = (self.views.get(doc).cloned().unwrap_or_default(), plain(&self.pattern));
        if !self.watches(doc) {
            return assert!(!self.views.contains_key(doc), "{} heard of {doc}", self.filter);
        }
        let expected = fresh.query(&unindexed(&self.pattern));
        assert_eq!(view.matches, expected["matched"], "{pattern} on {}", fresh.xml());
        let actual = live.send(json!({
            "op": "query", "doc": doc, "pattern": pattern, "namespaces": {"p": URI},
            "limit": 100_000, "include_xml": self.notify == "nodes",
        }));
        assert_eq!(texts(&actual["nodes"], "path"), texts(&expected["nodes"], "path"), "{pattern} on {}", fresh.xml());
        if self.notify == "nodes" {
            assert_eq!(
                view.nodes,
                items(&actual["nodes"]).iter().map(id_and_xml).collect(),
                "{pattern} on {}",
                fresh.xml()
            );
        } else if self.notify == "solutions" {
            assert_eq!(view.solutions, solutions(fresh, "", &self.steps, ""), "{pattern} on {}", fresh.xml());
            let status = live.send(json!({"op": "status", "id": self.id, "doc": doc, "limit": 5}));
            assert_eq!(status["solutions"], view.solutions, "{pattern} on {}", fresh.xml());
            assert_eq!(items(&status["traces"]).len() as u64, view.solutions.min(5), "{pattern} on {}", fresh.xml());
        }
    }
}

fn solutions(fresh: &mut Bench, from: &str, steps: &[Step], comparison: &str) -> u64 {
    let Some((step, rest)) = steps.split_first() else { return 1 };
    let compared = if rest.is_empty() && !comparison.is_empty() { format!("[.{comparison}]") } else { String::new() };
    let mut total = 0;
    for node in fresh.paths(&format!("{from}{}{compared}", unindexed(&step.own))) {
        let ways = solutions(fresh, &node, rest, comparison);
        total += step.branches.iter().fold(ways, |ways, (steps, comparison)| {
            if ways == 0 { 0 } else { ways * solutions(fresh, &node, steps, comparison) }
        });
    }
    total
}
