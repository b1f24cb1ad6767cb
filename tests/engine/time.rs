//! `for`, `keep_for`, `dampen` and the clock in patterns, against a model that looks at everything after each command.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use serde_json::{Value, json};
use twigwatch::Engine;

use crate::harness::{Bench, STRATEGIES, delete, insert, items, kinds, patch, plus, put, seeds, set};

const START: u64 = 1_930_000_000;
const DOCUMENTS: [&str; 2] = ["a", "b"];

fn at(seconds: u64) -> String {
    humantime::format_rfc3339(UNIX_EPOCH + Duration::from_secs(START + seconds)).to_string()
}

fn tick(seconds: u64) -> Value {
    json!({"op": "tick", "time": at(seconds)})
}

/// By node id, the value of its field. Where no nodes are listed, the one key is 0 and the value is the solutions.
type Answer = BTreeMap<u64, Value>;

#[derive(Default)]
struct Standing {
    actual: Answer,
    /// When each key last came or went.
    since: BTreeMap<u64, u64>,
    settled: Answer,
    told: Answer,
    quiet_until: u64,
}

struct Model {
    definition: Value,
    documents: [Standing; 2],
}

impl Model {
    fn draw(id: usize, rng: &mut Rng) -> Self {
        let span = format!("xs:dayTimeDuration('PT{}S')", rng.u8(1..40));
        let test = |rng: &mut Rng| match rng.u8(..16) {
            0 => "t > current-dateTime()".into(),
            1 => format!("xs:dateTime(t) le current-dateTime() - {span}"),
            2 => format!("current-dateTime() - t > {span}"),
            3 => format!("(current-dateTime() - xs:dateTime(t)) div {span} < v"),
            4 => format!("current-dateTime() - modified() >= {span}"),
            5 => "modified() > t".into(),
            6 => "minutes-from-dateTime(current-dateTime()) mod 3 = v".into(),
            7 => "seconds-from-dateTime(current-dateTime()) > 10 * v".into(),
            8 => "../i/t = current-dateTime()".into(),
            9 => "not(following-sibling::i[t < current-dateTime()])".into(),
            10 => format!("current-dateTime() + {span} * v > /r/i[1]/t"),
            _ => format!("v {} {}", ["<", ">", "="][rng.usize(..3)], rng.u8(..4)),
        };
        let predicate = match rng.u8(..4) {
            0 => format!("{} and {}", test(rng), test(rng)),
            1 => format!("{} or {}", test(rng), test(rng)),
            _ => test(rng),
        };
        let notify = ["match", "solutions", "nodes", "nodes"][rng.usize(..4)];
        let last = if notify == "solutions" { "" } else { ["", "", "[1]", "[last()]/v"][rng.usize(..4)] };
        // As a call, the predicate adds no branches to count.
        let pattern = format!("{}i[boolean({predicate})]{last}", ["//", "/r/"][rng.usize(..2)]);
        let mut definition = json!({"op": "subscribe", "id": format!("s{id}"), "pattern": pattern, "notify": notify});
        if notify == "nodes" {
            definition["fields"] = json!({"v": "v"});
        }
        for option in ["for", "keep_for", "dampen"] {
            if rng.u8(..3) == 0 {
                definition[option] = json!(format!("{}s", rng.u8(..30)));
            }
        }
        Self { definition, documents: Default::default() }
    }

    fn delay(&self, option: &str) -> u64 {
        self.definition[option].as_str().map_or(0, |text| text.trim_end_matches('s').parse().unwrap())
    }

    fn evaluate(&self, bench: &mut Bench, doc: &str) -> Answer {
        let query = json!({"op": "query", "doc": doc, "pattern": self.definition["pattern"], "fields": {"v": "v"}});
        let found = bench.attempt(query).map(|reply| items(&reply["nodes"]).to_vec()).unwrap_or_default();
        match self.definition["notify"].as_str().unwrap() {
            "nodes" => found.iter().map(|it| (it["node"].as_u64().unwrap(), it["fields"]["v"].clone())).collect(),
            _ if found.is_empty() => Answer::new(),
            "solutions" => [(0, json!(found.len()))].into(),
            _ => [(0, Value::Null)].into(),
        }
    }

