//! `fields` and `before`, against queries before and after each write.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use twigwatch::{Code, Engine};

use crate::harness::{Bench, STRATEGIES, delete, insert, items, patch, plus, put, seeds, set};
use crate::random::{Namespaces, Random, Style, URI, plain, written};
use crate::shapes::Shape;

/// Inside the node, and in every direction from it.
const EXPRESSIONS: [&str; 22] = [
    ".",
    "@k",
    "b",
    "name()",
    "number(.//c)",
    "count(.//*)",
    "b[last()]/@k = 1",
    "normalize-space(text())",
    "sum(.//@k)",
    "../@k",
    "name(..)",
    "count(../b)",
    "ancestor::a[1]/c",
    "count(ancestor::*)",
    "following-sibling::*[1]/@k",
    "count(preceding-sibling::b)",
    "following::c",
    "/*/@k",
    "count(//b[@k = 1])",
    "../b[. = 2]/@k",
    "max(../*/@k)",
    "string-join(*/name(), ' ')",
];

struct Subscription {
    pattern: String,
    fields: Map<String, Value>,
    /// By node id.
    values: BTreeMap<u64, Value>,
}

fn query(bench: &mut Bench, pattern: &str) -> Value {
    bench.send(json!({"op": "query", "doc": "d", "pattern": pattern, "namespaces": {"p": URI}, "limit": 100_000}))
}

impl Subscription {
    /// Each field of each node by a query of its own, on a freshly parsed copy.
    fn evaluate(&self, live: &mut Bench) -> BTreeMap<u64, Value> {
        let mut copy = Bench::with(&live.xml());
        let mut of_node = |path: &str| {
            let value_of = |(name, expression): (&String, &Value)| {
                let answer = query(&mut copy, &format!("({path})/({})", expression.as_str().unwrap()));
                let first =
                    answer["nodes"][0]["path"].as_str().map(|first| query(&mut copy, &format!("string({first})")));
                (name.clone(), first.unwrap_or(answer)["value"].take())
            };
            Value::Object(self.fields.iter().map(value_of).collect())
        };
        let nodes = query(live, &self.pattern)["nodes"].take();
        items(&nodes)
            .iter()
            .map(|node| (node["node"].as_u64().unwrap(), of_node(node["path"].as_str().unwrap())))
            .collect()
    }

    /// Returns how many nodes were updated.
    fn check(&mut self, event: &Value, now: BTreeMap<u64, Value>) -> usize {
        let listed = |list: &str, member: &str| -> BTreeMap<_, _> {
            items(&event[list]).iter().map(|node| (node["node"].as_u64().unwrap(), node[member].clone())).collect()
        };
        let only = |these: &BTreeMap<u64, Value>,
                    others: &BTreeMap<u64, Value>,
                    is_wanted: fn(&Value, Option<&Value>) -> bool| {
            these
                .clone()
                .into_iter()
                .filter(|(id, values)| is_wanted(values, others.get(id)))
                .collect::<BTreeMap<_, _>>()
        };
        let is_absent = |_: &Value, other: Option<&Value>| other.is_none();
        let differs = |own: &Value, other: Option<&Value>| other.is_some_and(|other| other != own);
        let context = format!("{} with {:?}", self.pattern, self.fields);
        assert_eq!(listed("entered", "fields"), only(&now, &self.values, is_absent), "{context}");
        assert_eq!(listed("left", "fields"), only(&self.values, &now, is_absent), "{context}");
        assert_eq!(listed("updated", "fields"), only(&now, &self.values, differs), "{context}");
        assert_eq!(listed("updated", "before"), only(&self.values, &now, differs), "{context}");
        assert_eq!(event.is_null(), now == self.values, "{context}");
        self.values = now;
        items(&event["updated"]).len()
    }
}

