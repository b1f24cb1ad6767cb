//! Many subscriptions that differ only in their constants: their answers, and their cost in counted work.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use twigwatch::{Engine, Query, Status, Strategy};

use crate::fleet::Fleet;
use crate::harness::{Bench, STRATEGIES, delete, insert, items, kinds, patch, plus, put, seeds, set, texts};
use crate::ingredients::Family;
use crate::random::{Random, Style, URI, plain};
use crate::shapes::Shape;
use crate::work::cost;

const FLEET: Fleet = Fleet(200);

/// Half of the members come before the document, and half after it.
fn worked(family: &Family, members: usize) -> Bench {
    let (mut bench, mut early) = (Bench::default(), family.subscriptions(FLEET, members));
    let late = early.split_off(members / 2);
    for command in early.into_iter().chain([put(&FLEET.xml())]).chain(late).chain(FLEET.patches(70)) {
        bench.send(command);
    }
    bench
}

#[test]
fn ten_times_the_subscriptions_cause_no_more_evaluations() {
    for seed in seeds(32) {
        let family = Family::new(seed);
        let [mut few, mut many] = [100, 1000].map(|members| worked(&family, members));
        let [before, after] = [&mut few, &mut many].map(|bench| bench.stat("evaluations"));
        assert!(after <= before, "seed {seed}, {before} and {after}: {}", family.pattern);
        for member in family.subscriptions(FLEET, 1000).iter().step_by(25) {
            let status = many.send(json!({"op": "status", "id": member["id"], "doc": "d"}));
            assert_eq!(status["matched"], many.query(member["pattern"].as_str().unwrap())["matched"], "{member}");
        }
    }
}

/// What the subscribers of one family know from their events.
struct Audience {
    bench: Bench,
    /// By id, the pattern, its solutions or 1, and its nodes.
    members: BTreeMap<String, (String, u64, BTreeSet<u64>)>,
    notify: &'static str,
}

impl Audience {
    fn send(&mut self, command: Value) {
        if let (Some(id), Some(pattern)) = (command["id"].as_str(), command["pattern"].as_str()) {
            self.members.insert(id.into(), (pattern.into(), 0, BTreeSet::new()));
        }
        // A random edit may well be refused.
        let Ok(reply) = self.bench.attempt(command.clone()) else {
            return assert_eq!(command["op"], "patch", "{command}");
        };
        for event in items(&reply["events"]) {
            let (_, extent, nodes) = self.members.get_mut(event["subscription"].as_str().unwrap()).unwrap();
            *extent = event["solutions"].as_u64().unwrap_or((event["type"] != "unmatched").into());
            let ids =
                |list: &str| items(&event[list]).iter().map(|node| node["node"].as_u64().unwrap()).collect::<Vec<_>>();
            assert!(
                ids("left").iter().all(|id| nodes.remove(id)) && ids("entered").iter().all(|&id| nodes.insert(id)),
                "{event}"
            );
        }
    }

    fn check(&self) {
        for (id, (pattern, extent, nodes)) in &self.members {
            let answer = self.bench.0.query(&Query::new("d", pattern).namespace("p", URI).limit(usize::MAX)).unwrap();
            assert_eq!(*extent > 0, answer.matched, "{pattern}");
            if self.notify == "nodes" {
                assert_eq!(*nodes, answer.nodes.unwrap().iter().map(|node| node.node).collect(), "{pattern}");
            } else if self.notify == "solutions" && answer.matched {
                assert_eq!(
                    self.bench.0.status(&Status::new(id, "d").limit(0)).unwrap().solutions,
                    Some(*extent),
                    "{pattern}"
                );
            }
        }
    }

    /// Members come before the document and between its edits, and some leave.
    fn play(notify: &'static str, xml: &str, members: Vec<Value>, mut edit: impl FnMut(&mut Bench) -> Value) -> Bench {
        let mut audience = Self { bench: Bench::default(), members: BTreeMap::new(), notify };
        let (early, late) = members.split_at(members.len() * 3 / 4);
        early.iter().cloned().chain([put(xml)]).for_each(|command| audience.send(command));
        for (newcomers, leaving) in late.chunks(late.len() / 6).zip(early.chunks(early.len() / 7)) {
            let command = edit(&mut audience.bench);
            newcomers.iter().cloned().chain([command]).for_each(|command| audience.send(command));
            audience.check();
            for member in leaving {
                audience.send(json!({"op": "unsubscribe", "id": member["id"]}));
                audience.members.remove(member["id"].as_str().unwrap());
            }
        }
        audience.bench
    }
}

