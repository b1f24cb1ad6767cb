//! Why a pattern does not match: a table of cases, and the bounds on the answer.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::json;
use twigwatch::{Diagnosis, Edit, Engine, Limits, Patch, Put, Query, Status, Subscribe};

const ALERT: &str = "<alert xmlns='urn:cap' id='a1'><sender>met</sender><info><severity>Extreme</severity>\
    <headline>\n  Storm  ahead\n</headline><area><name>Coast</name></area></info></alert>";
const SHOP: &str = "<shop>\
    <item id='lamp'><price>24</price><tag>home</tag><tag>oak</tag><colour> red </colour><sale/></item>\
    <item id='desk'><price>90</price><tag>work</tag><colour>red</colour><photo/></item>\
    <item id='pen'><price>3.00</price><tag>work</tag><colour>Blue</colour></item></shop>";
const FEED: &str = "<feed xmlns='urn:feed' xmlns:dc='urn:not-dc' xmlns:l='http://www.w3.org/1999/xlink'>\
    <entry xml:lang='en' l:href='h'><dc:creator>Ann</dc:creator></entry></feed>";

/// Checks what holds of every diagnosis.
#[track_caller]
pub fn diagnose(subscribe: &Subscribe, xml: &str) -> Option<Diagnosis> {
    let mut engine = Engine::default();
    engine.tick(UNIX_EPOCH + Duration::from_secs(1_930_000_000)).unwrap();
    engine.subscribe(subscribe).unwrap();
    engine.put(&Put::new("d", xml)).unwrap();
    let report = engine.status(&Status::new("s", "d").limit(0)).unwrap();
    assert_eq!(report.diagnosis.is_none(), report.matched, "{} on {xml}", subscribe.pattern);
    let diagnosis = report.diagnosis?;
    assert!(diagnosis.found.len() <= 5 && diagnosis.message.len() < 2000, "{diagnosis:?}");
    if let Some(suggestion) = &diagnosis.suggestion {
        let mut query = Query::new("d", suggestion).limit(0);
        (query.namespaces, query.variables) = (subscribe.namespaces.clone(), subscribe.variables.clone());
        assert!(engine.query(&query).unwrap().matched, "{suggestion} for {} on {xml}", subscribe.pattern);
    }
    Some(diagnosis)
}

/// A case is `pattern => cause ; step ; found ; suggestion`.
#[track_caller]
fn check_with(prepare: impl Fn(Subscribe) -> Subscribe, xml: &str, cases: &[&str]) {
    let mut wrong = Vec::new();
    for case in cases {
        let (pattern, expected) = case.split_once(" => ").unwrap();
        let diagnosis = diagnose(&prepare(Subscribe::new("s", pattern)), xml).expect(pattern);
        let (cause, suggestion) = (json!(diagnosis.cause), diagnosis.suggestion.as_deref().unwrap_or("-"));
        let actual =
            format!("{} ; {} ; {} ; {suggestion}", cause.as_str().unwrap(), diagnosis.step, diagnosis.found.join(","));
        println!("{pattern}\n    {}", diagnosis.message);
        if actual != expected {
            wrong.push(format!("{pattern} => {actual}"));
        }
    }
    assert!(wrong.is_empty(), "these differ:\n{}", wrong.join("\n"));
}

#[track_caller]
fn check(xml: &str, cases: &[&str]) {
    check_with(|subscribe| subscribe, xml, cases);
}

