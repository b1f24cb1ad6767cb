//! The pattern language: values, tiers and errors.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use twigwatch::{Code, Notify, Tier, explain};

use crate::harness::{Bench, delete, kinds, texts};

const XML: &str = "<!DOCTYPE r [<!ATTLIST a id ID #IMPLIED>]><r xml:lang='en-GB' xmlns:p='u'>\
    <a id='x' p:id='y'>1</a><!--c--><a>+2e1</a>t<p:a> 3 </p:a><?go now?><div><b/><b/></div></r>";

#[test]
fn expressions_have_xpaths_values() {
    let table: &[(&str, Value)] = &[
        ("sum(a)", json!(24)),
        ("count(/a)", json!(0)),
        ("count(./r/*)", json!(4)),
        ("count(//@id)", json!(1)),
        ("count(//@*:id)", json!(2)),
        ("count(div/b) div 4 * 2 - -1", json!(2)),
        ("5 mod -3", json!(2)),
        ("1 div 0", json!("Infinity")),
        ("number('1e')", json!("NaN")),
        ("number('inf')", json!("NaN")),
        ("string(1 div round(-0.2))", json!("-Infinity")),
        (
            "concat(round(2.5), round(-2.5), floor(-0.5), ceiling(0.1), ' ', 1e21, ' ', -0)",
            json!("3-2-11 1000000000000000000000 0"),
        ),
        ("substring('12345', 1.5, 2.6)", json!("234")),
        ("substring('12345', -1 div 0, 1 div 0)", json!("")),
        ("concat(substring-before('a=b', '='), substring-after('a=b', ''))", json!("aa=b")),
        ("translate('--aé--', 'aé-a', 'AE')", json!("AE")),
        ("normalize-space(' a \n b ')", json!("a b")),
        ("string-length('é😀')", json!(2)),
        ("concat(upper-case('é'), lower-case('É'))", json!("Éé")),
        ("matches('Abc', '^a.c$', 'i') and ends-with('abc', 'bc')", json!(true)),
        ("concat(name((//a)[3]), local-name((//a)[3]), namespace-uri((//a)[3]))", json!("p:aau")),
        ("string(id('y x'))", json!("1")),
        ("count(//b[lang('EN')])", json!(2)),
        ("//a = 20 and //a != 20 and //a < //a and not(//none != 1)", json!(true)),
        ("//none = false() and 2 = true() and '1.0' = 1 and not('1.0' = '1')", json!(true)),
        ("name(//b[2]/preceding::*[2])", json!("p:a")),
        ("name(//@id/following::*[1]/ancestor-or-self::*[last()])", json!("r")),
        ("string(//processing-instruction('go'))", json!("now")),
    ];
    let mut bench = Bench::with(XML);
    for (pattern, expected) in table {
        assert_eq!(&bench.query(pattern)["value"], expected, "{pattern}");
    }
}

#[test]
fn namespaces_narrow_names() {
    let mut bench = Bench::with(XML);
    let table = [
        ("a", json!({}), 3),
        ("a", json!({"": ""}), 2),
        ("a", json!({"": "u"}), 1),
        ("q:*", json!({"q": "u"}), 1),
        ("*:a", json!({"": ""}), 3),
    ];
    for (pattern, namespaces, count) in table {
        assert_eq!(
            bench.send(json!({"op": "query", "doc": "d", "pattern": pattern, "namespaces": namespaces}))["count"],
            count
        );
        let reply = bench.send(
            json!({"op": "subscribe", "id": "s", "pattern": pattern, "namespaces": namespaces, "notify": "nodes"}),
        );
        assert_eq!(reply["events"][0]["count"], count, "{pattern} with {namespaces}");
    }
}

#[test]
fn every_path_selects_its_own_node() {
    let mut bench = Bench::with(XML);
    let all = bench.query("/ | //node() | //@*")["nodes"].take();
    for (path, node) in texts(&all, "path").iter().zip(all.as_array().unwrap()) {
        assert_eq!(bench.query(path)["nodes"], json!([node]));
    }
}

