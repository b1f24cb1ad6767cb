//! What commands cost, in counted work and never in time.

use serde_json::{Value, json};
use twigwatch::Strategy;

use crate::harness::{Bench, STRATEGIES, delete, insert, items, kinds, patch, plus, put, set};

const COUNTERS: [&str; 4] = ["probes_touched", "twigs_weighed", "nodes_visited", "evaluations"];

/// The counters' growth, and the reply.
pub fn cost(bench: &mut Bench, command: Value) -> ([u64; 4], Value) {
    let before = COUNTERS.map(|name| bench.stat(name));
    let reply = bench.send(command);
    (std::array::from_fn(|index| bench.stat(COUNTERS[index]) - before[index]), reply)
}

fn people(count: usize) -> String {
    let person = |n| {
        format!(
            "<person id='p{n}'><name>n{n} x</name><age>{}</age><profile><likes><tag>t{n}</tag></likes></profile></person>",
            n % 90
        )
    };
    format!("<site><people>{}</people><log/></site>", (0..count).map(person).collect::<String>())
}

fn loaded(strategy: Strategy, count: usize, patterns: impl IntoIterator<Item = String>, notify: &str) -> Bench {
    let mut bench = Bench::new(strategy);
    patterns
        .into_iter()
        .enumerate()
        .for_each(|(index, pattern)| drop(bench.subscribe(&format!("s{index}"), &pattern, notify)));
    bench.put(&people(count));
    bench
}

fn families(range: std::ops::Range<usize>) -> impl Iterator<Item = String> {
    range.flat_map(|n| {
        [
            format!("//person[@id='p{n}'][phone]/profile[likes]"),
            format!("//person[age > {}][name = 'n{n} x']", 100 + n),
            format!("/site//person[phone][.//tag = 't{n}']"),
            format!("//person[age > {}]", 100 + n),
            format!("//person[contains(name, 'w{n}.')]"),
        ]
    })
}

fn edits_of_one_person() -> Value {
    patch([
        insert("//person[@id='p7']", "<phone/>"),
        set("//person[@id='p7']/age", "101.5"),
        set("//person[@id='p7']/name", "w7."),
    ])
}

#[test]
fn an_edit_costs_the_same_in_a_larger_document() {
    for strategy in STRATEGIES {
        let [small, large] = [100, 5000]
            .map(|count| cost(&mut loaded(strategy, count, families(0..20), "match"), edits_of_one_person()));
        assert_eq!(items(&small.1["events"]).len(), 5);
        assert_eq!(small, large);
    }
}

#[test]
fn an_edit_costs_the_same_with_more_subscriptions_that_it_does_not_affect() {
    for strategy in STRATEGIES {
        let [few, many] = [20, 3000]
            .map(|count| cost(&mut loaded(strategy, 3000, families(0..count), "match"), edits_of_one_person()));
        assert_eq!(few, many);
    }
}

#[test]
fn an_edit_is_linear_in_its_depth() {
    for strategy in STRATEGIES {
        let [shallow, deep] = [200, 2000].map(|depth| {
            let mut bench = Bench::new(strategy);
            bench.put(&format!("{}<end/>{}", "<a>".repeat(depth), "</a>".repeat(depth)));
            let subscribing =
                cost(&mut bench, json!({"op": "subscribe", "id": "s", "pattern": "//a//a//a", "notify": "solutions"}))
                    .0[0];
            [subscribing, cost(&mut bench, patch([insert("//end", "<a/>")])).0[0]]
        });
        assert!(deep[0] < 11 * shallow[0] && deep[1] < 11 * shallow[1], "{shallow:?} {deep:?}");
    }
}

#[test]
fn an_unrelated_edit_touches_no_probe() {
    let mut bench = loaded(Strategy::PathMatch, 100, families(0..20), "match");
    let ([touched, weighed, _, evaluations], _) = cost(&mut bench, patch([insert("/site/log", "<line>hello</line>")]));
    assert_eq!([touched, weighed, evaluations], [0; 3]);
}

#[test]
fn path_match_deletes_without_visiting_the_subtree_and_node_match_keeps_fewer_probes() {
    let [mut path, mut node] = STRATEGIES.map(|strategy| loaded(strategy, 500, ["/site[.//tag]".into()], "solutions"));
    assert!(node.stat("probes") * 100 < path.stat("probes"));
    let [(path, heard), (node, same)] =
        [&mut path, &mut node].map(|bench| cost(bench, patch([delete("/site/people")])));
    assert_eq!((kinds(&heard), &heard), ("unmatched".into(), &same));
    assert_eq!(path[2], 0);
    assert!(node[2] > 500 * 8);
}

#[test]
fn a_bound_beside_a_key_marks_no_other_node() {
    for notify in ["match", "solutions", "nodes"] {
        let [few, many] = [10, 1000].map(|count| {
            let mut bench = Bench::default();
            (0..count).for_each(|n| {
                drop(bench.subscribe(&format!("s{n}"), &format!("//person[@id='q{n}'][age > -{n}]"), notify))
            });
            cost(&mut bench, put(&people(200))).0
        });
        assert_eq!(few, many, "{notify}");
    }
}

