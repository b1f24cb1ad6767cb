//! What once took any amount of memory, under a cap. Each service's peak is checked when it is dropped.

use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt};
use serde_json::json;

use crate::backends::{Backend, list_of, on_both_backends};
use crate::harness::{Api, Server, answer, complaint, edits, eventually, gzip, serve};

on_both_backends! {
    a_stream_of_large_reads_waits_for_its_reader
    many_large_reads_that_nobody_takes_are_bounded
    a_subscription_to_all_of_many_documents_is_told_one_at_a_time
    near_the_maximum_growth_is_refused_and_the_rest_goes_on
    a_request_that_could_not_fit_is_refused_by_name
    the_events_of_one_write_are_bounded_together
}

async fn a_stream_of_large_reads_waits_for_its_reader(backend: &Backend) {
    let service = backend.start_within(200_000_000, &[]).await;
    let (api, xml) = (service.api(), list_of(3_000_000, 0));
    api.call("PUT /v1/docs/large", &xml).await;
    let lines = "{\"op\": \"get\", \"doc\": \"large\"}\n".repeat(90);
    let response = api.request("POST /v1/commands").body(lines).send().await.unwrap();
    for round in 0..200 {
        api.call("PUT /v1/docs/small", format!("<a>{round}</a>")).await;
    }
    let (mut pieces, mut bytes, mut lines) = (response.bytes_stream(), 0, 0);
    while let Some(piece) = pieces.try_next().await.unwrap() {
        (bytes, lines) = (bytes + piece.len(), lines + memchr::memchr_iter(b'\n', &piece).count());
    }
    assert!(lines == 90 && bytes > 90 * xml.len(), "{lines} lines, {bytes} bytes");
}

async fn many_large_reads_that_nobody_takes_are_bounded(backend: &Backend) {
    let service = backend.start_within(300_000_000, &[]).await;
    let (api, xml) = (service.api(), format!("<a>{}</a>", "x".repeat(12_000_000)));
    api.call("PUT /v1/docs/large", &xml).await;
    api.call("PUT /v1/docs/small", "<a/>").await;
    let responses = join_all((0..40).map(async |_| api.request("GET /v1/docs/large").send().await.unwrap())).await;
    assert_eq!(api.xml("small").await, "<a/>");
    let (served, refused): (Vec<_>, Vec<_>) = responses.into_iter().partition(|response| response.status() == 200);
    assert!(!served.is_empty() && !refused.is_empty() && refused.iter().all(|response| response.status() == 429));
    for response in served {
        assert!(response.text().await.unwrap() == xml);
    }
    assert!(api.xml("large").await == xml);
}

async fn a_subscription_to_all_of_many_documents_is_told_one_at_a_time(backend: &Backend) {
    const DOCUMENTS: usize = 100;
    let service = backend.start_within(260_000_000, &["--retain-bytes", "1GB", "--snapshot-after", "1GB"]).await;
    let api = service.api();
    // Each of the eight levels repeats the text in its event: 320 MB in all.
    let xml = format!("{}{}{}", "<a>".repeat(8), "x".repeat(400_000), "</a>".repeat(8));
    api.commands((0..DOCUMENTS).map(|n| json!({"op": "put", "doc": format!("d{n}"), "xml": xml}))).await;
    api.call("PUT /v1/subscriptions/all", json!({"pattern": "//*", "notify": "nodes", "include_xml": true})).await;
    let subscription = api.call("GET /v1/subscriptions/all", "").await;
    assert_eq!([&subscription["matching"], &subscription["emitted"]], [DOCUMENTS; 2]);
    let mut after = "a".to_owned();
    for doc in ["d0", "d1", "d10"] {
        let page = api.call(&format!("GET /v1/subscriptions/all/matches?after={after}"), "").await;
        assert!(page["matches"][0]["doc"] == doc && page["matches"][0]["entered"][0]["xml"] == xml);
        after = page["next"].as_str().unwrap().into();
    }
    assert!(api.events("after=0").await.next().await.1["entered"][0]["xml"] == xml);
}

