//! After every random command, each subscriber's view must equal an evaluation from scratch.
//!
//! A round's seed also chooses the size and style of its documents, so that the rounds together reach every index and
//! threshold of the engine. `TWIGWATCH_SEEDS` chooses the rounds.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use twigwatch::{Engine, Limits, Strategy};

use crate::harness::{Bench, STRATEGIES, insert, items, patch, plus, put, seeds, texts};
use crate::random::{Namespaces, Random, Style, URI, plain, unindexed, written};
use crate::shapes::{Shape, alike};
use crate::subscriber::Subscriber;

/// Each with its number of documents. Above 16, new subscriptions find their documents in a catalog.
const WORLDS: [(Shape, usize); 11] = [
    (Shape::Small, 1),
    (Shape::Large, 1),
    (Shape::Deep, 1),
    (Shape::NearlyLarge, 1),
    (Shape::Small, 24),
    (Shape::NearlyWide, 1),
    (Shape::Small, 3),
    (Shape::Huge, 1),
    (Shape::Small, 1),
    (Shape::NearlyLarge, 2),
    (Shape::Small, 1),
];
const FILTERS: [&str; 7] = [">", ">", "*.>", "g0.*", "g1.>", "*.d1", "g0.d0"];

struct Round {
    random: Random,
    shape: Shape,
    strategy: Strategy,
    live: Bench,
    /// The engine that `live` was last restored from. It gets the same commands, and must give the same replies.
    original: Option<Bench>,
    /// Whether each is stored.
    documents: BTreeMap<String, bool>,
    subscribers: BTreeMap<String, Subscriber>,
    subscribed: usize,
    /// One in so many patterns comes with a family that differs in its constants.
    family_odds: usize,
    /// The subscribes and unsubscribes that `live` has had. They decide which families are in tables.
    history: Vec<Value>,
    events_seen: usize,
}

/// No subscription is to fail here, however slow it is.
fn unlimited(strategy: Strategy) -> twigwatch::EngineBuilder {
    Engine::builder().strategy(strategy).limits(Limits::builder().work_steps_max(u64::MAX).build().unwrap())
}

fn copy_of(xml: &str) -> Bench {
    let mut copy = Bench(unlimited(Strategy::default()).build().unwrap());
    copy.put(xml);
    copy
}

impl Round {
    fn new(seed: u64, strategy: Strategy) -> Self {
        let (shape, count) = WORLDS[seed as usize % WORLDS.len()];
        let style = Style {
            namespaces: [Namespaces::None, Namespaces::Default, Namespaces::Mixed][seed as usize % 3],
            is_indented: seed % 4 >= 2,
            has_rare_values: (!shape.is_small() || count > 16) && !seed.is_multiple_of(5),
        };
        Self {
            random: Random::new(seed, style),
            shape,
            strategy,
            live: Bench(unlimited(strategy).build().unwrap()),
            original: None,
            documents: (0..count).map(|index| (format!("g{}.d{}", index % 2, index / 2), false)).collect(),
            subscribers: BTreeMap::new(),
            subscribed: 0,
            family_odds: if shape.is_small() && count == 1 { 3 } else { 12 },
            history: Vec::new(),
            events_seen: 0,
        }
    }

    fn send(&mut self, command: Value) -> Value {
        let reply = self.live.send(command.clone());
        self.history.extend(command["id"].is_string().then(|| command.clone()));
        if let Some(original) = &mut self.original {
            assert_eq!(original.send(command), reply, "a restored engine goes on as the original does");
        }
        let heard: Vec<_> =
            texts(&reply["events"], "subscription").into_iter().zip(texts(&reply["events"], "doc")).collect();
        assert_eq!(heard.iter().collect::<BTreeSet<_>>().len(), heard.len(), "one event a subscription and document");
        self.events_seen += heard.len();
        for ((id, _), event) in heard.iter().zip(items(&reply["events"])) {
            self.subscribers.get_mut(id).unwrap().hear(event);
        }
        reply
    }

    fn xml(&self, doc: &str) -> String {
        self.live.0.get(doc).unwrap().xml
    }

    fn stored(&self) -> Vec<String> {
        self.documents.iter().filter(|(_, is_stored)| **is_stored).map(|(doc, _)| doc.clone()).collect()
    }

    /// Of the subscribers from the `first`-th on.
    fn check(&mut self, docs: &[String], first: usize) {
        for doc in docs {
            let mut fresh = copy_of(&self.xml(doc));
            self.subscribers.range(id_of(first)..).for_each(|(_, it)| it.check(doc, &mut self.live, &mut fresh));
        }
        let views = self.subscribers.values().flat_map(|subscriber| subscriber.views.values());
        assert_eq!(self.live.stat("matching"), views.filter(|view| view.matches).count() as u64);
    }

