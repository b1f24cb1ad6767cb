//! Small requests are answered while a slow one runs. How soon is measured in the benchmark `neighbours`; here they
//! only have to overtake it.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::backends::{Backend, list_of, on_both_backends};
use crate::harness::{Api, PATIENCE, Process, Server, answer, eventually, gzip, serve};

on_both_backends! {
    small_requests_overtake_a_slow_subscription_and_a_scrape
    small_requests_overtake_slow_work_on_one_document
    a_stream_keeps_its_order_around_slow_commands
    writes_during_a_slow_subscription_are_each_told_once
    a_subscription_that_a_crash_cuts_short_is_told_in_full
}

/// On a list of 200 KB, it takes all the steps that there are.
const JOIN: &str = "//i[count(following::i[v = preceding::v]) < 0]";
const OVERTAKERS: usize = 3;

async fn fill(api: &Api, documents: usize, bytes: usize) {
    let put = |n| json!({"op": "put", "doc": format!("slow.d{n}"), "xml": list_of(bytes, n)});
    assert!(api.commands((0..documents).map(put)).await.iter().all(|reply| reply["ok"] == true));
}

/// Runs the work, during which several rounds of small requests must begin and end.
async fn overtaken<T>(api: &Api, work: impl Future<Output = T>) -> T {
    let mut rounds = 0;
    let small = async {
        // The first rounds may come before the work has reached the engine.
        tokio::time::sleep(std::time::Duration::from_millis(150)).await;
        loop {
            let xml = format!("<a>{rounds}</a>");
            let put = api.request("PUT /v1/docs/other").body(gzip(xml.as_bytes()));
            assert_eq!(answer(put).await.0, 200);
            assert_eq!(api.xml("other").await, xml);
            assert_eq!(api.request("GET /metrics").send().await.unwrap().status(), 200);
            rounds += 1;
        }
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        () = small => unreachable!(),
    };
    assert!(rounds >= OVERTAKERS, "{rounds} rounds");
    outcome
}

async fn small_requests_overtake_a_slow_subscription_and_a_scrape(backend: &Backend) {
    let service = backend.start(&[]).await;
    let api = service.api();
    fill(&api, 8, 200_000).await;
    overtaken(&api, api.call("PUT /v1/subscriptions/join", json!({"pattern": JOIN}))).await;
    assert_eq!(api.call("GET /v1/subscriptions/join", "").await["emitted"], 8);
}

async fn small_requests_overtake_slow_work_on_one_document(backend: &Backend) {
    let service = backend.start(&["--work-steps-max", "60000000"]).await;
    let (api, xml) = (service.api(), list_of(200_000, 0));
    fill(&api, 1, 200_000).await;
    let query = json!({"op": "query", "doc": "slow.d0", "pattern": JOIN});
    assert_eq!(overtaken(&api, api.commands([query])).await[0]["error"]["code"], "too_large");
    let trial = || api.call("POST /v1/playground", json!({"pattern": JOIN, "xml": xml}));
    overtaken(&api, futures_util::future::select_all((0..4).map(|_| Box::pin(trial())))).await;
    api.call("PUT /v1/subscriptions/join", json!({"pattern": JOIN, "documents": "late.>"})).await;
    assert_eq!(overtaken(&api, api.call("PUT /v1/docs/late.d", &xml)).await["emitted"], 1);
}

async fn a_stream_keeps_its_order_around_slow_commands(backend: &Backend) {
    let service = backend.start(&[]).await;
    let api = service.api();
    fill(&api, 3, 200_000).await;
    let commands = [
        json!({"op": "subscribe", "id": "s", "pattern": format!("/a or {JOIN}")}),
        json!({"op": "put", "doc": "quick", "xml": "<a/>"}),
        json!({"op": "put", "doc": "large", "xml": format!("<a>{}</a>", "x".repeat(3_000_000))}),
        json!({"op": "patch", "doc": "large", "edits": [{"edit": "set", "at": "/a", "value": "y"}]}),
        json!({"op": "unsubscribe", "id": "s"}),
        json!({"op": "remove", "doc": "quick"}),
        json!({"op": "get", "doc": "large"}),
        json!({"op": "stats"}),
    ];
    let replies = api.commands(commands).await;
    assert_eq!([1, 2, 5].map(|line| replies[line]["emitted"].clone()), [1, 1, 0]);
    assert_eq!((&replies[6]["xml"], &replies[7]["documents"]), (&json!("<a>y</a>"), &json!(4)));
}

/// It is slow on each document, but within the limit, and selects the items with a `new`.
fn slow_selection() -> Value {
    json!({"pattern": "//i[count(following::i/v) >= 0 and new]", "notify": "nodes", "documents": "slow.>"})
}

/// What the events of the subscription `s` add up to must be what queries find.
async fn check_told_in_full(api: &Api, documents: usize) {
    let mut known = BTreeMap::<String, BTreeSet<u64>>::new();
    for (_, event) in api.all_events().await.into_iter().filter(|(_, event)| event["subscription"] == "s") {
        let nodes = known.entry(event["doc"].as_str().unwrap().into()).or_default();
        let ids = |list: &str| {
            event[list].as_array().into_iter().flatten().map(|it| it["node"].as_u64().unwrap()).collect::<Vec<_>>()
        };
        assert_eq!(event["type"] == "matched", nodes.is_empty(), "{event}");
        assert!(
            ids("left").iter().all(|id| nodes.remove(id)) && ids("entered").into_iter().all(|id| nodes.insert(id)),
            "{event}"
        );
    }
    for doc in (0..documents).map(|n| format!("slow.d{n}")) {
        let found = api.commands([json!({"op": "query", "doc": doc, "pattern": "//i[new]"})]).await.remove(0);
        let found: BTreeSet<_> =
            found["nodes"].as_array().unwrap().iter().map(|it| it["node"].as_u64().unwrap()).collect();
        assert_eq!(known.remove(&doc).unwrap_or_default(), found, "{doc}");
    }
}