    /// What the subscriber knew and knows, if it is to get an event now.
    fn advance(&mut self, place: usize, actual: Answer, now: u64) -> Option<(Answer, Answer)> {
        let [held_for, keep_for, dampen] = ["for", "keep_for", "dampen"].map(|option| self.delay(option));
        let Standing { actual: before, since, settled, told, quiet_until } = &mut self.documents[place];
        for key in before.keys().chain(actual.keys()).filter(|key| before.contains_key(key) != actual.contains_key(key))
        {
            since.insert(*key, now);
        }
        for (key, value) in &actual {
            if settled.contains_key(key) || now >= since[key] + held_for {
                settled.insert(*key, value.clone());
            }
        }
        settled.retain(|key, _| actual.contains_key(key) || now < since[key] + keep_for);
        *before = actual;
        if settled == told || now < *quiet_until {
            return None;
        }
        *quiet_until = now + dampen;
        Some((std::mem::replace(told, settled.clone()), settled.clone()))
    }

    fn check(&self, event: &Value, (before, after): (Answer, Answer)) {
        let kind = match (before.is_empty(), after.is_empty()) {
            (true, _) => "matched",
            (_, true) => "unmatched",
            _ => "changed",
        };
        assert_eq!(event["type"], kind, "{event}");
        if self.definition["notify"] == "solutions" {
            assert_eq!(event["solutions"], *after.get(&0).unwrap_or(&json!(0)), "{event}");
        } else if self.definition["notify"] == "nodes" {
            let mut known = before;
            let id = |node: &Value| node["node"].as_u64().unwrap();
            items(&event["left"]).iter().for_each(|node| assert!(known.remove(&id(node)).is_some(), "{event}"));
            for node in items(&event["entered"]).iter().chain(items(&event["updated"])) {
                let earlier = known.insert(id(node), node["fields"]["v"].clone());
                assert_eq!(earlier.as_ref(), node.get("before").map(|before| &before["v"]), "{event}");
            }
            assert_eq!((&event["count"], known), (&json!(after.len()), after), "{event}");
        }
    }
}

fn draw_write(rng: &mut Rng, now: u64) -> Value {
    let time = |rng: &mut Rng| at((now + rng.u64(..60)).saturating_sub(20));
    let item = |rng: &mut Rng| format!("<i><v>{}</v><t>{}</t></i>", rng.u8(..4), time(rng));
    let place = format!("/r/i[{}]", rng.u8(1..5));
    let command = match rng.u8(..14) {
        0 => json!({"op": "remove"}),
        1 | 2 => put(&format!("<r>{}</r>", (0..rng.u8(..12)).map(|_| item(rng)).collect::<String>())),
        3..6 => patch([insert("/r", &item(rng))]),
        6 | 7 => patch([delete(&place)]),
        8 | 9 => patch([set(&format!("{place}/t"), &time(rng))]),
        10 => patch([delete(&place), delete("/nothing")]),
        _ => patch([set(&format!("{place}/v"), &rng.u8(..4).to_string())]),
    };
    plus(command, "doc", DOCUMENTS[rng.usize(..2)])
}

#[test]
fn timed_events_are_those_of_a_plain_model() {
    let mut events_of_ticks = 0;
    for seed in seeds(60) {
        let (mut rng, strategy) = (Rng::with_seed(seed), STRATEGIES[seed as usize % 2]);
        let (mut bench, mut models, mut now) = (Bench::new(strategy), BTreeMap::<usize, Model>::new(), 0);
        bench.send(tick(0));
        for step in 0..250 {
            let command = match rng.u8(..20) {
                _ if step < 5 || rng.u8(..25) == 0 => {
                    let id = rng.usize(..8);
                    let _ = bench.attempt(json!({"op": "unsubscribe", "id": format!("s{id}")}));
                    models.insert(id, Model::draw(id, &mut rng));
                    models[&id].definition.clone()
                }
                0 => {
                    let restored = Engine::builder().strategy(strategy).restore(&bench.0.save()).unwrap();
                    assert_eq!(restored.events, [], "seed {seed}");
                    bench.0 = restored.engine;
                    continue;
                }
                1..9 => {
                    now += [0, 1, 1, 2, 5, 30][rng.usize(..6)];
                    tick(now)
                }
                _ => draw_write(&mut rng, now),
            };
            let dry = |command: Value, bench: &mut Bench| bench.attempt(plus(command, "dry_run", true)).ok();
            dry(draw_write(&mut rng, now), &mut bench);
            let foreseen = dry(command.clone(), &mut bench);
            let reply = bench.attempt(command.clone()).unwrap_or_else(|error| {
                assert!(command.get("doc").is_some(), "{command}: {error}");
                Value::Null
            });
            foreseen.inspect(|foreseen| assert_eq!(foreseen, &reply, "seed {seed}: {command}"));
            let mut events = items(&reply["events"]).to_vec();
            events_of_ticks += if command["op"] == "tick" { events.len() } else { 0 };
            for (id, (place, doc)) in (0..8).flat_map(|id| DOCUMENTS.into_iter().enumerate().map(move |it| (id, it))) {
                let Some(model) = models.get_mut(&id) else { continue };
                let expected = model.advance(place, model.evaluate(&mut bench, doc), now);
                let is_its = |event: &mut Value| event["subscription"] == model.definition["id"] && event["doc"] == doc;
                let own: Vec<_> = events.extract_if(.., is_its).collect();
                let context = format!("seed {seed}, step {step}: {command} gave {own:?} for {}", model.definition);
                assert_eq!(own.len(), usize::from(expected.is_some()), "{context}");
                own.iter().zip(expected).for_each(|(event, expected)| model.check(event, expected));
                assert!(own.iter().all(|event| event["time"] == at(now)), "{context}");
            }
            let told = models.values().flat_map(|model| &model.documents).filter(|it| !it.told.is_empty());
            assert_eq!((bench.stat("matching"), events), (told.count() as u64, Vec::new()), "seed {seed}");
        }
    }
    assert!(events_of_ticks > 100, "{events_of_ticks}");
}

