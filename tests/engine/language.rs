//! What XPath 2.0 adds to patterns: sequences, dates, variables and prefixes, with their warnings and limits.

use serde_json::{Value, json};
use twigwatch::{Code, Engine, Query, Subscribe};

use crate::harness::{Bench, items, kinds, patch, plus, set, texts};

const XML: &str = "<r xmlns:m='http://search.yahoo.com/mrss/'><a n='2'>1</a><a n='0'>2.5</a><a>n/a</a><m:b>x  y</m:b>\
    <at>Tue, 04 Mar 2031 07:30:00 -0500</at><at> 2031-03-04 </at></r>";

#[test]
fn sequences_have_their_values() {
    let table: &[(&str, Value)] = &[
        ("(1, 'a', true(), //a[1])", json!([1, "a", true, "1"])),
        ("(1 to 5)[. mod 2 = 1][position() > 1]", json!([3, 5])),
        ("for $a in //a[@n], $k in (1, 10) return $a * $k", json!([1, 10, 2.5, 25])),
        ("reverse(//a)/string()", json!(["n/a", "2.5", "1"])),
        ("subsequence(tokenize('a,b,,c', ','), 2, 2)", json!(["b", ""])),
        ("(distinct-values((1, 1.0, '1', //a[1])), index-of(('a', 'b', 'a'), 'a'))", json!([1, "1", 1, 3])),
        ("(min(//a), max(//a), avg(//a), max(('a', 'b')), avg(()), sum(//a))", json!([1, 2.5, 1.75, "b", "NaN"])),
        ("(//a eq 1, //none eq 1, 'a' lt 'b', 7 idiv -2, abs(-1))", json!([true, true, -3, 1])),
        ("(xs:integer('3.5'), xs:integer(3.5), xs:boolean('1'), xs:double('x'), xs:date('x'))", json!([3, true])),
        ("//at/xs:dateTime(.)", json!(["2031-03-04T07:30:00-05:00", "2031-03-04T00:00:00"])),
        (
            "(xs:dateTime(//at[1]) - //at[2], xs:date('2031-02-28Z') + xs:dayTimeDuration('P1DT1H'))",
            json!(["PT12H30M", "2031-03-01Z"]),
        ),
        ("(hours-from-dateTime(//at), fn:day-from-dateTime(//at[2]))", json!([7, 4])),
        (
            "(count(//at[. > '2031-03-04T12:00:00Z']), count(//at[. >= '2031-03']), count(//at[. > '2031']))",
            json!([1, 2, 0]),
        ),
        (
            "(replace(//media:b, '(\\w) +', '[$1\\$]') || 'it''s' (: a (: nested :) comment :), re:test('A', 'a', 'gi'))",
            json!(["[x$]yit's", true]),
        ),
        (
            "(count(//a except //*[@n]), count(//a intersect //*[@n]), count(//a union //at), count(/r/(a | at)[1]))",
            json!([1, 2, 5, 1]),
        ),
        ("()[1] = 1 to 0", json!(null)),
    ];
    let mut bench = Bench::with(XML);
    for (pattern, expected) in table {
        assert_eq!(&bench.query(pattern)["values"], expected, "{pattern}");
    }
    let reply = bench.query("max(//@n)");
    assert_eq!((&reply["value"], &reply["count"], &reply["matched"]), (&json!(2), &json!(1), &json!(true)));
    assert_eq!(bench.paths("(//at[2], //a[1])"), ["/r[1]/at[2]", "/r[1]/a[1]"]);
}