async fn mark_as_new(api: &Api, doc: usize, item: usize) {
    let edits = json!({"edits": [{"edit": "insert", "at": format!("/r/i[{item}]"), "xml": "<new/>"}]});
    api.call(&format!("PATCH /v1/docs/slow.d{doc}"), edits).await;
}

async fn writes_during_a_slow_subscription_are_each_told_once(backend: &Backend) {
    let mut service = backend.start(&["--snapshot-after", "20KB"]).await;
    let (api, mut rng) = (service.api(), fastrand::Rng::with_seed(1));
    fill(&api, 30, 40_000).await;
    join_all((0..30).map(|doc| mark_as_new(&api, doc, 1))).await;
    let writing = async {
        for _ in 0..150 {
            mark_as_new(&api, rng.usize(..30), rng.usize(1..200)).await;
        }
    };
    tokio::join!(api.call("PUT /v1/subscriptions/s", slow_selection()), writing);
    check_told_in_full(&api, 30).await;
    service.restart().await;
    check_told_in_full(&service.api(), 30).await;
}

async fn a_subscription_that_a_crash_cuts_short_is_told_in_full(backend: &Backend) {
    const DOCUMENTS: usize = 60;
    let mut service = backend.start(&[]).await;
    let api = service.api();
    let put = |n| json!({"op": "put", "doc": format!("slow.d{n}"), "xml": format!("<r><i><new/>{}</i></r>", "x".repeat(500_000))});
    api.commands((0..DOCUMENTS).map(put)).await;
    let (mut events, subscribe) =
        (api.events("").await, json!({"pattern": "//i[new]", "notify": "nodes", "include_xml": true}));
    tokio::select! {
        _ = events.next() => {}
        _ = api.request("PUT /v1/subscriptions/s").body(subscribe.to_string()).send() => {}
    }
    service.restart().await;
    service.api().call("PUT /v1/subscriptions/s", subscribe).await;
    check_told_in_full(&service.api(), DOCUMENTS).await;
}

async fn with_open_files(limit: &str) -> (Process, Api, tempfile::TempDir) {
    let (folder, mut limited) = (tempfile::tempdir().unwrap(), std::process::Command::new("prlimit"));
    let service = serve(folder.path(), &["--memory-max", "300MB"]);
    limited.arg(format!("--nofile={limit}")).arg(service.get_program()).args(service.get_args());
    let mut process = Process::spawn(limited.current_dir(&folder).env("TWIGWATCH_LISTEN", "127.0.0.1:0"));
    let api = Api::new(process.logged("listening on ").await);
    (process, api, folder)
}

/// Each one's status, and its socket.
async fn connect_all(api: &Api, count: usize, path: &str) -> Vec<(String, TcpStream)> {
    let mut opened = Vec::new();
    for _ in 0..count {
        let (mut socket, mut start) =
            (TcpStream::connect(api.url.trim_start_matches("http://")).await.unwrap(), [0; 12]);
        socket.write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).await.unwrap();
        tokio::time::timeout(PATIENCE, socket.read_exact(&mut start)).await.unwrap().unwrap();
        opened.push((String::from_utf8_lossy(&start[9..]).into(), socket));
    }
    opened
}

#[tokio::test]
async fn streams_and_idle_connections_leave_room_for_requests() {
    let (_process, api, _folder) = with_open_files("256:256").await;
    let streams = connect_all(&api, 262, "/v1/events").await;
    assert_eq!(streams.iter().map(|(status, _)| &**status).collect::<BTreeSet<_>>(), ["200", "429"].into());
    let _idle = connect_all(&api, 30, "/healthz").await;
    api.call("PUT /v1/docs/d", "<a/>").await;
    drop(streams);
    eventually("a stream has room", async || (connect_all(&api, 1, "/v1/events").await[0].0 == "200").then_some(()))
        .await;
}

#[tokio::test]
async fn a_low_soft_limit_on_open_files_is_raised() {
    let (_process, api, _folder) = with_open_files("128:1024").await;
    assert!(connect_all(&api, 200, "/v1/events").await.iter().all(|(status, _)| status == "200"));
}

#[tokio::test]
async fn a_snapshot_misses_none_of_the_writes_around_it() {
    let mut server = Server::start(&["--snapshot-after", "1", "--memory-max", "600MB"]).await;
    let api = server.api.clone();
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "//i[new]", "notify": "nodes"})).await;
    let writing = async |doc| {
        api.call(&format!("PUT /v1/docs/slow.d{doc}"), list_of(1_500_000, doc)).await;
        for item in 1..40 {
            mark_as_new(&api, doc, item).await;
        }
    };
    join_all((0..12).map(writing)).await;
    server.process.logged("wrote a snapshot").await;
    server.restart(&[]).await;
    assert_eq!(server.process.logged("changed_answers=").await, "0");
    check_told_in_full(&server.api, 12).await;
}
