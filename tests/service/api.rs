//! The HTTP API.

use serde_json::{Value, json};

use crate::harness::{Api, Events, Server, answer, edits, gzip, json_lines, refusal, summary, twigwatch};

/// Makes each function two tests: of one process with its store, and of a cluster.
macro_rules! suite {
    ($($name:ident)+) => {
        mod embedded {$(
            #[tokio::test]
            async fn $name() {
                super::$name(&super::Server::start(&["--shards", "3"]).await.api).await;
            }
        )+}

        mod cluster {$(
            #[tokio::test]
            async fn $name() {
                let nats = crate::harness::NatsServer::start().await;
                let workers = [nats.worker(&["--partitions", "4"]).await, nats.worker(&[]).await];
                super::$name(&workers[1].api).await;
            }
        )+}
    };
}

suite! {
    a_subscriber_hears_matched_then_unmatched
    refusals_have_their_code_and_change_nothing
    headers_make_writes_conditional_and_repeatable
    bodies_may_be_gzipped_or_in_another_charset
    commands_are_answered_line_by_line_in_order
    a_consumer_resumes_where_it_stopped
    lists_are_paged_and_counts_cover_all_documents
    matches_hold_exactly_at_their_cursor
    an_export_makes_the_same_state_again
    variables_and_sequences_travel_whole
    fields_identities_repairs_and_merges_travel_whole
}

async fn a_subscriber_hears_matched_then_unmatched(api: &Api) {
    api.call("GET /readyz", "").await;
    assert_eq!(api.call("PUT /v1/subscriptions/sold", json!({"pattern": "//lot[buyer]"})).await["tier"], "counted");
    api.call("PUT /v1/subscriptions/other", json!({"pattern": "//lot"})).await;
    let mut events = api.events("subscription=sold").await;
    assert_eq!(
        api.call("PUT /v1/docs/sale.1", "<sale><lot/></sale>").await,
        json!({"ok": true, "version": 1, "emitted": 1})
    );
    api.call("PATCH /v1/docs/sale.1", edits("insert", "//lot", Some("<buyer>b1</buyer>"))).await;
    assert_eq!(api.xml("sale.1").await, "<sale><lot><buyer>b1</buyer></lot></sale>");
    api.call("PATCH /v1/docs/sale.1", "<diff><remove sel='sale/lot/buyer'/></diff>").await;
    assert_eq!([events.heard().await, events.heard().await], ["matched sold sale.1 2", "unmatched sold sale.1 3"]);
    api.call("DELETE /v1/subscriptions/sold", "").await;
    assert_eq!(api.call("DELETE /v1/docs/sale.1", "").await, json!({"ok": true, "version": 4, "emitted": 1}));
}