#[test]
fn each_pattern_gets_the_cheapest_tier_and_a_reason() {
    let table = [
        ("//a[b or not(.//@c = 'x')]/text() | /d/*", Tier::Counted, ""),
        ("//a[count(.//b[c]) >= 2][starts-with(d, 'x')][matches(@e, 'y+')]", Tier::Counted, ""),
        ("a//b = 'x' and not(/c)", Tier::Counted, ""),
        ("//order[sum(line/amount) > 9]", Tier::Local, "`sum(line/amount) > 9`"),
        ("//lot[bid[last()]/@by = 'x']", Tier::Local, "counts positions"),
        ("//a/following-sibling::b", Tier::Local, "siblings"),
        ("//a[ancestor::b]/../c[d > '2031-02-28']", Tier::Local, "followed backwards"),
        ("//*[local-name() = 'a'][../@k = ('x', 'y')][exists(b)]", Tier::Counted, ""),
        ("//a[not(ancestor::b)]", Tier::Local, "`ancestor::b`"),
        ("//a[b = /r/c]", Tier::Local, "`/r/c`"),
        ("sum(//a) > 1", Tier::Local, "whole document"),
        ("//a[b > avg(//b)]", Tier::Document, "`//b`"),
        ("//a/following::b", Tier::Document, "`following::b`"),
    ];
    for (pattern, tier, reason) in table {
        let explanation = explain(pattern, Notify::Match, &BTreeMap::new()).unwrap();
        assert_eq!(explanation.tier, tier, "{pattern}");
        assert!(explanation.reasons.concat().contains(reason), "{pattern}: {:?}", explanation.reasons);
    }
}

#[test]
fn explain_draws_the_twig() {
    let drawn = explain("//a[@k = 'x'][not(b)]//c[. <= 2.5]", Notify::Match, &BTreeMap::new()).unwrap().twig;
    assert_eq!(drawn, "document\n└─ //a\n   ├─ /@k[. = \"x\"]\n   ├─ not\n   │  └─ /b\n   └─ //c[. <= 2.5]\n");
}

#[test]
fn an_absolute_path_in_a_predicate_earns_a_warning() {
    let reply = Bench::default().subscribe("s", "//a[/b]", "match");
    assert!(reply["warnings"][0].as_str().unwrap().contains("`a[b]`"));
}

#[test]
fn a_bad_pattern_is_refused_at_its_column() {
    let table = [
        ("", 1, "expected a name"),
        ("//a[b", 6, "expected `]`"),
        ("//é[b = 'x]", 9, "never closed"),
        ("//a b", 5, "expected an operator"),
        ("//a[b == 1]", 8, "expected a name"),
        ("//p:a", 3, "\"p\" is not bound"),
        ("//a[nope(b)]", 5, "no function \"nope\""),
        ("//a[contains(b)]", 5, "takes 2 arguments"),
        ("name('a')", 1, "takes a path"),
        ("//a[$v]", 5, "variables"),
        ("//a/namespace::*", 5, "namespace axis"),
        ("//a[matches(., '(')]", 5, "regular expression"),
        ("//a[b = “x”]", 9, "straight quotes"),
    ];
    for (pattern, column, words) in table {
        let error = Bench::default().refusal(json!({"op": "subscribe", "id": "s", "pattern": pattern}));
        assert_eq!((error.code(), error.position()), (Code::BadPattern, Some((1, column))), "{pattern}: {error}");
        assert!(error.message().contains(words), "{pattern}: {error}");
    }
}

#[test]
fn notify_must_suit_the_pattern() {
    for (pattern, notify) in
        [("//a[1]", "solutions"), ("//a | //b", "solutions"), ("//a/..", "solutions"), ("count(//a)", "nodes")]
    {
        let error =
            Bench::default().refusal(json!({"op": "subscribe", "id": "s", "pattern": pattern, "notify": notify}));
        assert_eq!(error.code(), Code::BadPattern, "{pattern}");
    }
}

#[test]
fn text_is_found_by_its_value_in_a_large_document_with_a_default_namespace() {
    let items: String = (0..200).map(|n| format!("<i><t>{}</t></i>", if n == 70 { "red" } else { "blue" })).collect();
    let mut bench = Bench::with(&format!("<r xmlns='urn:x'>{items}</r>"));
    let pattern = "//t[text() = 'red']";
    assert_eq!(bench.paths(pattern), ["/r[1]/i[71]/t[1]"]);
    assert_eq!(kinds(&bench.subscribe("late", pattern, "match")), "matched");
    assert_eq!(kinds(&bench.edit(delete(pattern))), "unmatched");
}
