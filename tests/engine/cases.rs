//! What subscribers hear, in small cases that are run on both strategies.

use serde_json::{Value, json};
use twigwatch::Code;

use crate::harness::{Bench, STRATEGIES, delete, insert, items, kinds, patch, plus, put, set, texts};

/// `expected` is what the put emits, and then what each edit does. The subscription comes before or after the put.
#[track_caller]
fn check<const N: usize>(pattern: &str, xml: &str, edits: [Value; N], expected: &[&str]) {
    for (strategy, is_late) in STRATEGIES.into_iter().flat_map(|strategy| [(strategy, false), (strategy, true)]) {
        let mut bench = Bench::new(strategy);
        let first = [
            bench.subscribe("s", if is_late { "/none" } else { pattern }, "match"),
            bench.put(xml),
            bench.subscribe("s", pattern, "match"),
        ];
        let mut heard = vec![first.map(|reply| kinds(&reply)).concat()];
        heard.extend(edits.iter().map(|edit| kinds(&bench.edit(edit.clone()))));
        assert_eq!(heard, expected, "{strategy:?}, late: {is_late}");
    }
}

#[test]
fn only_the_last_witness_unmatches() {
    check("//a[b]", "<a><b/><b/></a>", [delete("/a/b[1]"), delete("/a/b")], &["matched", "", "unmatched"]);
}

#[test]
fn branches_meet_in_one_node() {
    check("//a[b][c]", "<r><a><b/></a><a><c/></a></r>", [insert("/r/a[1]", "<c/>")], &["", "matched"]);
}

#[test]
fn names_repeat_in_recursive_documents() {
    check("//a//a/a", "<a><a/></a>", [insert("/a/a", "<x><a/></x>"), insert("//x/a", "<a/>")], &["", "", "matched"]);
}

#[test]
fn negation_holds_where_nothing_ever_fired() {
    check("not(//b)", "<a/>", [insert("/a", "<b/>"), delete("//b")], &["matched", "unmatched", "matched"]);
    check("//a[not(@k)]", "<a/>", [set("/a/@k", "")], &["matched", "unmatched"]);
}

#[test]
fn string_values_change_for_every_ancestor() {
    check(
        "/a[. = 'xy']",
        "<a>x<b><c>z</c></b></a>",
        [set("//c", "y"), insert("//c", "!")],
        &["", "matched", "unmatched"],
    );
    check("/a[. > 11]", "<a>1<b>0</b></a>", [set("//b", "2"), set("//b", " 2")], &["", "matched", "unmatched"]);
}

#[test]
fn text_merges_when_what_lay_between_goes() {
    check("//text()[. = 'xy']", "<a>x<b/>y</a>", [delete("//b")], &["", "matched"]);
}

#[test]
fn a_string_test_reads_the_first_node_and_a_comparison_reads_all() {
    let xml = "<a><b>x</b><b>y</b></a>";
    let prepend = plus(insert("/a", "<b/>"), "position", "prepend");
    check("/a[contains(b, 'y')]", xml, [delete("/a/b[1]"), prepend], &["", "matched", "unmatched"]);
    check("/a[b = 'y']", xml, [delete("/a/b[1]")], &["matched", ""]);
}

#[test]
fn a_bound_follows_the_extreme_value() {
    let edits = [delete("//p[. = 9]"), set("//p[. = 5]", "5.01"), set("//p[. > 5]", "many")];
    check("//p[. > 5]", "<r><p>9</p><p>5</p><p>-1e3</p></r>", edits, &["matched", "unmatched", "matched", "unmatched"]);
}

#[test]
fn a_patch_emits_its_net_effect() {
    let mut bench = Bench::with("<a><b/></a>");
    bench.subscribe("s", "//b", "match");
    assert_eq!(kinds(&bench.send(patch([delete("//b"), insert("/a", "<b/>")]))), "");
}

#[test]
fn branches_multiply_and_filters_do_not() {
    let table = [
        ("//a[b]/c", 6),
        ("//a[b][b]", 4),
        ("//a[b or c]", 1),
        ("//a[(b and c) and not(d)]", 6),
        ("//a[count(b) = 2]", 1),
    ];
    let beyond_counting =
        [("//a[b][../a]/c", 6), ("//a/b[following-sibling::c]", 2), ("//a[b/following-sibling::c]", 1)];
    for (pattern, solutions) in table.into_iter().chain(beyond_counting) {
        let reply = Bench::with("<r><a><b/><b/><c/><c/><c/></a></r>").subscribe("s", pattern, "solutions");
        assert_eq!(reply["events"][0]["solutions"], solutions, "{pattern}");
    }
}