async fn refusals_have_their_code_and_change_nothing(api: &Api) {
    api.call("PUT /v1/docs/d", "<a><b/><b/></a>").await;
    let table = [
        ("PUT /v1/docs/d", "<a>".into(), 400, "bad_xml"),
        ("PUT /v1/docs/no%20id", "<a/>".into(), 400, "bad_request"),
        ("PUT /v1/docs/d?dryrun=true", "<a/>".into(), 400, "bad_request"),
        ("PUT /v1/docs/d?if_version=7", "<a/>".into(), 409, "version_conflict"),
        ("PATCH /v1/docs/d", edits("delete", "//c", None).to_string(), 422, "no_target"),
        ("PATCH /v1/docs/d", edits("delete", "//b", None).to_string(), 422, "ambiguous_target"),
        ("PATCH /v1/docs/d", edits("delete", "/a", None).to_string(), 400, "bad_edit"),
        ("PATCH /v1/docs/d", r#"{"doc": "other", "edits": []}"#.into(), 400, "bad_request"),
        ("PUT /v1/subscriptions/s", r#"{"pattern": "//["}"#.into(), 400, "bad_pattern"),
        ("PUT /v1/subscriptions/s", r#"{"op": "stats"}"#.into(), 400, "bad_request"),
        ("GET /v1/subscriptions/s", String::new(), 404, "not_found"),
        ("GET /v1/docs/none", String::new(), 404, "not_found"),
        ("GET /v1/events?after=99999", String::new(), 410, "cursor_expired"),
        ("GET /v2", String::new(), 404, "not_found"),
        ("POST /v1/stats", String::new(), 405, "bad_request"),
    ];
    for (line, body, status, code) in table {
        assert_eq!(refusal(api.request(line).body(body)).await, (status, code.into()), "{line}");
    }
    assert_eq!(api.call("GET /v1/docs", "").await["documents"][0]["version"], 1);
}

async fn headers_make_writes_conditional_and_repeatable(api: &Api) {
    let put = |name, value| api.request("PUT /v1/docs/d").header(name, value).body("<a/>");
    assert_eq!(refusal(put("If-Match", "*")).await.0, 412);
    assert!(put("If-None-Match", "*").send().await.unwrap().headers()["etag"].as_bytes().starts_with(b"\"1-"));
    assert_eq!(refusal(put("If-None-Match", "*")).await, (412, "version_conflict".into()));
    assert_eq!(answer(put("If-Match", "\"1\"")).await.1["version"], 2);
    assert_eq!(refusal(put("If-Match", "\"1\"")).await.0, 412);
    for _ in 0..2 {
        assert_eq!(answer(put("Idempotency-Key", "k")).await.1["version"], 3);
    }
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "/b"})).await;
    assert_eq!(summary(&api.call("PUT /v1/docs/d?dry_run=true", "<b/>").await["events"][0]), "matched s d 4");
    assert_eq!(api.request("GET /v1/docs/d").header("If-None-Match", "\"3\"").send().await.unwrap().status(), 304);
    let mut events = api.events("after=0").await;
    api.call("PUT /v1/docs/passing?keep=false", "<b/>").await;
    assert_eq!(events.heard().await, "matched s passing 0");
}

async fn bodies_may_be_gzipped_or_in_another_charset(api: &Api) {
    let put = api
        .request("PUT /v1/docs/d")
        .header("Content-Type", "text/xml; charset=\"ISO-8859-1\"")
        .header("Content-Encoding", "gzip");
    answer(put.body(gzip(b"<a>\xE9</a>"))).await;
    let patch = format!("\u{FEFF}{}", edits("insert", "/a", Some("ü")));
    answer(api.request("PATCH /v1/docs/d").body(patch.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()))
        .await;
    let replies = api.request("POST /v1/commands").body(gzip(br#"{"op": "get", "doc": "d"}"#)).send().await.unwrap();
    assert_eq!(json_lines(&replies.text().await.unwrap())[0]["xml"], "<a>éü</a>");
}

async fn commands_are_answered_line_by_line_in_order(api: &Api) {
    let append = |n: usize| json!({"op": "patch", "doc": format!("d{}", n % 5), "edits": [{"edit": "insert", "at": "/a", "xml": "<b/>"}]});
    let puts = (0..5).map(|n| json!({"op": "put", "doc": format!("d{n}"), "xml": "<a/>"}));
    let rest = [
        json!({"op": "nonsense"}),
        json!({"op": "subscribe", "id": "s", "pattern": "//b"}),
        json!({"op": "query", "doc": "d0", "pattern": "count(//b)"}),
        json!({"op": "status", "id": "s", "doc": "d1", "limit": 1}),
        append(0),
    ];
    let replies = api.commands(puts.chain((0..5000).map(append)).chain(rest)).await;
    assert!((0..5005).all(|n| replies[n]["version"] == n / 5 + 1));
    assert_eq!(replies[5005]["error"]["code"], "bad_request");
    assert_eq!([&replies[5007]["value"], &replies[5008]["solutions"], &replies[5009]["version"]], [1000, 1000, 1002]);
}

async fn a_consumer_resumes_where_it_stopped(api: &Api) {
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a"})).await;
    for xml in ["<a/>", "<b/>", "<a/>"] {
        api.call("PUT /v1/docs/d", xml).await;
    }
    let mut replay = api.events("after=0").await;
    let all = [replay.next().await, replay.next().await, replay.next().await];
    assert!(all.is_sorted_by(|a, b| a.0 < b.0));
    assert_eq!(api.events(&format!("after={}", all[0].0)).await.next().await, all[1]);
    assert_eq!(
        Events::open(api.request("GET /v1/events?after=0").header("Last-Event-ID", all[1].0)).await.next().await,
        all[2]
    );
    let mut live = api.events("documents=e.*").await;
    api.call("PUT /v1/docs/d", "<b/>").await;
    api.call("PUT /v1/docs/e.1", "<a/>").await;
    assert_eq!(live.heard().await, "matched s e.1 1");
}

/// One field of every item of a list, read in pages of 7.
async fn walk(api: &Api, route: &str, list: &str, field: &str) -> Vec<Value> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let page = api.call(&format!("GET {route}limit=7{after}"), "").await;
        all.extend(page[list].as_array().unwrap().iter().map(|item| item[field].clone()));
        let Some(next) = page["next"].as_str() else { return all };
        after = format!("&after={next}");
    }
}

