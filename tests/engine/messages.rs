//! A message that is not kept is built only as far as patterns read it. Its events must be those of the whole.

use serde_json::{Value, json};

use crate::fleet::Fleet;
use crate::harness::{Bench, STRATEGIES, items, kinds, plus, put, seeds};
use crate::ingredients::Family;
use crate::random::{Namespaces, Random, Style, URI, plain, written};

/// Returns the number of events, and how many nodes it was spared.
#[track_caller]
fn compare(bench: &mut Bench, doc: &str, xml: &str) -> (usize, u64) {
    let mut run = |option, value| {
        let before = bench.stat("nodes_visited");
        let reply = bench.send(plus(plus(put(xml), "doc", doc), option, value));
        let events: Vec<Value> = items(&reply["events"]).iter().map(|it| plus(it.clone(), "version", 0)).collect();
        (events, bench.stat("nodes_visited") - before)
    };
    let ((of_whole, whole), (of_part, part)) = (run("dry_run", true), run("keep", false));
    assert_eq!(of_part, of_whole, "{xml}");
    (of_part.len(), whole.saturating_sub(part))
}

#[test]
fn random_patterns_hear_the_same_of_a_message_as_of_a_whole_document() {
    let (mut events, mut spared) = (0, 0);
    for seed in seeds(250) {
        let namespaces = [Namespaces::None, Namespaces::Default, Namespaces::Mixed][seed as usize % 3];
        let style = Style { namespaces, is_indented: seed % 4 == 0, has_rare_values: seed % 5 == 0 };
        let (mut random, mut bench) = (Random::new(seed, style), Bench::new(STRATEGIES[seed as usize % 2]));
        // Few patterns at a time, since together they would soon read everything.
        for round in 0..8 {
            let (pattern, notify) = match random.rng.u8(..8) {
                0..3 => (written(&random.twig(2, true)), random.pick(&["match", "solutions"])),
                3 | 4 => (random.boolean(), "match"),
                5 => (format!("//{}[{}]", random.name(), random.condition(1)), "match"),
                _ => (random.node_set(), random.pick(&["match", "match", "nodes"])),
            };
            let documents = random.pick(&[">", ">", "a.*", "b.*"]);
            for member in 0..random.pick(&[1, 1, 9]) {
                let (id, pattern) = (format!("s{}-{member}", round % 2), random.varied(&plain(&pattern)));
                let subscribe = json!({"op": "subscribe", "id": id, "pattern": pattern, "notify": notify});
                bench.send(plus(plus(subscribe, "documents", documents), "namespaces", json!({"p": URI})));
            }
            for _ in 0..6 {
                let content = random.content(3, 4);
                let (heard, unbuilt) = compare(&mut bench, random.pick(&["a.m", "b.m"]), &random.root(&content));
                (events, spared) = (events + heard, spared + unbuilt);
            }
        }
    }
    assert!(events > 5000 && spared > 50_000, "{events} events, {spared} nodes spared");
}

#[test]
fn so_do_large_families() {
    for seed in seeds(60) {
        let (family, fleet, mut bench) = (Family::new(3000 + seed), Fleet(40), Bench::default());
        for subscribe in family.subscriptions(fleet, 100) {
            bench.send(if family.notify == "nodes" { plus(subscribe, "notify", "match") } else { subscribe });
        }
        compare(&mut bench, "d", &fleet.xml());
    }
}

#[test]
fn what_no_pattern_reads_is_checked_and_not_built() {
    let mut bench = Bench::default();
    bench.subscribe("s", "/order[customer/@id = 'c1'][total > 10]", "match");
    let message = |lines: &str| {
        plus(put(&format!("<order><customer id='c1' since='2001'/>{lines}<total>11</total></order>")), "keep", false)
    };
    let [short, long] = [1, 1000].map(|count| {
        let before = bench.stat("nodes_visited");
        assert_eq!(kinds(&bench.send(message(&"<line n='1'><sku>x</sku></line>\n".repeat(count)))), "matched");
        bench.stat("nodes_visited") - before
    });
    assert_eq!(short, long);
    for faulty in ["<line></lime>", "<line n='1' n='2'/>", "<p:line/>", "<line>&what;</line>"] {
        let refusals = [false, true].map(|keep| bench.refusal(plus(message(faulty), "keep", keep)));
        assert_eq!(refusals[0], refusals[1]);
    }
}