    /// Edits and unsubscriptions must leave no probe behind that a fresh load would not make.
    fn check_probes(&mut self) {
        let mut fresh = Bench(unlimited(self.strategy).build().unwrap());
        self.history.iter().for_each(|command| drop(fresh.send(command.clone())));
        self.stored().into_iter().for_each(|doc| drop(fresh.send(plus(put(&self.xml(&doc)), "doc", doc))));
        // Which tables are dissolved depends on all that the documents have been.
        let is_alike = self.live.stat("tables_dissolved") + fresh.stat("tables_dissolved") == 0;
        for name in ["nodes", "probes", "twigs", "node_tests", "tables", "rows"].into_iter().filter(|_| is_alike) {
            assert_eq!(self.live.stat(name), fresh.stat(name), "{name}");
        }
    }

    fn subscribe(&mut self) {
        let random = &mut self.random;
        let (notify, any_tier) = (random.pick(&["match", "solutions", "nodes"]), random.one_in(2));
        let steps = if random.one_in(if self.shape.is_small() { 6 } else { 2 }) {
            random.keyed()
        } else {
            random.twig(2, any_tier)
        };
        let pattern = match notify {
            "match" if random.one_in(5) => random.total(),
            "match" | "nodes" if random.one_in(3) => random.selection(),
            "match" if random.one_in(3) => random.boolean(),
            "match" | "nodes" if random.one_in(3) => random.node_set(),
            _ => written(&steps),
        };
        let is_twig = pattern == written(&steps);
        // A family of eight moves into a table.
        let is_family = random.one_in(self.family_odds) && self.subscribers.len() < 30;
        let members = if is_family { random.rng.usize(8..11) } else { 1 };
        for _ in 0..members {
            let steps = self.random.varied_twig(&steps);
            let pattern = if is_twig { written(&steps) } else { self.random.varied(&pattern) };
            let is_counted = !any_tier && is_twig;
            let filter = if self.documents.len() > 1 { self.random.pick(&FILTERS) } else { ">" };
            let id = id_of(self.subscribed);
            self.subscribed += 1;
            let subscriber = Subscriber { id: id.clone(), pattern, steps, notify, filter, views: BTreeMap::new() };
            let command = subscriber.command();
            self.subscribers.insert(id, subscriber);
            let reply = self.send(command.clone());
            assert!(!is_counted || reply["tier"] == "counted", "{command}");
        }
    }

    fn unsubscribe(&mut self) {
        let id = self.random.pick(&self.subscribers.keys().cloned().collect::<Vec<_>>());
        self.send(json!({"op": "unsubscribe", "id": id}));
        self.subscribers.remove(&id);
    }

    /// A node of the copy: its path, and a target that selects it, by a key if there is one.
    fn target(&mut self, copy: &mut Bench) -> (String, String) {
        let keyed = written(&self.random.keyed());
        let paths = if self.random.one_in(2) { copy.paths(&unindexed(&keyed)) } else { Vec::new() };
        if paths.is_empty() {
            let paths = copy.paths(self.random.pick(&["//*", "//*", "/*/*| /*", "//node() | //@*"]));
            let path = self.random.pick(&paths);
            return (path.clone(), path);
        }
        let index = self.random.rng.usize(..paths.len());
        (paths[index].clone(), format!("({})[{}]", plain(&keyed), index + 1))
    }

    /// Edits that apply in turn to the copy.
    fn edits(&mut self, copy: &mut Bench) -> Vec<Value> {
        let mut edits = Vec::new();
        for _ in 0..self.random.pick(&[1, 1, 2, 6]) {
            let (path, target) = self.target(copy);
            let edit = self.random.edit(&path);
            // Mostly the document should stay large.
            let empties_root = path == "/a[1]" && edit["edit"] == "set";
            if !empties_root && copy.attempt(patch([edit.clone()])).is_ok() {
                edits.push(plus(edit.clone(), "at", edit["at"].as_str().unwrap().replacen(&path, &target, 1)));
            }
        }
        edits
    }

    /// Many edits at one place. They split and empty rank lists' chunks, and use up the gaps between order labels if
    /// their targets ask for the order, or else overflow the log of what is still to be labelled.
    fn burst(&mut self, copy: &mut Bench) -> Vec<Value> {
        let at = self.random.pick(&["/*/b[2]", "(/*//b)[2]", "/*/b[last()]"]);
        let edit = |random: &mut Random, is_insert| match is_insert {
            true => plus(insert(at, &alike(random, 1)), "position", "after"),
            false => json!({"edit": "delete", "at": at}),
        };
        let is_insert = !self.random.one_in(3);
        let edits = (0..self.random.pick(&[70, 200])).map(|_| edit(&mut self.random, is_insert));
        edits.take_while(|edit| copy.attempt(patch([edit.clone()])).is_ok()).collect()
    }

