//! After every random command, each subscriber's view must equal an evaluation from scratch.
//!
//! The view is built from events alone. The evaluation is the one-shot evaluator's, on a freshly parsed copy of the
//! document and in a spelling that no index serves. `TWIGWATCH_SEEDS` sets the number of rounds.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use twigwatch::Strategy;

use crate::harness::{Bench, STRATEGIES, items, patch, plus, put, texts};
use crate::random::{Random, Step, plain, unindexed, written};

struct Subscriber {
    pattern: String,
    steps: Vec<Step>,
    notify: &'static str,
    matches: bool,
    solutions: u64,
    /// Each selected node's XML by its id.
    nodes: BTreeMap<u64, String>,
}

struct Round {
    random: Random,
    strategy: Strategy,
    live: Bench,
    subscribers: BTreeMap<String, Subscriber>,
    subscribed: usize,
    width: usize,
    events_seen: usize,
}

impl Subscriber {
    fn hear(&mut self, event: &Value) {
        assert_eq!(self.matches, event["type"] != "matched", "{event}");
        self.matches = event["type"] != "unmatched";
        if self.notify == "solutions" {
            assert_ne!(std::mem::replace(&mut self.solutions, event["solutions"].as_u64().unwrap()), self.solutions);
        }
        for node in items(&event["left"]) {
            assert!(self.nodes.remove(&node["node"].as_u64().unwrap()).is_some(), "{event}");
        }
        for (list, is_known) in [("entered", false), ("updated", true)] {
            for node in items(&event[list]) {
                let old = self.nodes.insert(node["node"].as_u64().unwrap(), node["xml"].as_str().unwrap().into());
                assert_eq!(old.is_some(), is_known, "{event}");
            }
        }
        assert!(self.notify != "nodes" || event["count"] == self.nodes.len(), "{event}");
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

impl Round {
    fn deliver(&mut self, reply: &Value) {
        let ids = texts(&reply["events"], "subscription");
        assert_eq!(ids.iter().collect::<BTreeSet<_>>().len(), ids.len(), "one event a subscription");
        self.events_seen += ids.len();
        ids.iter()
            .zip(items(&reply["events"]))
            .for_each(|(id, event)| self.subscribers.get_mut(id).unwrap().hear(event));
    }

    fn check(&mut self) {
        let xml = self.live.xml();
        let mut fresh = Bench::with(&xml);
        for (id, subscriber) in &self.subscribers {
            let context = format!("{:?}, {} on {xml}", self.strategy, plain(&subscriber.pattern));
            let expected = fresh.query(&unindexed(&subscriber.pattern));
            assert_eq!(subscriber.matches, expected["matched"], "{context}");
            let actual = self.live.send(json!({"op": "query", "doc": "d", "pattern": plain(&subscriber.pattern), "limit": 100_000, "include_xml": subscriber.notify == "nodes"}));
            assert_eq!(texts(&actual["nodes"], "path"), texts(&expected["nodes"], "path"), "{context}");
            if subscriber.notify == "nodes" {
                let nodes = items(&actual["nodes"])
                    .iter()
                    .map(|node| (node["node"].as_u64().unwrap(), node["xml"].as_str().unwrap().into()));
                assert_eq!(subscriber.nodes, nodes.collect(), "{context}");
            } else if subscriber.notify == "solutions" {
                assert_eq!(subscriber.solutions, solutions(&mut fresh, "", &subscriber.steps, ""), "{context}");
                let status = self.live.send(json!({"op": "status", "id": id, "doc": "d", "limit": 5}));
                assert_eq!(status["solutions"], subscriber.solutions, "{context}");
                assert_eq!(items(&status["traces"]).len() as u64, subscriber.solutions.min(5), "{context}");
            }
        }
        assert_eq!(
            self.live.stat("matching"),
            self.subscribers.values().filter(|subscriber| subscriber.matches).count() as u64
        );
    }

    /// Edits and unsubscriptions must leave no probe behind that a fresh load would not make.
    fn check_probes(&mut self) {
        let mut fresh = Bench::new(self.strategy);
        self.subscribers.iter().for_each(|(id, it)| drop(fresh.subscribe(id, &plain(&it.pattern), it.notify)));
        fresh.put(&self.live.xml());
        for name in ["nodes", "probes", "twigs", "node_tests"] {
            assert_eq!(self.live.stat(name), fresh.stat(name), "{name}");
        }
    }

    fn subscribe(&mut self) {
        let (notify, any_tier) = (self.random.pick(&["match", "solutions", "nodes"]), self.random.one_in(2));
        let steps = self.random.twig(2, any_tier);
        let pattern = match notify {
            "match" if self.random.one_in(3) => self.random.boolean(),
            "match" | "nodes" if self.random.one_in(3) => self.random.node_set(),
            _ => written(&steps),
        };
        self.subscribed += 1;
        let id = format!("s{}", self.subscribed);
        let reply = self.live.send(json!({"op": "subscribe", "id": id, "pattern": plain(&pattern), "notify": notify, "include_xml": notify == "nodes"}));
        assert!(any_tier || pattern != written(&steps) || reply["tier"] == "counted", "{pattern}");
        self.subscribers
            .insert(id, Subscriber { pattern, steps, notify, matches: false, solutions: 0, nodes: BTreeMap::new() });
        self.deliver(&reply);
    }

    fn unsubscribe(&mut self) {
        let id = self.random.pick(&self.subscribers.keys().cloned().collect::<Vec<_>>());
        self.live.send(json!({"op": "unsubscribe", "id": id}));
        self.subscribers.remove(&id);
    }

    fn document(&mut self) -> String {
        let content = self.random.content(if self.width > 10 { 1 } else { 3 }, self.width);
        // Now and then a long chain above it, since deep edits climb in stages.
        let levels = if self.width == 3 { 14 } else { 0 };
        let chain = (0..levels).fold(content, |inner, _| {
            format!("<{0}>{inner}{1}</{0}>", self.random.pick(&["a", "b", "c"]), self.random.element(0))
        });
        format!("<a>{chain}</a>")
    }

    /// Edits that apply in turn, and the document that they leave.
    fn edits(&mut self) -> (Vec<Value>, String) {
        let (mut copy, mut edits) = (Bench::with(&self.live.xml()), Vec::new());
        for _ in 0..self.random.pick(&[1, 1, 2, 6]) {
            let targets = copy.paths(self.random.pick(&["//*", "//*", "//node() | //@*"]));
            let at = self.random.pick(&targets);
            let edit = self.random.edit(&at);
            // Now and then the root's content may go, but mostly the document should stay large.
            if (at != "/a[1]" || edit["edit"] != "set") && copy.attempt(patch([edit.clone()])).is_ok() {
                edits.push(edit);
            }
        }
        (edits, copy.xml())
    }

    fn write(&mut self) {
        let (edits, after) = self.edits();
        let before = self.live.xml();
        let (command, after) = match self.random.0.u8(..10) {
            0 => (put(&self.document()), None),
            1 | 2 => (put(&after), None),
            _ => (patch(edits.clone()), Some(after)),
        };
        if self.random.one_in(5) {
            self.live.refusal(patch(edits.into_iter().chain([json!({"edit": "delete", "at": "/none"})])));
        }
        let dry = self.random.one_in(4).then(|| self.live.send(plus(command.clone(), "dry_run", true)));
        assert_eq!(self.live.xml(), before);
        let reply = self.live.send(command.clone());
        assert!(dry.is_none_or(|dry| dry == reply), "a dry run shows the same events and node ids");
        match after {
            Some(after) => assert_eq!(self.live.xml(), after),
            None => {
                assert_eq!(canonical(&mut self.live), canonical(&mut Bench::with(command["xml"].as_str().unwrap())))
            }
        }
        self.deliver(&reply);
    }

    fn play(seed: u64, strategy: Strategy) -> usize {
        let (random, width) = (Random(fastrand::Rng::with_seed(seed)), [90, 3, 4, 4, 4, 4][seed as usize % 6]);
        let mut round = Self {
            random,
            strategy,
            live: Bench::new(strategy),
            subscribers: BTreeMap::new(),
            subscribed: 0,
            width,
            events_seen: 0,
        };
        (0..8).for_each(|_| round.subscribe());
        for step in 0..40 {
            if step == 20 {
                let reply = round.live.send(json!({"op": "remove", "doc": "d"}));
                round.deliver(&reply);
                assert!(round.subscribers.values().all(|subscriber| !subscriber.matches));
            }
            if step % 20 == 0 {
                let xml = round.document();
                let reply = round.live.put(&xml);
                round.deliver(&reply);
            } else if round.random.one_in(5) {
                round.unsubscribe();
                round.subscribe();
                round.subscribe();
            } else {
                round.write();
            }
            round.check();
        }
        round.check_probes();
        while !round.subscribers.is_empty() {
            round.unsubscribe();
        }
        assert_eq!(["probes", "twigs", "node_tests", "matching"].map(|name| round.live.stat(name)), [0; 4]);
        round.events_seen
    }
}

/// Every node's path and value, whatever the order of attributes.
fn canonical(bench: &mut Bench) -> (Vec<String>, BTreeSet<(String, String)>) {
    let leaves = bench.send(json!({"op": "query", "doc": "d", "pattern": "//@* | //text() | //comment()", "limit": 100_000, "include_xml": true}));
    (bench.paths("//node()"), texts(&leaves["nodes"], "path").into_iter().zip(texts(&leaves["nodes"], "xml")).collect())
}

fn play_all(strategy: Strategy) {
    let seeds = std::env::var("TWIGWATCH_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let play =
        |seed| std::panic::catch_unwind(|| Round::play(seed, strategy)).unwrap_or_else(|_| panic!("seed {seed}"));
    assert!((0..seeds).map(play).sum::<usize>() as u64 > 20 * seeds, "the rounds are eventful");
}

#[test]
fn path_match_agrees_with_evaluation_from_scratch() {
    play_all(STRATEGIES[0]);
}

#[test]
fn node_match_agrees_with_evaluation_from_scratch() {
    play_all(STRATEGIES[1]);
}
