//! A subscription watches the rewritten pattern, and `query` evaluates the one that was written. They must agree.

use std::collections::{BTreeMap, BTreeSet};

use twigwatch::{Notify, Query, Subscribe};

use crate::harness::{Bench, seeds};
use crate::random::{Namespaces, Random, Style, URI, plain};
use crate::shapes::Shape;

const RULES: [&str; 19] = [
    "ancestor step",
    "any parent",
    "any position",
    "constant",
    "existence",
    "extreme",
    "last call",
    "list",
    "loop",
    "name test",
    "nearest sibling",
    "parent step",
    "parentheses",
    "plain string",
    "self step",
    "single value",
    "tested sibling",
    "upward predicate",
    "value comparison",
];

#[test]
fn each_rule_keeps_the_answer() {
    // For each rule, how often it applied to a pattern that did not match, and to one that did.
    let mut tried = BTreeMap::<String, [usize; 2]>::new();
    for seed in seeds(150) {
        let namespaces = [Namespaces::None, Namespaces::Mixed][seed as usize % 2];
        let mut random = Random::new(seed, Style { namespaces, ..Style::default() });
        let xml = Shape::Small.document(&mut random);
        let mut bench = Bench::with(&xml);
        for _ in 0..200 {
            let (pattern, notify) = match random.rng.u8(..4) {
                0 => (random.total(), Notify::Match),
                _ => (random.selection(), random.pick(&[Notify::Match, Notify::Nodes, Notify::Nodes])),
            };
            let pattern = plain(&pattern).replace(" > 2", random.pick(&[" > 2", " > 1 + 1"]));
            let subscribe = Subscribe::new("s", &pattern).notify(notify).namespace("p", URI);
            let rules = subscribe.explain().unwrap_or_else(|error| panic!("{pattern}: {error}")).rules;
            let event = bench.0.subscribe(&subscribe).unwrap().events.pop();
            bench.0.unsubscribe("s").unwrap();
            let written = bench.0.query(&Query::new("d", &pattern).namespace("p", URI)).unwrap();
            assert_eq!(event.is_some(), written.matched, "{pattern} by {rules:?} on {xml}");
            if let (Some(event), Notify::Nodes) = (event, notify) {
                let ids = |nodes: &[twigwatch::NodeRef]| nodes.iter().map(|node| node.node).collect::<BTreeSet<_>>();
                assert_eq!(ids(&event.entered), ids(&written.nodes.unwrap()), "{pattern} by {rules:?} on {xml}");
            }
            rules.into_iter().for_each(|rule| tried.entry(rule).or_default()[usize::from(written.matched)] += 1);
        }
    }
    assert_eq!(tried.keys().collect::<Vec<_>>(), RULES);
    assert!(tried.values().flatten().all(|&count| count >= 20), "{tried:?}");
}

#[test]
fn explain_shows_what_is_watched() {
    let table = [
        ("//*[local-name() = 'a'][exists(b)]", "//a[b]"),
        ("//b[@k = 'x']/ancestor::a[c]", "//a[.//b[@k = \"x\"]][c]"),
        ("//b[../@k = 'x']", "//*[@k = \"x\"]/b"),
        ("/r/b[c]/../d", "/r[b[c]]/d"),
        ("//a[some $b in b satisfies $b/@n gt 2 * 3]", "//a[b[@n > 6]]"),
        ("//a[b = 'x' or b = 'y']", "//a[b = (\"x\", \"y\")]"),
    ];
    for (pattern, watched) in table {
        assert_eq!(Subscribe::new("s", pattern).explain().unwrap().rewritten.as_deref(), Some(watched));
    }
}