#[test]
fn nothing_is_left_once_all_is_unsubscribed_and_removed() {
    for strategy in STRATEGIES {
        let mut bench = loaded(strategy, 400, families(0..10), "nodes");
        bench.send(edits_of_one_person());
        assert!(bench.stat("probes") > 0);
        (0..50).for_each(|index| drop(bench.send(json!({"op": "unsubscribe", "id": format!("s{index}")}))));
        assert_eq!(["probes", "twigs", "node_tests", "matching"].map(|name| bench.stat(name)), [0; 4]);
        bench.send(json!({"op": "remove", "doc": "d"}));
        assert_eq!(["documents", "nodes"].map(|name| bench.stat(name)), [0; 2]);
    }
}

#[test]
fn equal_sub_twigs_are_shared() {
    let mut bench = Bench::default();
    bench.subscribe("a", "//item[price][maker/name]", "match");
    let alone = bench.stat("twigs");
    bench.subscribe("b", "item[price and maker[name]]", "match");
    assert_eq!(bench.stat("twigs"), alone);
}

#[test]
fn one_more_selected_node_costs_the_same_among_many() {
    let [few, many] = [100, 20_000].map(|count| {
        let mut bench = loaded(
            Strategy::PathMatch,
            count,
            ["/site[log]/people/person[age >= 0]".into(), "//person[@new]".into()],
            "nodes",
        );
        let (work, reply) = cost(&mut bench, patch([insert("/site/people", "<person new=''><age>1</age></person>")]));
        assert_eq!(reply["events"][0]["entered"][0]["path"], format!("/site[1]/people[1]/person[{}]", count + 1));
        work
    });
    assert_eq!(few, many);
}

#[test]
fn a_wildcard_value_test_does_not_weigh_all_that_holds_on_an_ancestor() {
    let [few, many] = [20, 400].map(|count| {
        let on_the_root = (0..count).map(|key| format!("/site[.//person/@id = 'p{key}']"));
        let mut bench = loaded(Strategy::PathMatch, 500, on_the_root.chain(["//*[. = 'x']".into()]), "match");
        cost(&mut bench, patch([set("//person[@id='p7']/name", "x")]))
    });
    assert_eq!(kinds(&few.1), "matched");
    assert_eq!(few.0, many.0);
}

#[test]
fn a_local_pattern_is_evaluated_only_around_the_edit() {
    for (pattern, notify) in [
        ("//person[sum(age) > 100]", "match"),
        ("//person/age[last()][. > 100]", "nodes"),
        ("//age[. > 100]/preceding-sibling::name", "match"),
    ] {
        let mut bench = loaded(Strategy::PathMatch, 500, [], notify);
        assert_eq!(bench.subscribe("s", pattern, notify)["tier"], "local");
        let (work, reply) = cost(&mut bench, patch([set("//person[@id='p7']/age", "101")]));
        assert_eq!((work[3], &*kinds(&reply)), (1, "matched"), "{pattern}");
        assert_eq!(cost(&mut bench, patch([insert("/site/log", "<line/>")])).0[3], 0, "{pattern}");
    }
}

#[test]
fn a_document_pattern_is_evaluated_only_when_what_it_reads_is_touched() {
    for (pattern, notify) in [
        ("string((//age[. > 1e3])[1]) = '2e6'", "match"),
        ("//age[. > 1e6]/following::log", "nodes"),
        ("count(distinct-values(//age)) > 90", "match"),
    ] {
        let mut bench = loaded(Strategy::PathMatch, 100, [], notify);
        assert_eq!(bench.subscribe("s", pattern, notify)["tier"], "document");
        let unread = patch([
            set("//person[@id='p7']/name", "z"),
            insert("/site/log", "<line>1</line>"),
            delete("//person[@id='p8']/profile"),
        ]);
        assert_eq!(cost(&mut bench, unread).0[3], 0, "{pattern}");
        let (work, reply) = cost(&mut bench, patch([set("//person[@id='p7']/age", "2e6")]));
        assert_eq!((work[3], &*kinds(&reply)), (1, "matched"), "{pattern}");
    }
}

#[test]
fn a_late_keyed_subscription_reads_only_its_candidates() {
    let [small, large] = [300, 5000].map(|count| {
        let mut bench = loaded(Strategy::PathMatch, count, families(0..2), "match");
        bench.send(edits_of_one_person());
        cost(&mut bench, json!({"op": "subscribe", "id": "late", "pattern": "/site//person[phone][.//tag = 't7']"}))
    });
    assert_eq!(kinds(&small.1), "matched");
    assert_eq!(small, large);
}

#[test]
fn a_late_subscription_skips_the_documents_that_cannot_match() {
    let [few, many] = [50, 2000].map(|count| {
        let mut bench = Bench::default();
        (0..count).for_each(|n| {
            drop(bench.send(plus(put(&format!("<order id='o{n}'><paid/></order>")), "doc", format!("d{n}"))))
        });
        bench.subscribe("warm", "/order[@id='o1'][paid]", "match");
        bench.send(plus(patch([set("/order/@id", "o9")]), "doc", "d3"));
        cost(&mut bench, json!({"op": "subscribe", "id": "late", "pattern": "/order[@id='o9'][paid]"}))
    });
    assert_eq!(kinds(&few.1), "matched matched");
    assert_eq!(few, many);
}