#[test]
fn the_reply_names_the_first_step_that_fails_from_the_top() {
    let diagnosis = diagnose(&Subscribe::new("s", r#"/alert/inf[severity="Extreme"]"#), ALERT);
    let expected = json!({
        "cause": "name",
        "step": "inf",
        "message": "There is no `inf` directly in `/alert`. A similar name is `info`.",
        "found": ["info", "sender"],
        "suggestion": r#"/alert/info[severity="Extreme"]"#,
    });
    assert_eq!(json!(diagnosis), expected);
}

#[test]
fn names() {
    check(
        ALERT,
        &[
            "/alrt/info => name ; alrt ; alert ; /alert/info",
            "info[sevreity='Extreme'] => name ; sevreity ; severity,headline,area ; info[severity='Extreme']",
            "/alert/Info => case ; Info ; info ; /alert/info",
            "/alert/@ID => case ; @ID ; @id ; /alert/@id",
            "/alert/nothing => name ; nothing ; sender,info ; -",
            "/alert/details[area] => name ; details ; sender,info ; /alert/info[area]",
            "/alert/body/info/area => name ; body ; sender,info ; /alert/info/area",
            "/alert/@id/text() => name ; text() ;  ; /alert/@id",
            "//info[severity = Extreme] => name ; Extreme ;  ; //info[severity = \"Extreme\"]",
            "//name/ancestor::inof => name ; ancestor::inof ; info,alert,area ; //name/ancestor::info",
            "count(//aera) > 0 => name ; aera ; area,alert,sender,info,severity ; count(//area) > 0",
            "//nothing | //sendr => name ; sendr ; sender,alert,info,severity,headline ; //nothing | //sender",
            "(//aera)[1]/name => name ; aera ; area,alert,sender,info,severity ; (//area)[1]/name",
            "some $i in //info satisfies $i/aera => name ; aera ; area,severity,headline ; some $i in //info satisfies $i/area",
            "/alrt/inf[severity='extreme'] => name ; alrt ; alert ; /alert/info[severity=\"Extreme\"]",
        ],
    );
}

#[test]
fn places() {
    check(
        ALERT,
        &[
            "/alert/severity => place ; severity ; /alert/info/severity ; /alert//severity",
            "/info => place ; info ; /alert/info ; //info",
            "/alert[name = 'Coast'] => place ; name ; /alert/info/area/name ; /alert[.//name = 'Coast']",
            "/alert[id = 'a1'] => place ; id ; /alert/@id ; /alert[@id = 'a1']",
            "//info[@severity] => place ; @severity ; /alert/info/severity ; //info[severity]",
            "/alert/info/sender => place ; sender ; /alert/sender ; /alert/sender",
            "//info[sender] => place ; sender ; /alert/sender ; //info[../sender]",
            "//name/parent::info => place ; parent::info ; /alert/info ; //name/ancestor::info",
            "//info/following-sibling::sender => place ; following-sibling::sender ; /alert/sender ; //info/preceding-sibling::sender",
            "//area/text() => place ; text() ; /alert/info/area/name/text() ; //area//text()",
        ],
    );
    check(
        SHOP,
        &[
            "//tag[3] => place ; [3] ;  ; (//tag)[3]",
            "//item[4] => other ; [4] ;  ; -",
            "//item[price and position() > 3] => other ; [position() > 3] ;  ; -",
        ],
    );
}

#[test]
fn namespaces() {
    check(
        FEED,
        &[
            "//dc:creator => namespace ; dc:creator ; {urn:not-dc}creator ; //creator",
            "/atom:feed/atom:entry => namespace ; atom:feed ; {urn:feed}feed ; /feed/entry",
            "//entry[@lang='en'] => namespace ; @lang ; {http://www.w3.org/XML/1998/namespace}lang ; //entry[@xml:lang='en']",
            "//entry/@href => namespace ; @href ; {http://www.w3.org/1999/xlink}href ; //entry/@xlink:href",
            "//entry/dc:* => namespace ; dc:* ; {urn:not-dc}creator ; //entry/*",
        ],
    );
    check_with(
        |subscribe| subscribe.namespace("", "").namespace("f", "urn:feed"),
        FEED,
        &[
            "/feed => namespace ; feed ; {urn:feed}feed ; /f:feed",
            "//f:entry/creator => namespace ; creator ; {urn:not-dc}creator ; //f:entry/*:creator",
            "/f:feed/f:entyr => name ; f:entyr ; entry ; /f:feed/f:entry",
        ],
    );
    assert!(diagnose(&Subscribe::new("s", "//dc:creator"), FEED).unwrap().message.contains("`urn:not-dc`"));
}

#[test]
fn white_space_and_letter_case() {
    check(
        ALERT,
        &[
            "//info[headline='Storm ahead'] => whitespace ; headline = \"Storm ahead\" ; \n  Storm  ahead\n ; //info[normalize-space(headline)='Storm ahead']",
            "//info[starts-with(headline, 'Storm')] => whitespace ; starts-with(headline, \"Storm\") ; \n  Storm  ahead\n ; //info[starts-with(normalize-space(headline), 'Storm')]",
            "//severity = 'Extreme ' => whitespace ; //severity = \"Extreme \" ; Extreme ; //severity = \"Extreme\"",
            "//info['extreme' = severity] => case ; \"extreme\" = severity ; Extreme ; //info[\"Extreme\" = severity]",
            "//info[severity = ('severe', 'extreme')] => case ; severity = (\"severe\", \"extreme\") ; Extreme ; //info[lower-case(severity) = ('severe', 'extreme')]",
            "//name[contains(., 'coa')] => case ; contains(., \"coa\") ; Coast ; //name[contains(lower-case(.), 'coa')]",
            "//name[matches(., '^coa')] => case ; matches(., \"^coa\") ; Coast ; //name[matches(., \"(?i)^coa\")]",
            "//name[contains(., ' ')] => value ; contains(., \" \") ; Coast ; -",
        ],
    );
    check(
        "<r><a><b>x</b><b> y </b></a><a/><c>1\u{A0}kg</c><d>p, q</d></r>",
        &[
            "//a[b = 'y'] => whitespace ; b = \"y\" ;  y  ; //a[b/normalize-space(.) = 'y']",
            "//a[b = ''] => value ; b = \"\" ; x, y  ; -",
            "//c[. = '1 kg'] => whitespace ; . = \"1 kg\" ; 1\u{A0}kg ; //c[normalize-space(translate(., \"\u{A0}\u{2007}\u{202F}\", \"   \")) = '1 kg']",
            "//d[tokenize(., ',') = 'q'] => whitespace ; tokenize(., \",\") = \"q\" ;  q ; //d[(for $v0 in tokenize(., \",\") return normalize-space($v0)) = 'q']",
        ],
    );
}

#[test]
fn values() {
    check(
        SHOP,
        &[
            "//item[price > 100] => value ; price > 100 ; 90,24,3.00 ; -",
            "//item[colour = 'green'] => value ; colour = \"green\" ;  red ,red,Blue ; -",
            "//item[@id = 'lamb'] => value ; @id = \"lamb\" ; lamp,desk,pen ; //item[@id = \"lamp\"]",
            "//item[price = '3'] => value ; price = \"3\" ; 3.00 ; //item[price = 3]",
            "//item[contains(tag, 'oak')] => value ; contains(tag, \"oak\") ; oak ; //item[tag[contains(., \"oak\")]]",
            "count(//item) > 3 => value ; count(//item) > 3 ; 3 ; -",
            "//item[not(price > 1)] => value ; not(price > 1) ; 3.00,24,90 ; -",
            "//item[not(price)] => other ; not(price) ;  ; -",
            "//item[price > 100 or colour = 'blue'] => case ; colour = \"blue\" ; Blue ; //item[price > 100 or colour = \"Blue\"]",
            "false() => other ; false() ;  ; -",
        ],
    );
    check(
        "<r><a>1,5</a><b>12 EUR</b><c>$1,200.50</c><d>n/a</d><e>1 of 3</e></r>",
        &[
            "/r[a < 2] => value ; a < 2 ; 1,5 ; /r[number(translate(a, \",\", \".\")) < 2]",
            "/r[number(b) = 12] => value ; number(b) = 12 ; 12 EUR ; /r[number(translate(b, \" EUR\", \"\")) = 12]",
            "/r[c > 1000] => value ; c > 1000 ; $1,200.50 ; /r[number(translate(c, \"$,\", \"\")) > 1000]",
            "/r[d > 0] => value ; d > 0 ; n/a ; -",
            "/r[e > 10] => value ; e > 10 ; 1 of 3 ; -",
        ],
    );
}

#[test]
fn a_suggestion_keeps_the_meaning_of_a_value() {
    check(
        "<r><a>\u{2212}12 °C</a><b>(5.00)</b><c>1.5k</c><d>inactive</d><e>offline</e></r>",
        &[
            "/r[a > 10] => value ; a > 10 ; \u{2212}12 °C ; -",
            "/r[a < 0] => value ; a < 0 ; \u{2212}12 °C ; /r[number(translate(a, \"\u{2212} °C\", \"-\")) < 0]",
            "/r[b > 0] => value ; b > 0 ; (5.00) ; -",
            "/r[c < 10] => value ; c < 10 ; 1.5k ; -",
            "/r[d = \"active\"] => value ; d = \"active\" ; inactive ; -",
            "/r[e = \"online\"] => value ; e = \"online\" ; offline ; -",
        ],
    );
}

#[test]
fn a_value_is_found_next_to_where_it_was_sought() {
    check(
        "<r><e><link rel='x' href='u'/></e><p>a <b>b</b></p></r>",
        &[
            "//e[link = \"u\"] => place ; link = \"u\" ; link/@href ; //e[link/@href = \"u\"]",
            "//p[text() = \"a b\"] => place ; text() = \"a b\" ; . ; //p[. = \"a b\"]",
            "//e[/link] => place ; link ; /r/e/link ; //e[link]",
        ],
    );
}

#[test]
fn a_value_of_the_wrong_kind_is_said_to_be_so() {
    let message =
        |pattern| diagnose(&Subscribe::new("s", pattern), "<r><a>12 EUR</a><b>4.3.2031</b></r>").unwrap().message;
    assert!(message("/r[a > 100]").contains("not a number"));
    assert!(message("/r[b > '2031-01-01']").contains("not a date"));
}

#[test]
fn conditions_are_apart_only_if_each_holds_somewhere() {
    check(
        SHOP,
        &[
            "//item[sale][photo] => apart ; photo ;  ; -",
            "//item[sale]/photo => apart ; photo ;  ; -",
            "//item[@id = 'desk' and price < 10] => apart ; price < 10 ; 90 ; -",
            "//item[sale][photo][nothing] => name ; nothing ; price,tag,colour,sale,photo ; -",
            "//item[sale][colour = 'red'] => whitespace ; colour = \"red\" ;  red  ; //item[sale][normalize-space(colour) = 'red']",
        ],
    );
}

#[test]
fn a_suggestion_keeps_variables_and_the_clock() {
    check_with(
        |subscribe| subscribe.variable("title", "Storm ahead"),
        ALERT,
        &[
            "//info[headline = $title] => whitespace ; headline = \"Storm ahead\" ; \n  Storm  ahead\n ; //info[normalize-space(headline) = $title]",
            "//sendr[modified() <= current-dateTime()] => name ; sendr ; sender,alert,info,severity,headline ; //sender[modified() <= current-dateTime()]",
        ],
    );
}

#[test]
fn a_filter_that_leaves_the_document_out_is_not_the_patterns_fault() {
    let mut engine = Engine::default();
    engine.subscribe(&Subscribe::new("s", "//info").documents("other")).unwrap();
    engine.put(&Put::new("d", ALERT)).unwrap();
    let report = engine.status(&Status::new("s", "d")).unwrap();
    assert_eq!((report.filtered_out, report.diagnosis), (true, None));
}

#[test]
fn a_document_outside_the_filter_is_said_to_be_so_even_if_the_pattern_would_fail_on_it() {
    let limits = Limits::builder().work_steps_max(2000).build().unwrap();
    let mut engine = Engine::new(Default::default(), limits);
    engine.subscribe(&Subscribe::new("s", "//a[count(../a[count(../a) > 1]) > 1]").documents("other")).unwrap();
    engine.put(&Put::new("d", format!("<r>{}</r>", "<a/>".repeat(300)))).unwrap();
    let report = engine.status(&Status::new("s", "d")).unwrap();
    assert!(report.filtered_out && !report.failed && report.steps.is_empty());
}

#[test]
fn a_document_that_has_outgrown_the_limit_by_small_edits_still_has_a_status() {
    let group = format!("<g>{}</g>", "<a>1</a>".repeat(5));
    let mut engine = Engine::new(Default::default(), Limits::builder().work_steps_max(5000).build().unwrap());
    for (id, bound) in [("holds", 1), ("lacks", 1000)] {
        let pattern = format!("//g[count(for $x in a, $y in a, $z in a return $x + $y + $z) > {bound}]");
        engine.subscribe(&Subscribe::new(id, pattern)).unwrap();
    }
    engine.put(&Put::new("d", "<r/>")).unwrap();
    for _ in 0..4 {
        engine.patch(&Patch::new("d", [Edit::append("/r", &group)])).unwrap();
    }
    for (id, matched) in [("holds", true), ("lacks", false)] {
        let report = engine.status(&Status::new(id, "d")).unwrap();
        assert_eq!((report.matched, report.failed, report.steps.len()), (matched, false, 0), "{id}");
    }
}

#[test]
fn running_out_of_steps_is_no_error() {
    let mut causes = Vec::new();
    for steps in (0..3000).step_by(10) {
        let limits = Limits::builder().work_steps_max(steps).build().unwrap();
        let mut engine = Engine::new(Default::default(), limits);
        engine.subscribe(&Subscribe::new("s", "/a[b][b][b][b][b][b][b][b]/b[. = 'some text']")).unwrap();
        engine.put(&Put::new("d", "<a><b> Some text</b></a>")).unwrap();
        causes.push(json!(engine.status(&Status::new("s", "d")).unwrap())["diagnosis"]["cause"].clone());
    }
    causes.dedup();
    assert_eq!(causes, ["other", "whitespace"]);
}

#[test]
fn the_answer_is_small_for_any_document() {
    let (name, text) = ("n".repeat(5000), "é".repeat(5000));
    let wide: String = (0..300).map(|index| format!("<{name}{index}>{text}{index}</{name}{index}>")).collect();
    let deep = format!("{}<end/>{}", "<a>".repeat(9000), "</a>".repeat(9000));
    for (pattern, content) in [("/r/x", &wide), ("/r[* = 'x']", &wide), ("/r/end", &deep)] {
        let diagnosis = diagnose(&Subscribe::new("s", pattern), &format!("<r>{content}</r>")).unwrap();
        assert!(!diagnosis.found.is_empty() && json!(diagnosis).to_string().len() < 3000, "{pattern}");
    }
}