#[test]
fn a_capped_count_is_exact_again_once_it_falls() {
    let mut bench = Bench::with(&format!("<r><a>{}</a><a><b/><b/></a></r>", "<b/>".repeat(1 << 10)));
    let event = bench.subscribe("s", &format!("//a{}", "[b]".repeat(12)), "solutions")["events"][0].take();
    assert_eq!((&event["solutions"], &event["solutions_capped"]), (&json!((1u64 << 53) - 1), &json!(true)));
    assert_eq!(kinds(&bench.edit(delete("/r/a[1]/b[1]"))), "");
    let event = bench.edit(delete("/r/a[1]"))["events"][0].take();
    assert_eq!((&event["solutions"], &event["solutions_capped"]), (&json!(4096), &Value::Null));
}

#[test]
fn nodes_enter_are_updated_and_leave() {
    let mut bench = Bench::with("<r><i>1</i><i>7</i></r>");
    let first = bench
        .send(json!({"op": "subscribe", "id": "s", "pattern": "//i[. > 5]", "notify": "nodes", "include_xml": true}));
    let id = &first["events"][0]["entered"][0]["node"];
    let event = bench.send(patch([set("/r/i[1]", "6"), set("/r/i[2]", "8")]))["events"][0].take();
    assert_eq!(texts(&event["entered"], "path"), ["/r[1]/i[1]"]);
    assert_eq!(event["updated"], json!([{"node": id, "path": "/r[1]/i[2]", "xml": "<i>8</i>"}]));
    let event = bench.edit(json!({"edit": "delete", "node": id}))["events"][0].take();
    assert_eq!(
        (&event["type"], &event["count"], &event["left"]),
        (&json!("changed"), &json!(1), &json!([{"node": id}]))
    );
}

#[test]
fn filters_choose_documents() {
    let mut bench = Bench::default();
    let ids = ["shop", "shop.eu", "shop.eu.1", "shop.us.1", "shopping.eu.1"];
    let table =
        [(">", &ids[..]), ("shop.>", &ids[1..4]), ("shop.*.1", &ids[2..4]), ("*", &ids[..1]), ("shop.eu", &ids[1..2])];
    let mut heard = Vec::new();
    for (index, (filter, _)) in table.iter().enumerate() {
        bench.send(json!({"op": "subscribe", "id": format!("early{index}"), "pattern": "/a", "documents": filter}));
    }
    ids.iter().for_each(|&id| heard.extend_from_slice(items(&bench.send(plus(put("<a/>"), "doc", id))["events"])));
    for (index, (filter, expected)) in table.into_iter().enumerate() {
        let early: Vec<_> = heard
            .iter()
            .filter(|event| event["subscription"] == format!("early{index}"))
            .map(|event| &event["doc"])
            .collect();
        let late = bench.send(json!({"op": "subscribe", "id": "late", "pattern": "not(/b)", "documents": filter}));
        assert_eq!(early, expected);
        assert_eq!(texts(&late["events"], "doc"), expected);
    }
    for filter in ["", "a..b", "a.>.b", "a*", "a b"] {
        assert_eq!(
            bench.refusal(json!({"op": "subscribe", "id": "s", "pattern": "/a", "documents": filter})).code(),
            Code::BadRequest
        );
    }
}

#[test]
fn subscribing_again_does_nothing_and_changing_starts_afresh() {
    let mut bench = Bench::with("<a/>");
    let heard = [("/a", "match"), ("/a", "match"), ("/a", "nodes"), ("/b", "nodes")]
        .map(|(pattern, notify)| kinds(&bench.subscribe("s", pattern, notify)));
    assert_eq!(heard, ["matched", "", "matched", ""]);
    bench.refusal(json!({"op": "subscribe", "id": "s", "pattern": "/["}));
    assert_eq!(kinds(&bench.put("<b/>")), "matched", "a refused change leaves the subscription as it was");
}

#[test]
fn status_shows_the_missing_branch_and_traces_solutions() {
    let mut bench = Bench::with("<r><a><b>3</b><b>4</b></a><x><c/></x></r>");
    bench.subscribe("s", "//a[b > 2][not(d)]//e", "match");
    let status = json!({"op": "status", "id": "s", "doc": "d"});
    let report = bench.send(status.clone());
    let steps: Vec<_> = items(&report["steps"])
        .iter()
        .map(|step| format!("{} {}", step["step"].as_str().unwrap(), step["count"]))
        .collect();
    assert_eq!(steps, ["//a 0", "/b[. > 2] 2", "/d 0", "//e 0"]);
    assert_eq!((&report["matched"], &report["solutions"]), (&json!(false), &json!(0)));
    bench.edit(insert("//a", "<y><e/></y>"));
    let report = bench.send(status);
    assert_eq!((&report["matched"], &report["solutions"]), (&json!(true), &json!(2)));
    assert_eq!(texts(&report["traces"][1], "path"), ["/r[1]/a[1]", "/r[1]/a[1]/b[2]", "/r[1]/a[1]/y[1]/e[1]"]);
}
