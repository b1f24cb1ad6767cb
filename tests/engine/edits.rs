//! What each JSON edit leaves, and what it refuses.

use serde_json::{Value, json};
use twigwatch::Code;

use crate::harness::{Bench, delete, insert, kinds, patch, plus, set};

fn named(edit: &str, at: &str, name: &str) -> Value {
    json!({"edit": edit, "at": at, "name": name})
}

fn unwrap(at: &str) -> Value {
    json!({"edit": "unwrap", "at": at})
}

fn replace(at: &str, xml: &str) -> Value {
    json!({"edit": "replace", "at": at, "xml": xml})
}

fn placed(at: &str, position: &str, xml: &str) -> Value {
    plus(insert(at, xml), "position", position)
}

#[test]
fn each_edit_leaves_the_expected_document() {
    let table = [
        ("<a>x<b/></a>", insert("/a", "y<c/>"), "<a>x<b/>y<c/></a>"),
        ("<a>x<b/></a>", placed("/a", "prepend", "<c/>y"), "<a><c/>yx<b/></a>"),
        ("<a>x<b/>z</a>", placed("//b", "before", "y"), "<a>xy<b/>z</a>"),
        ("<a>x<b/>z</a>", placed("//b", "after", "y"), "<a>x<b/>yz</a>"),
        ("<a/>", placed("/a", "before", "<!--c-->\n"), "<!--c--><a/>"),
        ("<a/>", insert("/a", "<?xml version='1.0'?>\n<b/>"), "<a><b/></a>"),
        ("<a k='1'>x<b/>y</a>", delete("/a/@k"), "<a>x<b/>y</a>"),
        ("<a>x<b/>z</a>", replace("//b", "y"), "<a>xyz</a>"),
        ("<a><b/></a>", replace("/a", "<c/>"), "<c/>"),
        ("<a><b/>x</a>", set("/a", "<&>\r"), "<a>&lt;&amp;&gt;&#13;</a>"),
        ("<a>x</a>", set("/a/text()", ""), "<a/>"),
        ("<a/>", set("/a/@k", "\"\n"), "<a k=\"&quot;&#10;\"/>"),
        ("<a/>", set("/a/@xml:lang", "de"), "<a xml:lang=\"de\"/>"),
        ("<a k='1'/>", named("rename", "/a/@k", "n"), "<a n=\"1\"/>"),
        ("<a><b>x</b></a>", named("rename", "//b", "c"), "<a><c>x</c></a>"),
        ("<a/>", named("wrap", "/a", "r"), "<r><a/></r>"),
        ("<a>x</a>", named("wrap", "/a/text()", "b"), "<a><b>x</b></a>"),
        ("<a>w<b k='1'>x<c/>y</b>z</a>", unwrap("//b"), "<a>wx<c/>yz</a>"),
        ("<r> <a/> </r>", unwrap("/r"), "<a/>"),
    ];
    for (xml, edit, expected) in table {
        let mut bench = Bench::with(xml);
        bench.edit(edit.clone());
        assert_eq!(bench.xml(), expected, "{edit}");
        assert_eq!(bench.paths("//text()"), Bench::with(expected).paths("//text()"), "neighbouring text is one node");
    }
}

#[test]
fn names_keep_their_namespaces() {
    let table = [
        ("<a xmlns='u' xmlns:p='v'/>", insert("/a", "<b/><p:c/>"), "u v"),
        ("<a/>", insert("/a", "<g:b/><c/>"), "given "),
        ("<a xmlns='u'><b xmlns='v' xmlns:p='w'><c/><p:d/></b></a>", unwrap("//b"), "v w"),
        ("<a xmlns='u'><b xmlns=''/><c/></a>", named("wrap", "//c", "g:w"), " given"),
        ("<a xmlns:g='other'><b><g:x/></b><g:c/></a>", named("rename", "//b", "g:b"), "given other"),
    ];
    for (xml, edit, expected) in table {
        let mut bench = Bench::with(xml);
        bench.send(plus(patch([edit]), "namespaces", json!({"g": "given"})));
        let uris = "concat(namespace-uri(/*/*[1]), ' ', namespace-uri(/*/*[2]))";
        assert_eq!(bench.query(uris)["value"], expected, "{xml}");
        assert_eq!(Bench::with(&bench.xml()).query(uris)["value"], expected, "{xml}, read back");
    }
}