#[test]
fn a_tick_evaluates_only_what_falls_due() {
    let mut bench = Bench::default();
    bench.send(tick(0));
    let reply = bench.subscribe("s", "//i[t > current-dateTime() + xs:dayTimeDuration('PT1H')]", "nodes");
    assert_eq!(reply["warnings"], json!([]));
    bench.put(&format!(
        "<r>{}</r>",
        (1..=1000).map(|n| format!("<i><t>{}</t></i>", at(3600 + 10 * n))).collect::<String>()
    ));
    for (seconds, due) in [(5, 0), (10, 1), (15, 0), (45, 3)] {
        let before = bench.stat("evaluations");
        let events = bench.send(tick(seconds))["events"].take();
        assert_eq!(items(&events[0]["left"]).len() as u64, due);
        // One that was exactly at its time is looked at once more.
        assert!(bench.stat("evaluations") - before <= due + 1);
    }
}

#[test]
fn what_cannot_be_foreseen_gets_a_warning() {
    for (pattern, is_foreseen) in [
        ("hours-from-dateTime(current-dateTime()) > 8", true),
        ("//a[xs:date(day) = current-date()]", true),
        ("//a[contains(string(current-dateTime()), hour)]", false),
        ("//a[seconds-from-dateTime(current-dateTime()) > b]", false),
    ] {
        assert_eq!(items(&Bench::default().subscribe("s", pattern, "match")["warnings"]).is_empty(), is_foreseen);
    }
}

#[test]
fn no_time_passes_before_the_first_tick() {
    let mut bench = Bench::with("<a/>");
    bench.send(json!({"op": "subscribe", "id": "held", "pattern": "/a", "for": "PT1M"}));
    bench.subscribe("stale", "current-dateTime() - modified() > xs:dayTimeDuration('PT90S')", "match");
    assert_eq!(bench.query("exists(current-dateTime())")["value"], false);
    let heard = [0, 59, 60, 90, 91].map(|seconds| kinds(&bench.send(tick(seconds))));
    assert_eq!(heard, ["", "", "matched", "", "matched"]);
    assert!(bench.refusal(tick(90)).message().contains("does not go back"));
}

#[test]
fn targets_read_the_time_and_identities_do_not() {
    let mut bench = Bench::with(&format!("<r><i>{}</i><i>{}</i></r>", at(5), at(15)));
    bench.send(tick(10));
    bench.edit(delete("//i[. < current-dateTime()]"));
    assert_eq!(bench.xml(), format!("<r><i>{}</i></r>", at(15)));
    let error = bench.refusal(plus(put("<r/>"), "identify", json!({"i": "modified()"})));
    assert!(error.message().contains("`modified()` cannot be used here"), "{error}");
}

#[test]
fn messages_never_hold_for_a_while_and_are_dampened() {
    let mut bench = Bench::default();
    bench.send(json!({"op": "subscribe", "id": "held", "pattern": "/a", "for": 1}));
    bench.send(json!({"op": "subscribe", "id": "damp", "pattern": "/a", "dampen": "10s"}));
    let heard = [0, 9, 10].map(|seconds| {
        assert_eq!(kinds(&bench.send(tick(seconds))), "");
        kinds(&bench.send(plus(put("<a/>"), "keep", false)))
    });
    assert_eq!(heard, ["matched", "", "matched"]);
}