fn random_write(random: &mut Random, shape: Shape, live: &mut Bench) -> Value {
    let (mut copy, mut edits) = (Bench::with(&live.xml()), Vec::new());
    for _ in 0..random.pick(&[1, 1, 4]) {
        let paths = copy.paths(random.pick(&["//*", "//node() | //@*"]));
        let path = random.pick(&paths);
        let edit = random.edit(&path);
        edits.extend(copy.attempt(patch([edit.clone()])).is_ok().then_some(edit));
    }
    match random.rng.u8(..8) {
        0 => put(&shape.document(random)),
        1 => put(&copy.xml()),
        2 => plus(put(&copy.xml()), "identify", json!({"b": "@k, string(.)", "c": "@k, string(.)"})),
        3 => put(&live.xml().replace("><", ">\n<")),
        _ => plus(patch(edits), "namespaces", json!({"p": URI})),
    }
}

fn play(seed: u64) -> usize {
    let namespaces = [Namespaces::None, Namespaces::Default, Namespaces::Mixed][seed as usize % 3];
    let mut random = Random::new(seed, Style { namespaces, is_indented: seed % 4 >= 2, has_rare_values: false });
    let shape = if seed.is_multiple_of(10) { Shape::NearlyLarge } else { Shape::Small };
    let (mut live, mut updates) = (Bench::new(STRATEGIES[seed as usize % 2]), 0);
    live.put(&shape.document(&mut random));
    let (mut subscriptions, family) = (Vec::new(), random.twig(1, true));
    // Ten of one family move into a table.
    for number in 0..if seed.is_multiple_of(4) { 14 } else { 4 } {
        let pattern = plain(&match number {
            0 => random.pick(&["//b", "//*", "//@k", "/*/*/text()"]).into(),
            1..4 => random.node_set(),
            _ => written(&random.varied_twig(&family)),
        });
        let fields = (0..random.rng.usize(1..3)).map(|n| (format!("f{n}"), random.pick(&EXPRESSIONS).into())).collect();
        let mut subscription = Subscription { pattern, fields, values: BTreeMap::new() };
        let reply = live.send(json!({
            "op": "subscribe", "id": format!("s{number}"), "pattern": subscription.pattern, "namespaces": {"p": URI},
            "notify": "nodes", "fields": subscription.fields,
        }));
        subscription.check(&reply["events"][0], subscription.evaluate(&mut live));
        subscriptions.push(subscription);
    }
    let event_of = |reply: &Value, number| {
        items(&reply["events"])
            .iter()
            .find(|it| it["subscription"] == format!("s{number}"))
            .cloned()
            .unwrap_or_default()
    };
    for step in 0..if shape.is_small() { 16 } else { 5 } {
        if step % 5 == 2 {
            let restored = Engine::restore(&live.0.save()).unwrap();
            assert_eq!(restored.events, []);
            live = Bench(restored.engine);
        }
        let write = random_write(&mut random, shape, &mut live);
        let dry = random.one_in(3).then(|| live.send(plus(write.clone(), "dry_run", true)));
        let reply = live.send(write);
        assert!(dry.is_none_or(|dry| dry == reply));
        for (number, subscription) in subscriptions.iter_mut().enumerate() {
            updates += subscription.check(&event_of(&reply, number), subscription.evaluate(&mut live));
        }
    }
    let reply = live.send(json!({"op": "remove", "doc": "d"}));
    for (number, subscription) in subscriptions.iter_mut().enumerate() {
        subscription.check(&event_of(&reply, number), BTreeMap::new());
    }
    updates
}

#[test]
fn fields_and_before_equal_a_fresh_evaluation_also_across_a_restart() {
    let seeds = seeds(60);
    let play = |seed| std::panic::catch_unwind(|| play(seed)).unwrap_or_else(|_| panic!("seed {seed}"));
    assert!(seeds.clone().map(play).sum::<usize>() > 10 * seeds.count(), "the rounds update nodes");
}

fn subscribe(pattern: &str, fields: Value) -> Value {
    json!({"op": "subscribe", "id": "s", "pattern": pattern, "notify": "nodes", "fields": fields})
}