#[test]
fn a_refused_patch_changes_nothing_and_names_its_edit() {
    let xml = "<a k=\"1\" n=\"2\">x<b/><b/><!--c--></a>";
    let table = [
        (delete("//none"), Code::NoTarget),
        (set("//none/@k", ""), Code::NoTarget),
        (json!({"edit": "delete", "node": 999}), Code::NoTarget),
        (delete("//b"), Code::AmbiguousTarget),
        (set("//b/@k", ""), Code::AmbiguousTarget),
        (delete("//b["), Code::BadPattern),
        (delete("count(//b)"), Code::BadPattern),
        (insert("/a", "<c><d></c>"), Code::BadXml),
        (insert("/a", "<p:c/>"), Code::BadXml),
        (delete("/a"), Code::BadEdit),
        (delete("/"), Code::BadEdit),
        (placed("/a", "after", "<a/>"), Code::BadEdit),
        (placed("/a", "before", "text"), Code::BadEdit),
        (insert("/a/@k", "<c/>"), Code::BadEdit),
        (replace("/a/@k", "x"), Code::BadEdit),
        (set("/a", "\u{1}"), Code::BadEdit),
        (set("/a/@xmlns", "u"), Code::BadEdit),
        (set("//comment()", "--"), Code::BadEdit),
        (named("rename", "/a/@k", "n"), Code::BadEdit),
        (named("rename", "/a", "two words"), Code::BadEdit),
        (named("wrap", "/a", "p:w"), Code::BadEdit),
        (unwrap("/a"), Code::BadEdit),
        (json!({"edit": "move", "at": "/a"}), Code::BadRequest),
        (json!({"edit": "insert", "at": "/a"}), Code::BadRequest),
        (plus(delete("/a"), "colour", "red"), Code::BadRequest),
    ];
    let mut bench = Bench::with(xml);
    bench.subscribe("s", "//new", "nodes");
    for (edit, code) in table {
        let error = bench.refusal(patch([insert("/a", "<new/>"), edit.clone()]));
        assert_eq!((error.code(), error.edit()), (code, Some(1)), "{edit}: {error}");
        assert_eq!(bench.xml(), xml);
    }
    let reply = bench.edit(insert("/a", "<new/>"));
    assert_eq!((&*kinds(&reply), &reply["version"]), ("matched", &json!(2)));
}

#[test]
fn nodes_of_a_refused_insert_leave_no_trace() {
    let mut bench = Bench::with("<a/>");
    bench.subscribe("s", "//b", "nodes");
    assert_eq!(
        bench.refusal(patch([placed("/a", "after", &format!("text{}", "<b/>".repeat(50)))])).code(),
        Code::BadEdit
    );
    assert_eq!(bench.edit(insert("/a", "<b/>"))["events"][0]["count"], 1);
}

#[test]
fn a_node_keeps_its_id_and_no_id_comes_twice() {
    let mut bench = Bench::with("<a><b/></a>");
    let id_of = |bench: &mut Bench, pattern| bench.query(pattern)["nodes"][0]["node"].as_u64().unwrap();
    let id = id_of(&mut bench, "//b");
    bench.send(patch([named("wrap", "//b", "w"), named("rename", "//b", "c"), unwrap("//w")]));
    assert_eq!(id_of(&mut bench, "/a/c"), id);
    let mut seen = std::collections::BTreeSet::from([id]);
    for _ in 0..100 {
        bench.edit(replace("/a/c", "<c/>"));
        assert!(seen.insert(id_of(&mut bench, "/a/c")));
    }
    assert_eq!(bench.refusal(patch([json!({"edit": "delete", "node": id})])).code(), Code::NoTarget);
}

#[test]
fn ranks_and_order_survive_many_edits_in_one_spot() {
    let mut bench = Bench::with(&format!("<r><rare/>{}<rare/></r>", "<i/>".repeat(400)));
    for n in 0..600 {
        bench.edit(placed("/r/i[200]", "after", &format!("<i n='{n}'/>")));
        assert_eq!(bench.paths(&format!("/r/rare[2] | //i[@n = {n}]")), ["/r[1]/i[201]", "/r[1]/rare[2]"]);
    }
    bench.edit(placed("/r/i[500]", "after", "<rare n='x'/>"));
    (0..900).for_each(|_| drop(bench.edit(delete("/r/i[2]"))));
    assert_eq!(bench.paths("//rare[@n] | /r/i[last()]"), ["/r[1]/rare[2]", "/r[1]/i[100]"]);
}