#[test]
fn variables_are_values_in_subscriptions_queries_and_targets_and_are_stored() {
    let (mut bench, variables) =
        (Bench::with(XML), json!({"text": "n/a' or '1", "max": 0.30000000000000004, "of": ["1", "z"], "on": true}));
    let subscribe =
        json!({"op": "subscribe", "id": "s", "pattern": "//a[. = $text or . = $max][$on]", "variables": variables});
    assert_eq!(kinds(&bench.send(subscribe.clone())), "");
    let mut bench = Bench(Engine::restore(&bench.0.save()).unwrap().engine);
    let edit = plus(patch([set("//a[. = $of]", "0.30000000000000004")]), "variables", variables);
    assert_eq!(kinds(&bench.send(edit)), "matched");
    assert_eq!(kinds(&bench.send(subscribe.clone())), "", "it is the same subscription");
    assert_eq!(bench.send(json!({"op": "status", "id": "s", "doc": "d"}))["matched"], true);
    assert_eq!(
        kinds(&bench.send(plus(subscribe, "variables", json!({"text": "n/a", "max": 1, "on": true})))),
        "matched"
    );
    let query = Query::new("d", "count(//at[. > $since][matches(., $day)])")
        .variable("since", "2031-03-04")
        .variable("day", "^Tue");
    assert_eq!(bench.0.query(&query).unwrap().value, Some(twigwatch::Value::Number(1.0)));
    let in_quotes = Subscribe::new("q", "//a[. = '$v']").variable("v", 1).explain().unwrap().warnings;
    assert!(in_quotes[0].contains("for the variable"), "{in_quotes:?}");
    for bad in [json!({"v": [[1]]}), json!({"v": null}), json!({"v": {}}), json!({"$v": 1})] {
        let error = bench.refusal(json!({"op": "query", "doc": "d", "pattern": "1", "variables": bad}));
        assert!(error.code() == Code::BadRequest && error.message().contains("variable"), "{error}");
    }
    assert_eq!(
        bench.0.subscribe(&Subscribe::new("s", "$v").variable("v", f64::NAN)).unwrap_err().code(),
        Code::BadRequest
    );
}

#[test]
fn a_well_known_prefix_gives_way_to_namespaces_and_can_name_a_new_attribute() {
    let mut bench = Bench::with(XML);
    let query = json!({"op": "query", "doc": "d", "pattern": "//media:b"});
    assert_eq!(bench.send(query.clone())["count"], 1);
    assert_eq!(bench.send(plus(query, "namespaces", json!({"media": "urn:other"})))["count"], 0);
    bench.edit(set("//a[1]/@xlink:href", "u"));
    assert_eq!(Bench::with(&bench.xml()).paths("//a[@xlink:href = 'u']"), ["/r[1]/a[1]"]);
}