async fn near_the_maximum_growth_is_refused_and_the_rest_goes_on(backend: &Backend) {
    let partitions: &[&str] = if backend.0.is_some() { &["--partitions", "16"] } else { &[] };
    let mut service = backend.start_within(220_000_000, partitions).await;
    let put = |api: Api, number| async move {
        answer(api.request(&format!("PUT /v1/docs/d{number}")).body(list_of(500_000, number))).await.1
    };
    service.api().call("PUT /v1/docs/small", "<a><b>12345</b></a>").await;
    let (mut stored, mut refusals) = (0, 0);
    // What a snapshot takes for a moment can cause a refusal too, so it takes several in a row.
    while refusals < 20 {
        let reply = put(service.api(), stored).await;
        (stored, refusals) = if reply["ok"] == true { (stored + 1, 0) } else { (stored, refusals + 1) };
        assert!(reply["ok"] == true || reply["error"]["message"].as_str().unwrap().contains("memory_max"), "{reply}");
        assert!(stored < 500);
    }
    assert!(stored > 30, "{stored}");
    for _ in 0..2 {
        let api = service.api();
        assert!(api.xml("d0").await == list_of(500_000, 0));
        api.call("PATCH /v1/docs/small", json!({"edits": [{"edit": "set", "at": "/a/b", "value": "54321"}]})).await;
        api.call("PATCH /v1/docs/d1", edits("delete", "/r/i[1]", None)).await;
        service.restart().await;
    }
    for number in 1..stored / 2 {
        service.api().call(&format!("DELETE /v1/docs/d{number}"), "").await;
    }
    eventually("there is room again", async || (put(service.api(), stored).await["ok"] == true).then_some(())).await;
}

async fn a_request_that_could_not_fit_is_refused_by_name(backend: &Backend) {
    let service = backend.start_within(150_000_000, &[]).await;
    let api = service.api();
    let (tags, bomb) = (format!("<r>{}</r>", "<a/>".repeat(3_000_000)), gzip(&vec![b' '; 1 << 20]).repeat(200));
    for (line, body) in
        [("PUT /v1/docs/d", tags.into_bytes()), ("PUT /v1/docs/d", bomb.clone()), ("POST /v1/commands", bomb)]
    {
        let reply = answer(api.request(line).body(body)).await.1;
        assert!(reply["error"]["message"].as_str().is_some_and(|it| it.contains("memory_max")), "{line}: {reply}");
    }
    api.call("PUT /v1/docs/d", "<a/>").await;
}

async fn the_events_of_one_write_are_bounded_together(backend: &Backend) {
    let service = backend.start_within(300_000_000, &[]).await;
    let api = service.api();
    let subscribe =
        |n| json!({"op": "subscribe", "id": format!("s{n}"), "pattern": "/a", "notify": "nodes", "include_xml": true});
    api.commands((0..1000).map(subscribe)).await;
    let (mut first, mut last) = (api.events("subscription=s0").await, api.events("subscription=s999").await);
    assert_eq!(api.call("PUT /v1/docs/d", format!("<a>{}</a>", "x".repeat(500_000))).await["emitted"], 1000);
    assert!(first.next().await.1["entered"][0]["xml"].is_string());
    assert_eq!(last.next().await.1["truncated"], true);
}

#[tokio::test]
async fn a_subscription_that_would_not_fit_is_taken_back() {
    let service = Backend(None).start_within(200_000_000, &[]).await;
    let (api, xml) = (service.api(), format!("<r>{}</r>", "<a><b/></a>".repeat(10_000)));
    let puts = futures_util::stream::iter(0..150).then(async |n| api.call(&format!("PUT /v1/docs/d{n}"), &xml).await);
    puts.count().await;
    let everything = json!({"pattern": "//*[*]/*", "notify": "nodes"});
    let (status, reply) = answer(api.request("PUT /v1/subscriptions/all").body(everything.to_string())).await;
    assert!(status == 413 && reply["error"]["message"].as_str().unwrap().contains("memory_max"), "{reply}");
    let stats = api.call("GET /v1/stats", "").await;
    assert_eq!([&stats["subscriptions"], &stats["probes"], &stats["events"]], [0; 3]);
}

#[tokio::test]
async fn huge_pages_are_for_a_service_that_has_grown_and_has_room() {
    let may_have_them =
        |process: u32| std::fs::read_to_string(format!("/proc/{process}/status")).unwrap().contains("THP_enabled:\t1");
    for (max, has_room) in [("1GB", false), ("8GB", true)] {
        let server = Server::start(&["--memory-max", max]).await;
        for number in 0..6 {
            server.api.call(&format!("PUT /v1/docs/d{number}"), format!("<a>{}</a>", "x".repeat(8_000_000))).await;
        }
        assert_eq!(may_have_them(server.process.child.id()), has_room && may_have_them(std::process::id()), "{max}");
    }
}

#[tokio::test]
async fn a_store_that_does_not_fit_says_so_at_the_start() {
    let mut server = Server::start(&[]).await;
    for number in 0..10 {
        server.api.call(&format!("PUT /v1/docs/d{number}"), format!("<a>{}</a>", "x".repeat(8_000_000))).await;
    }
    server.process.stop().await;
    let said = complaint(&mut serve(server.folder.path(), &["--memory-max", "64MB"])).await;
    assert!(said.contains("does not fit") && said.contains("--memory-max") && !said.contains("damaged"), "{said}");
    server.restart(&["--memory-max", "150MB"]).await;
    assert_eq!(server.api.call("GET /v1/stats", "").await["documents"], 10);
}