    fn write(&mut self, doc: &str) {
        let before = self.xml(doc);
        let mut copy = copy_of(&before);
        let is_burst = !self.shape.is_small() && self.random.one_in(8);
        let edits = if is_burst { self.burst(&mut copy) } else { self.edits(&mut copy) };
        let patch = |edits: Vec<Value>| json!({"op": "patch", "doc": doc, "edits": edits, "namespaces": {"p": URI}});
        let command = match self.random.rng.u8(..10) {
            0 => plus(put(&self.shape.document(&mut self.random)), "doc", doc),
            1 => plus(put(&copy.xml()), "doc", doc),
            // With an identity that is unique in the document, what was wrapped or unwrapped has moved.
            2 => plus(plus(put(&copy.xml()), "doc", doc), "identify", identities()),
            _ => patch(edits.clone()),
        };
        if self.random.one_in(5) {
            self.live.refusal(patch(edits.into_iter().chain([json!({"edit": "delete", "at": "/none"})]).collect()));
        }
        let dry = self.random.one_in(4).then(|| self.live.send(plus(command.clone(), "dry_run", true)));
        assert_eq!(self.xml(doc), before);
        let reply = self.send(command.clone());
        assert!(dry.is_none_or(|dry| dry == reply), "a dry run shows the same events and node ids");
        match command["xml"].as_str() {
            None => assert_eq!(self.xml(doc), copy.xml(), "{command}"),
            Some(xml) => assert_eq!(self.xml(doc), copy_of(xml).xml()),
        }
    }

    fn store_anew(&mut self, doc: &str) {
        if self.documents.insert(doc.into(), true) == Some(true) {
            self.send(json!({"op": "remove", "doc": doc}));
            assert!(self.subscribers.values().filter_map(|it| it.views.get(doc)).all(|view| !view.matches));
        }
        let xml = self.shape.document(&mut self.random);
        self.send(plus(put(&xml), "doc", doc));
    }

    /// Now and then under the other strategy.
    fn restore(&mut self) {
        self.strategy = if self.random.one_in(4) { self.random.pick(&STRATEGIES) } else { self.strategy };
        let restored = unlimited(self.strategy).restore(&self.live.0.save()).unwrap();
        assert_eq!(restored.events, []);
        self.history = self.subscribers.values().map(Subscriber::command).collect();
        self.original = Some(std::mem::replace(&mut self.live, Bench(restored.engine)));
    }

    fn play(mut self) -> usize {
        let all: Vec<_> = self.documents.keys().cloned().collect();
        (0..6).for_each(|_| self.subscribe());
        all.iter().for_each(|doc| self.store_anew(doc));
        self.check(&all, 0);
        let steps = match self.shape {
            Shape::Small | Shape::Deep => 40,
            Shape::Huge => 8,
            _ => 20,
        };
        let restore_at = self.random.rng.usize(steps / 4..steps);
        for step in 0..steps {
            let doc = self.random.pick(&all);
            if step == restore_at {
                self.restore();
                self.check(&all, 0);
            }
            match self.random.rng.u8(..30) {
                0 => self.store_anew(&doc),
                1..9 => {
                    let first = self.subscribed;
                    self.unsubscribe();
                    (0..2).for_each(|_| self.subscribe());
                    self.check(&all, first);
                    continue;
                }
                _ => self.write(&doc),
            }
            self.check(&[doc], 0);
        }
        self.check_probes();
        while !self.subscribers.is_empty() {
            self.unsubscribe();
        }
        assert_eq!(
            ["probes", "twigs", "node_tests", "matching", "tables", "rows"].map(|name| self.live.stat(name)),
            [0; 6]
        );
        self.events_seen
    }
}

/// They sort as their numbers do.
fn id_of(number: usize) -> String {
    format!("s{number:04}")
}

fn identities() -> Value {
    let all_of_it = "name(), @*, string(.), count(.//*)";
    json!({"a": all_of_it, "b": all_of_it, "c": "@k", "d": "position()"})
}

fn play_all(strategy: Strategy) {
    let seeds = seeds(66);
    let play =
        |seed| std::panic::catch_unwind(|| Round::new(seed, strategy).play()).unwrap_or_else(|_| panic!("seed {seed}"));
    assert!(seeds.clone().map(play).sum::<usize>() > 20 * seeds.count(), "the rounds are eventful");
}

#[test]
fn path_match_agrees_with_evaluation_from_scratch() {
    play_all(STRATEGIES[0]);
}

#[test]
fn node_match_agrees_with_evaluation_from_scratch() {
    play_all(STRATEGIES[1]);
}

/// A document of over 262,144 nodes is never listed in the catalog, and a long text repeats a keyword without end.
#[test]
fn a_late_subscription_finds_a_very_large_document_among_many() {
    let mut bench = Bench::default();
    (0..20).for_each(|n| drop(bench.send(plus(put(&format!("<r><i>{n}</i></r>")), "doc", format!("small.{n}")))));
    bench.put(&format!("<r xmlns='u'>{}<i>7</i><t>{}</t></r>", "<i>x</i>".repeat(140_000), "ab ".repeat(3000)));
    for round in 0..3 {
        let found = bench.subscribe(&format!("keyed{round}"), &format!("/r[{round} = {round}]/i[text() = 7]"), "match");
        assert_eq!(texts(&found["events"], "doc"), ["d", "small.7"]);
    }
    bench.subscribe("word", "//t[contains(., 'ab')]", "match");
    bench.subscribe("last", "//t[contains(., 'z')]", "match");
    let reply = bench.edit(insert("/r/t", "z"));
    assert_eq!(texts(&reply["events"], "subscription"), ["last"]);
}