#[test]
fn a_slip_is_warned_of_with_its_mend() {
    let table = [
        ("//a[severity=Severe]", "`\"Severe\"`"),
        ("//a[on = true()]", "`on = \"true\"`"),
        ("//a[price > 'cheap']", "never holds"),
        ("//a[day > 2031-02-28]", "`\"2031-02-28\"`"),
        ("//a[xs:date(day) = xs:date('28.2.2031')]", "2031-02-28"),
        ("//a[contains(lower-case(b), 'Oak')]", "`\"oak\"`"),
        ("//a[day > current-dateTime() - 3600]", "a number has no unit"),
        ("//a[count(b) < 0]", "never below 0"),
        ("//a[b = 'x' or 'y']", "always true"),
        ("//a[@k = 'x'][@k = 'y']", "`or`"),
        ("//a[b != 'x' or b != 'y']", "`and`"),
        ("//a[b != ('x', 'y')]", "not(b = "),
        ("//a[. > 9 and . < 3]", "swap"),
        ("//a/@k/text()", "no children"),
        ("//a[5 < b <= 10]", "`5 < b and b <= 10`"),
        ("//a[contains(b, ('x', 'y'))]", "satisfies contains(b, $part)"),
        ("//a[0]", "start at 1"),
        ("//a[b = 5 or 6]", "always true"),
        ("//a[@id = 1234567890123456789]", "as a string"),
        ("//a[delay > 'PT2H']", "xs:dayTimeDuration(\"PT2H\")"),
        ("//a[end - start > xs:dayTimeDuration('PT2H')]", "cast the nodes"),
        ("//a[xs:dateTime(end) - start gt 7200]", "a duration like"),
        ("//a[day > '2031-02-30']", "no such date"),
        ("//a[day gt '2031-02-28']", "write `>`"),
        ("//a[index-of(('x', 'y'), @k)]", "exists(index-of("),
        ("//a[/r/open]", "`(/r/open)`"),
        ("//a[xs:dateTime(b) + xs:dayTimeDuration('P1D') < '2031-02-28']", "compare a difference"),
        ("//a[b = 'x']/following::c", "following-sibling::"),
        ("(//a[b = 'x'])[1]", "`//a[p][1]`"),
        ("//a[string-join(b[@k = 'x']) = 'y']", "once for each subscription"),
        ("//a[matches(b, '^[0-9]+$')]", "once for each subscription"),
    ];
    for (pattern, words) in table {
        let warnings = Bench::default().subscribe("s", pattern, "nodes")["warnings"].take();
        assert!(
            items(&warnings).first().is_some_and(|first| first.as_str().unwrap().contains(words)),
            "{pattern}: {warnings}"
        );
    }
    let sound = [
        "//a[b = ./c][@k = 'x' or @k = 'y'][b = 'x'][b = 'y'][day > '2031-02-28'][. > 3 and . < 9]",
        "//a[@ref = //b[k = 'x']/@id][price > avg(//price)][xs:boolean(on) = true()]",
        "//a[xs:dateTime(end) - start > 'PT2H'][xs:date(day) = '2031-02-28'][(/r/open)][b * /r/@rate > 9]",
        "//a[name ge 'a' and name lt 'c']",
        "//a[b != ('x', 'x')][count(c) = total]",
        "//a[contains('de fr it', @country)]",
        "//a[contains(field[@name = 'title'], 'x')][count(b[c > 1]) > 2][b[c = 'x'][1]/d = 2]",
    ];
    for pattern in sound {
        assert_eq!(Bench::default().subscribe("s", pattern, "nodes")["warnings"], json!([]), "{pattern}");
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let table = [
        ("let $a := 1 return $a", "`let`"),
        ("//a ! name()", "`!`"),
        ("//a[. is ..]", "`is`"),
        ("//a[. << ..]", "`<<`"),
        ("//a[b => 1]", "`=>`"),
        ("1 instance of xs:integer", "`instance of`"),
        ("//a[b castable as xs:date]", "`castable as`"),
        ("//element()", "`element()`"),
        ("xs:yearMonthDuration('P1Y')", "xs:yearMonthDuration"),
        ("map{'a': 1}", "no maps"),
        ("doc('other')", "\"doc\""),
        ("tokenize(a, ',*')", "empty string"),
        ("replace(a, b, 'c')", "literals"),
        ("(1, 2)[a]", "is a value"),
        ("(1, 2)/a", "only nodes"),
        ("1 (: open", "never closed"),
    ];
    for (pattern, words) in table {
        let error = Bench::default().refusal(json!({"op": "subscribe", "id": "s", "pattern": pattern}));
        assert!(error.code() == Code::BadPattern && error.message().contains(words), "{pattern}: {error}");
    }
}

#[test]
fn sequences_count_against_the_limit_on_steps() {
    let doubled = (0..40).fold("'ab'".to_owned(), |text, _| format!("replace({text}, '.', '$0$0')"));
    let patterns = [
        "count(1 to 1000000000000)",
        "count(for $a in 1 to 900, $b in 1 to 900, $c in 1 to 900 return 1)",
        "(1 to 9000) = (10000 to 19000)",
        "string-length(string-join(1 to 9000, string-join(1 to 9000)))",
        &doubled,
    ];
    let mut bench = Bench::limited(|limits| limits.work_steps_max = 1_000_000);
    bench.put(XML);
    for pattern in patterns {
        assert_eq!(
            bench.refusal(json!({"op": "query", "doc": "d", "pattern": pattern})).code(),
            Code::TooLarge,
            "{pattern}"
        );
        assert_eq!(texts(&bench.subscribe("s", pattern, "match")["events"], "type"), ["failed"], "{pattern}");
    }
    let query =
        json!({"op": "query", "doc": "d", "pattern": vec!["$v"; 200].join("||"), "variables": {"v": "x".repeat(1000)}});
    assert_eq!(bench.refusal(query).code(), Code::TooLarge);
}