/// Tables of several blocks, with enough rows for a sketch and enough matches for dense counts.
#[test]
fn large_families_agree_with_evaluation_from_scratch() {
    let mut rows = 0;
    for seed in seeds(24) {
        let (family, fleet) = (Family::new(1000 + seed), Fleet(80));
        let mut patches = fleet.patches(42).into_iter().map(|mut patch| patch["edits"][0].take());
        let members = family.subscriptions(fleet, 360);
        rows += Audience::play(family.notify, &fleet.xml(), members, |_| patch(patches.by_ref().take(7))).stat("rows");

        let mut random = Random::new(seed, Style::default());
        let (notify, xml) = (random.pick(&["match", "nodes"]), Shape::NearlyWide.document(&mut random));
        let pattern =
            plain(&format!("//*[{} or @n{}][{}]", random.condition(0), random.comparison(), random.condition(1)));
        let member =
            |n| json!({"op": "subscribe", "id": format!("s{n}"), "pattern": random.varied(&pattern), "notify": notify});
        let members = (0..200).map(member).collect();
        let edit = |bench: &mut Bench| {
            let target = random.pick(&bench.paths("/*//node() | //@*"));
            patch([random.edit(&target)])
        };
        rows += Audience::play(notify, &xml, members, edit).stat("rows");
    }
    assert!(rows > 1000, "{rows}");
}

#[test]
fn families_of_several_pages_agree_with_evaluation_from_scratch() {
    for seed in seeds(6) {
        let (family, fleet) = (Family::new(2000 + seed), Fleet(20));
        let mut patches = fleet.patches(42).into_iter().map(|mut patch| patch["edits"][0].take());
        Audience::play(family.notify, &fleet.xml(), family.subscriptions(fleet, 6000), |_| {
            patch(patches.by_ref().take(7))
        });
    }
}

fn subscribed(strategy: Strategy, count: usize, notify: &str, pattern: impl Fn(usize) -> String) -> Bench {
    let mut bench = Bench::new(strategy);
    (0..count).for_each(|n| drop(bench.subscribe(&format!("s{n}"), &pattern(n), notify)));
    bench
}

fn records(count: usize) -> String {
    let record = |n| format!("<i id='i{n}' of='g{}'><p>{n}</p><name>N{n}.</name></i>", n % 10);
    let groups: String = (0..10).map(|n| format!("<g id='g{n}'><town>t{n}</town></g>")).collect();
    format!("<r><groups>{groups}</groups><list>{}</list></r>", (0..count).map(record).collect::<String>())
}

#[test]
fn a_table_is_searched_and_not_scanned() {
    let patterns: [fn(usize) -> String; 7] = [
        |n| format!("//i[p >= {n} and p < {n}.5]"),
        |n| format!("//i[abs(p - {n}) < 0.25]"),
        |n| format!("//i[name ge 'N{n}.' and name lt 'N{n}/']"),
        |n| format!("//i[contains('N{n}. M{n}.', name)]"),
        |n| format!("//i[matches(name, 'n{n}\\.', 'i')]"),
        |n| format!("//i[not(@id = 'x{n}')][lower-case(name) = ('n{n}.', 'm{n}.')]"),
        |n| format!("//i[@of = 'g7'][p = {n} or name = 'N{n}.']"),
    ];
    for pattern in patterns {
        let [few, many] = [100, 10_000].map(|count| {
            let mut bench = subscribed(Strategy::PathMatch, count, "nodes", pattern);
            bench.put(&records(20));
            let before = bench.stat("rows_tested");
            let reply = bench.send(patch([set("//i[8]/p", "57"), set("//i[8]/name", "N57.")]));
            assert_eq!(texts(&reply["events"], "subscription"), ["s7", "s57"], "{}", pattern(0));
            bench.stat("rows_tested") - before
        });
        assert!(many < few + 100, "{}: {few} and {many}", pattern(0));
    }
}

#[test]
fn an_edit_computes_the_same_rows_in_a_larger_document() {
    let cases = [
        ("sum(//p) > 1e9", set("//i[@id='i7']/p", "2e9"), 1),
        ("max(//p) - avg(//p) > 1e9", set("//i[@id='i7']/p", "2e9"), 2),
        ("//i[following-sibling::i[1]/p = 'x']", set("//i[@id='i7']/p", "x"), 1),
        (
            "//i[not(preceding-sibling::i[1])][p = 'x']",
            plus(insert("//list", "<i><p>x</p></i>"), "position", "prepend"),
            2,
        ),
        ("//i[p = 'x' or ../@open = 'y'][not(ancestor::x)]", set("//i[@id='i7']/p", "x"), 1),
        ("//g[@id = //i[p = 'x']/@of]", set("//i[@id='i7']/p", "x"), 2),
    ];
    for (pattern, edit, rows) in cases {
        for count in [100, 3000] {
            let mut bench = Bench::with(&records(count));
            assert_eq!(bench.subscribe("s", pattern, "match")["tier"], "local", "{pattern}");
            let (work, reply) = cost(&mut bench, patch([edit.clone()]));
            assert_eq!((&*kinds(&reply), work[3]), ("matched", rows), "{pattern}");
        }
    }
}