async fn lists_are_paged_and_counts_cover_all_documents(api: &Api) {
    let ids: Vec<_> = (10..40).map(|n| json!(format!("n{n}"))).collect();
    api.commands(ids.iter().map(|id| json!({"op": "put", "doc": id, "xml": "<a><b/></a>"}))).await;
    api.commands(ids.iter().map(|id| json!({"op": "subscribe", "id": id, "pattern": "//b"}))).await;
    assert_eq!(walk(api, "/v1/docs?", "documents", "doc").await, ids);
    assert_eq!(walk(api, "/v1/subscriptions?", "subscriptions", "id").await, ids);
    assert_eq!(walk(api, "/v1/subscriptions?search=n2&", "subscriptions", "id").await, ids[10..20]);
    assert_eq!(walk(api, "/v1/subscriptions/n10/matches?", "matches", "doc").await, ids);
    let subscription = api.call("GET /v1/subscriptions/n10", "").await;
    assert_eq!(
        [&subscription["pattern"], &subscription["matching"], &subscription["emitted"]],
        [&json!("//b"), &json!(30), &json!(30)]
    );
    let stats = api.call("GET /v1/stats", "").await;
    assert_eq!(["documents", "subscriptions", "matching", "nodes"].map(|name| &stats[name]), [30, 30, 900, 90]);
}

async fn matches_hold_exactly_at_their_cursor(api: &Api) {
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "/on"})).await;
    let flips = (0..4000).map(|n| json!({"op": "put", "doc": format!("d{}", n % 20), "xml": if n / 20 % 2 == 0 { "<on/>" } else { "<off/>" }}));
    let pages = async {
        let mut pages = Vec::new();
        for _ in 0..10 {
            pages.push(api.call("GET /v1/subscriptions/s/matches", "").await);
        }
        pages
    };
    let (_, pages) = tokio::join!(api.commands(flips), pages);
    let history = api.events("after=0").await.take(4000).await;
    for page in pages {
        let mut expected = std::collections::BTreeSet::new();
        for (_, event) in history.iter().take_while(|(id, _)| Some(*id) <= page["cursor"].as_u64()) {
            let doc = event["doc"].as_str().unwrap();
            assert!(if event["type"] == "matched" { expected.insert(doc) } else { expected.remove(doc) });
        }
        assert!(
            page["matches"].as_array().unwrap().iter().map(|item| item["doc"].as_str().unwrap()).eq(expected),
            "{page}"
        );
    }
}