#[test]
fn a_query_lists_the_same_kinds_of_value() {
    let mut bench = Bench::with("<s><i n='2'>\n a <b>x y</b><b>z</b></i></s>");
    let fields =
        json!({"first": "b", "none": "c", "number": "@n * $by", "nan": "c + 1", "is": "@n = 2", "list": "tokenize(b)"});
    let query = json!({"op": "query", "doc": "d", "pattern": "//i", "fields": fields, "variables": {"by": 1.5}, "include_text": true});
    let node = bench.send(query)["nodes"][0].take();
    assert_eq!(
        node["fields"],
        json!({"first": "x y", "none": null, "number": 3, "nan": "NaN", "is": true, "list": ["x", "y"]})
    );
    assert_eq!(node["text"], "a x y z");
}

#[test]
fn text_is_short_comes_with_nodes_that_left_and_silences_nothing() {
    let mut bench = Bench::with(&format!("<s><i>{}</i></s>", "é".repeat(5000)));
    let reply = bench.send(plus(subscribe("//i", json!({})), "include_text", true));
    assert_eq!(reply["events"][0]["entered"][0]["text"], "é".repeat(200) + "…");
    assert_eq!(bench.edit(set("//i/@k", "1"))["emitted"], 1);
    bench.edit(set("//i", "last"));
    assert_eq!(bench.send(patch([set("//i", "never seen"), delete("//i")]))["events"][0]["left"][0]["text"], "last");
}

#[test]
fn faulty_fields_are_refused_by_name() {
    let mut bench = Bench::with("<s/>");
    for (command, code, words) in [
        (subscribe("//i", json!({"price": "number("})), Code::BadPattern, "\"price\" in `fields`"),
        (subscribe("//i", json!({"": "a"})), Code::BadRequest, "needs a name"),
        (plus(subscribe("//i", json!({"a": "a"})), "notify", "match"), Code::BadRequest, "`fields` needs"),
        (subscribe("//i", (0..101).map(|n| (format!("f{n}"), "a")).collect()), Code::TooLarge, "more than 100"),
        (
            json!({"op": "query", "doc": "d", "pattern": "1", "fields": {"a": "a"}}),
            Code::BadPattern,
            "computes a value",
        ),
    ] {
        let error = bench.refusal(command);
        assert!(error.code() == code && error.message().contains(words), "{error}");
    }
    assert_eq!(bench.stat("subscriptions"), 0);
    assert!(bench.send(subscribe("//i", json!({"t": "//title"})))["warnings"][0].as_str().unwrap().contains("`.//`"));
}

#[test]
fn fields_that_take_too_many_steps_cut_the_event_and_refuse_no_write() {
    let mut bench = Bench::limited(|limits| limits.work_steps_max = 100);
    bench.send(subscribe("//i", json!({"all": "count(../i[. >= 0])"})));
    let event = bench.put(&format!("<s>{}</s>", "<i>1</i>".repeat(500)))["events"][0].take();
    assert_eq!((&event["truncated"], &event["count"]), (&json!(true), &json!(500)));
    assert!(event["entered"][0]["fields"]["all"] == 500 && event["entered"][499]["fields"].is_null());
    assert_eq!(bench.edit(insert("/s", "<i>1</i>"))["events"][0]["truncated"], true);
    let query = json!({"op": "query", "doc": "d", "pattern": "//i", "fields": {"all": "count(../i[. >= 0])"}});
    assert_eq!(bench.refusal(query).code(), Code::TooLarge);
}

/// With so few steps, an evaluation of all selected nodes would cut the event.
#[test]
fn an_edit_evaluates_only_the_fields_that_it_can_have_changed() {
    let mut bench = Bench::limited(|limits| limits.work_steps_max = 0);
    let dear = "count((1 to 400)[. > 0])";
    bench.put(&format!("<s>{}</s>", "<g><t>a</t><i><v>1</v></i><i><v>1</v></i></g>".repeat(500)));
    assert_eq!(
        bench.send(subscribe("//i", json!({"v": "v", "t": "../t", "dear": dear})))["events"][0]["truncated"],
        true
    );
    for (target, count) in [("/s/g[7]/i[1]/v", 1), ("/s/g[7]/t", 2)] {
        let event = bench.edit(set(target, "2"))["events"][0].take();
        assert_eq!((items(&event["updated"]).len(), &event["truncated"]), (count, &Value::Null));
    }
}
