//! Workers on one NATS server: set-up, rebalancing, trimming and bad input.

use async_nats::jetstream::{self, stream};
use serde_json::json;

use crate::harness::{Api, NatsServer, complaint, eventually, refusal, serve};
use crate::workload::{subscriptions, write};

/// Waits until the workers hold so many partitions, in ascending order.
pub async fn until_spread(api: &Api, expected: &[usize]) {
    let is_spread = async || {
        let reply: serde_json::Value = api.request("GET /v1/cluster").send().await.ok()?.json().await.ok()?;
        let mut counts: Vec<_> =
            reply["workers"].as_array()?.iter().map(|worker| worker["partitions"].as_array().unwrap().len()).collect();
        counts.sort_unstable();
        (counts == expected).then_some(())
    };
    eventually("the partitions are spread", is_spread).await;
}

async fn context(nats: &NatsServer) -> jetstream::Context {
    jetstream::new(async_nats::connect(&nats.url).await.unwrap())
}

#[tokio::test]
async fn partitions_follow_workers_that_join_and_leave() {
    let nats = NatsServer::start().await;
    let mut first = nats.worker(&["--partitions", "7"]).await;
    first
        .api
        .commands(
            subscriptions()
                .into_iter()
                .chain((0..30).flat_map(|doc| (0..3).map(move |serial| write(&format!("d{doc}"), serial)))),
        )
        .await;
    let queries = || (0..30).map(|doc| json!({"op": "query", "doc": format!("d{doc}"), "pattern": "//i"}));
    let before = first.api.commands(queries()).await;
    let others = [nats.worker(&[]).await, nats.worker(&[]).await];
    until_spread(&first.api, &[2, 2, 3]).await;
    first.process.signal("TERM");
    assert!(first.process.ended().await.success());
    assert_eq!(
        others[0].api.call("GET /v1/cluster", "").await["workers"].as_array().unwrap().len(),
        2,
        "its lease is not left to run out"
    );
    assert_eq!(others[1].api.commands(queries()).await, before);
    assert_eq!(
        others[0].api.commands([write("d1", 2)]).await[0]["version"],
        3,
        "a key is remembered through a handover"
    );
    until_spread(&others[0].api, &[3, 4]).await;
    assert!(!first.store().exists());
}

#[tokio::test]
async fn a_set_up_that_does_not_fit_is_refused_with_its_cause() {
    let (nats, folder) = (NatsServer::start().await, tempfile::tempdir().unwrap());
    let (context, _worker) = (context(&nats).await, nats.worker(&["--partitions", "2"]).await);
    let newer = stream::Config {
        name: "NEW_INPUT".into(),
        subjects: vec!["new._input.*".into()],
        metadata: [("twigwatch".into(), r#"{"format": 99}"#.into())].into(),
        ..Default::default()
    };
    context.create_stream(newer).await.unwrap();
    context.create_stream(stream::Config { name: "OTHER_EVENTS".into(), ..Default::default() }).await.unwrap();
    let plain = NatsServer::configured(tempfile::tempdir().unwrap(), "").await;
    let table = [
        (&nats, ["--partitions", "3"], "--partitions 2"),
        (&nats, ["--replicas", "3"], "needs a cluster"),
        (&nats, ["--depth-max", "5"], "--depth-max 10000"),
        (&nats, ["--prefix", "new"], "format version is 99"),
        (&nats, ["--prefix", "other"], "OTHER_EVENTS exists"),
        (&plain, ["--prefix", "twig"], "no JetStream"),
    ];
    for (nats, flags, words) in table {
        let said = complaint(serve(folder.path(), &flags).args(["--nats", &nats.url])).await;
        assert!(said.contains(words), "{said}");
    }
}

#[tokio::test]
async fn snapshots_trim_the_input_and_retention_trims_the_events() {
    let nats = NatsServer::start().await;
    let flags = [
        "--nats",
        &nats.url,
        "--partitions",
        "2",
        "--snapshot-after",
        "2KB",
        "--retain-bytes",
        "100KB",
        "--keys-max",
        "10",
    ];
    let mut worker = crate::harness::Server::start(&flags).await;
    worker.api.commands(subscriptions()).await;
    for serial in 0..590 {
        worker.api.commands([write("d", serial), json!({"op": "stats"})]).await;
    }
    let (xml, context) = (worker.api.xml("d").await, context(&nats).await);
    let state = async |name| context.get_stream(name).await.unwrap().cached_info().state.clone();
    let is_trimmed = async || {
        (state("TWIG_INPUT").await.messages < 100
            && state("TWIG_EVENTS").await.bytes < 150_000
            && state("OBJ_TWIG_STATE").await.bytes < 100_000)
            .then_some(())
    };
    eventually("the logs are trimmed", is_trimmed).await;
    assert_eq!(refusal(worker.api.request("GET /v1/events?after=0")).await, (410, "cursor_expired".into()));
    worker.restart(&flags).await;
    assert_eq!(
        (worker.api.xml("d").await, worker.api.call("GET /v1/stats", "").await["subscriptions"].clone()),
        (xml, json!(3))
    );
}

#[tokio::test]
async fn a_bad_message_does_not_stall_its_partition() {
    let nats = NatsServer::start().await;
    let mut worker = nats.worker(&["--partitions", "1"]).await;
    let context = context(&nats).await;
    for (header, body) in [
        ("X", &b"\xFF\x00"[..]),
        ("X", b"1 ! {\"op\": 7}\n2 ? []\n\n3"),
        ("Twig-Object", b""),
        ("Twig-Reply-To", b"1 ! {\"op\": \"stats\"}"),
    ] {
        let mut headers = async_nats::HeaderMap::new();
        headers.insert(header, "no such thing");
        context.publish_with_headers("twig._input.0", headers, body.into()).await.unwrap().await.unwrap();
    }
    assert_eq!(worker.api.call("PUT /v1/docs/d", "<a/>").await["version"], 1);
    worker.restart(&["--nats", &nats.url]).await;
    assert_eq!(worker.api.call("PUT /v1/docs/d", "<b/>").await["version"], 2);
}

#[tokio::test]
async fn a_takeover_in_the_middle_of_one_commands_events_publishes_each_once() {
    const SUBSCRIPTIONS: usize = 60_000;
    let nats = NatsServer::start().await;
    let mut worker = nats.worker(&["--partitions", "1"]).await;
    worker
        .api
        .commands((0..SUBSCRIPTIONS).map(|n| json!({"op": "subscribe", "id": format!("s{n}"), "pattern": "/a"})))
        .await;
    let mut early = worker.api.events("subscription=s0").await;
    tokio::spawn(worker.api.request("PUT /v1/docs/d").body("<a/>").send());
    early.next().await;
    worker.process.kill();
    let events = context(&nats).await.get_stream("TWIG_EVENTS").await.unwrap();
    let record: serde_json::Value =
        serde_json::from_slice(&events.get_last_raw_message_by_subject("twig._commit.0").await.unwrap().payload)
            .unwrap();
    assert!(record["published"].as_u64() > Some(0), "the kill came too late: {record}");
    worker.restart(&["--nats", &nats.url]).await;
    worker.api.call("PUT /v1/docs/last", "<a/>").await;
    let heard = worker.api.events("after=0").await.take(SUBSCRIPTIONS + 1).await;
    assert!(
        (0..SUBSCRIPTIONS).all(|n| heard[n].1["subscription"] == format!("s{n}"))
            && heard[SUBSCRIPTIONS].1["doc"] == "last"
    );
}