async fn an_export_makes_the_same_state_again(api: &Api) {
    let subscribe = |n| json!({"op": "subscribe", "id": format!("s{n}"), "pattern": "//p:a[@n = $n or @m = $all]", "variables": {"n": n, "all": ["x", true]}, "namespaces": {"p": "u"}, "notify": "nodes", "owner": "team"});
    api.commands((0..1100).map(subscribe).chain(
        (0..1100).map(|n| json!({"op": "put", "doc": format!("d{n}"), "xml": format!("<a xmlns='u' n='{n}'>é\n</a>")})),
    ))
    .await;
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str]| {
        let output = twigwatch().current_dir(folder.path()).args(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    run(&["export", "--url", &api.url, "backup.jsonl"]);
    run(&["import", "--data", "copy", "backup.jsonl"]);
    let exported = run(&["export", "--data", "copy"]);
    assert_eq!(
        (exported.lines().count(), &exported),
        (2200, &std::fs::read_to_string(folder.path().join("backup.jsonl")).unwrap())
    );
    api.commands((0..1100).flat_map(|n| {
        [json!({"op": "unsubscribe", "id": format!("s{n}")}), json!({"op": "remove", "doc": format!("d{n}")})]
    }))
    .await;
    run(&["import", "--url", &api.url, "backup.jsonl"]);
    assert_eq!(api.call("GET /v1/stats", "").await["matching"], 1100);
    assert_eq!(api.call("GET /v1/subscriptions/s7", "").await["owner"], "team");
}

async fn variables_and_sequences_travel_whole(api: &Api) {
    let variables = json!({"name": "O'Neill \"x\"", "price": 0.1 + 0.2});
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "//pub[@name = $name][. = $price]", "variables": variables}))
        .await;
    assert_eq!(api.call("GET /v1/subscriptions/s", "").await["variables"], variables);
    api.call("PUT /v1/docs/d", r#"<r><pub name="O'Neill &quot;x&quot;">1</pub></r>"#).await;
    let edit = json!({"edit": "set", "at": "pub[@name = $name]", "value": "0.30000000000000004"});
    assert_eq!(api.call("PATCH /v1/docs/d", json!({"edits": [edit], "variables": variables})).await["emitted"], 1);
    let pattern = "($list, $text, number(//pub), 0 div 0)";
    let arguments = ["query", "d", pattern, "--url", &api.url, "--var", "list=[1, true]", "--var", "text=a=b"];
    let reply = &json_lines(&String::from_utf8(twigwatch().args(arguments).output().unwrap().stdout).unwrap())[0];
    assert_eq!(reply["values"], json!([1, true, "a=b", 0.1 + 0.2, "NaN"]));
}

async fn fields_identities_repairs_and_merges_travel_whole(api: &Api) {
    let fields = json!({"title": "t", "price": "@p * 0.1", "none": "x"});
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "//i", "notify": "nodes", "fields": fields})).await;
    assert_eq!(api.call("GET /v1/subscriptions/s", "").await["fields"], fields);
    let mut events = api.events("").await;
    api.call("PUT /v1/docs/d", "<r><i id='1' k='a' p='3'><t>tea</t></i></r>").await;
    let first = json!({"title": "tea", "price": 3.0 * 0.1, "none": null});
    assert_eq!(events.next().await.1["entered"][0]["fields"], first);

    let faulty = &b"<r><i id='2' k='a' p='3'><t>caf\xE9 & tea</t></i></r>"[..];
    let (status, strict) = answer(api.request("PUT /v1/docs/d").body(faulty)).await;
    assert!(status == 400 && strict["error"]["message"].as_str().unwrap().contains("`lenient`"), "{strict}");
    let response = api.request("PUT /v1/docs/d?identify.i=%40k&lenient=true").body(faulty).send().await.unwrap();
    assert!(response.headers()["etag"].as_bytes().starts_with(b"\"2-"));
    assert_eq!(response.json::<Value>().await.unwrap()["warnings"].as_array().unwrap().len(), 2);
    let updated = events.next().await.1["updated"][0].take();
    assert_eq!((&updated["before"], &updated["fields"]["title"]), (&first, &json!("café & tea")));

    api.call("PATCH /v1/docs/d?merge=true&identify.i=@k", "<r><i k='a' p='10'/></r>").await;
    api.call("PATCH /v1/docs/d", json!({"merge": "<r><i k='b'/></r>", "identify": {"i": "@k"}})).await;
    assert_eq!(api.xml("d").await, r#"<r><i id="2" k="a" p="10"><t>café &amp; tea</t></i><i k="b"/></r>"#);
    assert_eq!(api.call("GET /v1/subscriptions/s/matches", "").await["matches"][0]["entered"][0]["fields"]["price"], 1);
    for line in
        ["PUT /v1/docs/d?merge=true", "PUT /v1/docs/d?identify.i=a&identify.i=b", "PATCH /v1/docs/d?lenient=true"]
    {
        assert_eq!(refusal(api.request(line).body("<r/>")).await, (400, "bad_request".into()), "{line}");
    }
}