#[test]
fn a_list_that_is_selected_by_its_items_has_a_row_for_each_item() {
    let patterns: [fn(usize) -> String; 3] = [
        |n| format!("//list[i[p > {n} and p < {n}.5]]"),
        |n| format!("//i[p > {n} and p < {n}.5]/.."),
        |n| format!("//i[p > {n} and p < {n}.5]/ancestor::list"),
    ];
    for pattern in patterns {
        let mut bench = subscribed(Strategy::PathMatch, 20, "nodes", pattern);
        bench.put(&records(3000));
        let (work, reply) = cost(&mut bench, patch([set("//i[@id='i7']/p", "7.2")]));
        assert_eq!((&*kinds(&reply), work[3]), ("matched", 1), "{}", pattern(0));
        // One item takes over from another, so the list stays selected.
        let reply = bench.send(patch([set("//i[@id='i7']/p", "7"), set("//i[@id='i8']/p", "7.2")]));
        assert_eq!((&*kinds(&reply), items(&reply["events"][0]["entered"]).len()), ("changed", 0));
        assert_eq!(kinds(&bench.edit(delete("//i[@id='i8']"))), "unmatched");
    }
}

#[test]
fn a_join_wakes_its_outer_nodes_only_when_a_count_crosses_zero() {
    let mut bench = Bench::with(&records(100));
    bench.subscribe("s", "//i[@of = //g[town]/@id]", "nodes");
    let second = cost(&mut bench, patch([insert("//groups", "<g id='g3'><town/></g>")]));
    assert_eq!((second.0[3], &*kinds(&second.1)), (1, ""));
    assert_eq!(cost(&mut bench, patch([delete("//g[last()]/town")])).0[3], 1);
    let last = cost(&mut bench, patch([delete("//g[4]/town")]));
    assert_eq!((last.0[3], items(&last.1["events"][0]["left"]).len()), (11, 10));
}

#[test]
fn a_sum_that_has_moved_by_deltas_equals_that_of_a_query() {
    let mut bench = Bench::with("<r><p>0.1</p><p>0.2</p><p>0.3</p></r>");
    assert_eq!(bench.query("sum(//p)")["value"], 0.6);
    assert_eq!(kinds(&bench.subscribe("s", "sum(//p) = 0.6", "match")), "matched");
    for passing in ["1e300", "0.7", "many", "1e999"] {
        assert_eq!(kinds(&bench.edit(insert("/r", &format!("<p>{passing}</p>")))), "unmatched");
        assert_eq!(kinds(&bench.edit(delete("//p[last()]"))), "matched");
    }
}

#[test]
fn a_family_whose_rows_are_whole_lists_goes_back_to_twigs_without_an_event_too_many() {
    let band = |n: usize| format!("//list[i/p > {n} and i/p < {}]", n + 5);
    let long = records(2000);
    let grow = json!({"edit": "replace", "at": "/r", "xml": long});
    for (strategy, way) in STRATEGIES.into_iter().flat_map(|strategy| (0..4).map(move |way| (strategy, way))) {
        let mut bench = subscribed(strategy, if way == 3 { 0 } else { 12 }, "nodes", band);
        assert_eq!(
            items(&bench.send(plus(put(&records(4)), "doc", "small"))["events"]).len(),
            if way == 3 { 0 } else { 3 }
        );
        let heard = match way {
            0 => items(&bench.put(&long)["events"]).len(),
            1 | 2 => {
                bench.put("<r/>");
                items(&bench.send(plus(patch([grow.clone()]), "dry_run", way == 2))["events"]).len()
            }
            _ => {
                bench.put(&long);
                (0..12)
                    .map(|n| items(&bench.subscribe(&format!("s{n}"), &band(n), "nodes")["events"]).len())
                    .sum::<usize>()
                    - 3
            }
        };
        assert_eq!((heard, bench.stat("tables"), bench.stat("tables_dissolved"), bench.stat("rows")), (12, 0, 1, 0));
        let restored = Engine::restore(&bench.0.save()).unwrap();
        assert_eq!(restored.events, []);
        assert_eq!(kinds(&bench.send(json!({"op": "remove", "doc": "small"}))), "unmatched unmatched unmatched");
        if way != 2 {
            assert_eq!(cost(&mut Bench(restored.engine), patch([set("//i[9]/p", "3")])).0[3], 0);
        }
    }
}

#[test]
fn a_late_member_skips_the_documents_that_lack_its_key() {
    let pattern = |n| format!("/order[@id = 'o{n}'][sum(line) > {n}]");
    let [few, many] = [50, 1000].map(|count| {
        let mut bench = subscribed(Strategy::PathMatch, 10, "match", pattern);
        (0..count).for_each(|n| {
            drop(bench.send(plus(put(&format!("<order id='o{n}'><line>99</line></order>")), "doc", format!("d{n}"))))
        });
        bench.subscribe("warm", &pattern(20), "match");
        let before = bench.stat("rows_tested");
        assert_eq!(texts(&bench.subscribe("late", &pattern(21), "match")["events"], "doc"), ["d21"]);
        bench.stat("rows_tested") - before
    });
    assert_eq!(few, many);
}
