//! What an operator can do to a cluster's streams: purge them, delete them, and let them fill the server.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::harness::{Api, Events, NatsServer, Server, answer, complaint, eventually, refusal, serve, summary};

const IN_SNAPSHOTS: usize = 40;
const DOCUMENTS: usize = 50;

#[derive(Clone, Copy, Debug)]
enum Harm {
    Purge,
    Delete,
}

/// Two partitions, each with a snapshot and a log.
struct Filled {
    nats: NatsServer,
    worker: Server,
}

impl Filled {
    async fn start() -> Self {
        let nats = NatsServer::start().await;
        let put = |n| json!({"op": "put", "doc": format!("d{n}"), "xml": format!("<a>{n}</a>")});
        let mut first = nats.worker(&["--partitions", "2"]).await;
        first.api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a"})).await;
        first.api.commands((0..IN_SNAPSHOTS).map(put)).await;
        first.process.stop().await;
        let worker = nats.worker(&[]).await;
        worker.api.commands((IN_SNAPSHOTS..DOCUMENTS).map(put)).await;
        Self { nats, worker }
    }

    async fn harm(&self, harm: Harm, stream: &str) {
        let context = self.nats.context().await;
        match harm {
            Harm::Purge => drop(context.get_stream(stream).await.unwrap().purge().await.unwrap()),
            Harm::Delete => drop(context.delete_stream(stream).await.unwrap()),
        }
    }

    async fn restart(&mut self, flags: &[&str]) {
        self.worker.restart(&[&["--nats", &self.nats.url], flags].concat()).await;
    }

    async fn messages_in(&self, stream: &str) -> u64 {
        self.nats.context().await.get_stream(stream).await.unwrap().cached_info().state.messages
    }

    async fn stats(&self) -> Value {
        let ask = async || Some(answer(self.worker.api.request("GET /v1/stats")).await.1).filter(|it| it["ok"] == true);
        eventually("all partitions answer", ask).await
    }

    async fn check_whole(&self) {
        let stats = self.stats().await;
        assert_eq!([&stats["documents"], &stats["matching"]], [DOCUMENTS; 2]);
        assert_eq!(self.worker.api.xml("d7").await, "<a>7</a>");
    }
}

/// Runs the check for each stream and each harm, at once.
async fn for_each_harm(streams: &[&str], check: impl AsyncFn(Filled, Harm, &str)) {
    let cases = streams.iter().flat_map(|stream| [Harm::Purge, Harm::Delete].map(|harm| (harm, stream)));
    join_all(cases.map(async |(harm, stream)| check(Filled::start().await, harm, stream).await)).await;
}

/// Returns the id of the last event.
async fn check_events_flow(api: &Api) -> u64 {
    let (mut events, mut last) = (api.events("").await, 0);
    for (xml, kind) in [("<b/>", "unmatched"), ("<a/>", "matched")] {
        // These are in different partitions.
        for doc in ["d1", "d4"] {
            let version = api.call(&format!("PUT /v1/docs/{doc}"), xml).await["version"].take();
            let (id, event) = events.next().await;
            assert_eq!(summary(&event), format!("{kind} s {doc} {version}"));
            last = id;
        }
    }
    last
}

#[tokio::test]
async fn losing_the_events_or_the_input_costs_no_data() {
    for_each_harm(&["TWIG_EVENTS", "TWIG_INPUT"], async |mut filled, harm, stream| {
        for is_running in [true, false] {
            let cursor = check_events_flow(&filled.worker.api).await - 1;
            if !is_running {
                filled.worker.process.kill();
            }
            filled.harm(harm, stream).await;
            if !is_running {
                filled.restart(&[]).await;
            }
            filled.check_whole().await;
            eventually("the stream is there", async || filled.nats.context().await.get_stream(stream).await.ok()).await;
            assert!(check_events_flow(&filled.worker.api).await > cursor + 1, "{harm:?} {stream}: ids rise");
            let resumed = filled.worker.api.request(&format!("GET /v1/events?after={cursor}")).send().await.unwrap();
            assert_eq!(resumed.status() == 410, stream == "TWIG_EVENTS", "{harm:?} {stream}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_running_listener_is_told_of_a_deleted_stream() {
    let filled = Filled::start().await;
    let mut events = filled.worker.api.events("").await;
    filled.harm(Harm::Delete, "TWIG_EVENTS").await;
    filled.worker.api.call("PUT /v1/docs/d1", "<b/>").await;
    assert_eq!(events.next().await.1["error"]["code"], "cursor_expired");
}

#[tokio::test]
async fn a_running_worker_stores_again_what_was_lost_under_it() {
    for_each_harm(&["TWIG_LOG", "OBJ_TWIG_STATE"], async |mut filled, harm, stream| {
        filled.harm(harm, stream).await;
        let has_stored =
            |number| filled.worker.process.log().contains(&format!("stored a snapshot partition={number}"));
        let has_stored_both = async || (has_stored(0) && has_stored(1)).then_some(());
        eventually("both partitions have a new snapshot", has_stored_both).await;
        filled.restart(&[]).await;
        filled.check_whole().await;
    })
    .await;
}

#[tokio::test]
async fn a_worker_that_is_stopped_at_once_stores_it_again_too() {
    for_each_harm(&["TWIG_LOG", "OBJ_TWIG_STATE"], async |mut filled, harm, stream| {
        filled.harm(harm, stream).await;
        filled.worker.process.stop().await;
        filled.restart(&[]).await;
        filled.check_whole().await;
    })
    .await;
}

#[tokio::test]
async fn events_that_a_purge_leaves_in_doubt_end_the_listeners_streams() {
    let mut filled = Filled::start().await;
    filled.worker.process.kill();
    filled.harm(Harm::Purge, "TWIG_EVENTS").await;
    let events = filled.nats.context().await.get_stream("TWIG_EVENTS").await.unwrap();
    let request = format!("GET /v1/events?after={}", events.cached_info().state.last_sequence);
    filled.restart(&[]).await;
    let response = filled.worker.api.request(&request).send().await.unwrap();
    if response.status() != 410 {
        assert_eq!(Events::from(response).next().await.1["error"]["code"], "cursor_expired");
    }
    filled.check_whole().await;
    assert_eq!(refusal(filled.worker.api.request(&request)).await.0, 410);
    check_events_flow(&filled.worker.api).await;
}

#[tokio::test]
async fn lost_data_is_named_and_nothing_is_served_or_deleted_until_the_loss_is_accepted() {
    for_each_harm(&["TWIG_LOG", "OBJ_TWIG_STATE"], async |mut filled, harm, stream| {
        filled.worker.process.kill();
        filled.harm(harm, stream).await;
        filled.restart(&[]).await;
        let (objects, api) = (filled.messages_in("OBJ_TWIG_STATE").await, filled.worker.api.clone());
        let names_both = async || {
            let workers = api.call("GET /v1/cluster", "").await["workers"].to_string();
            (workers.matches(stream.trim_start_matches("OBJ_")).count() == 2).then_some(())
        };
        eventually("the loss is named", names_both).await;
        tokio::time::sleep(std::time::Duration::from_secs(3)).await;
        let (status, reply) = answer(api.request("PUT /v1/docs/d1").body("<b/>")).await;
        assert!(status == 429 && reply["error"]["message"].as_str().unwrap().contains("--accept-loss"), "{reply}");
        assert_eq!(refusal(api.request("GET /readyz")).await.0, 503);
        filled.worker.process.stop().await;
        assert_eq!(filled.messages_in("OBJ_TWIG_STATE").await, objects);

        let left = if stream == "TWIG_LOG" { IN_SNAPSHOTS } else { DOCUMENTS - IN_SNAPSHOTS };
        for flags in [&["--accept-loss"][..], &[]] {
            filled.restart(flags).await;
            assert_eq!(filled.stats().await["documents"], left, "{harm:?} {stream}");
        }
    })
    .await;
}

#[tokio::test]
async fn snapshots_without_their_streams_are_not_taken_for_a_new_cluster() {
    let mut filled = Filled::start().await;
    filled.worker.process.stop().await;
    for stream in ["TWIG_INPUT", "TWIG_LOG", "TWIG_EVENTS"] {
        filled.harm(Harm::Delete, stream).await;
    }
    let said = complaint(&mut serve(filled.worker.folder.path(), &["--nats", &filled.nats.url])).await;
    assert!(said.contains("TWIG_STATE still has snapshots"), "{said}");
    filled.restart(&["--accept-loss", "--partitions", "2"]).await;
    filled.check_whole().await;
}

#[tokio::test]
async fn the_log_and_the_snapshots_are_a_whole_backup() {
    let mut filled = Filled::start().await;
    filled.worker.process.stop().await;
    for stream in ["TWIG_INPUT", "TWIG_EVENTS", "KV_TWIG_LEASES", "OBJ_TWIG_TRANSFER"] {
        filled.harm(Harm::Delete, stream).await;
    }
    filled.restart(&[]).await;
    filled.check_whole().await;
    check_events_flow(&filled.worker.api).await;
}

#[tokio::test]
async fn a_trim_keeps_the_marker_of_an_idle_partition() {
    let mut filled = Filled::start().await;
    filled.restart(&["--retain-bytes", "20KB"]).await;
    let (api, events) = (&filled.worker.api, filled.nats.context().await.get_stream("TWIG_EVENTS").await.unwrap());
    let flood = (0..1000).map(|n| json!({"op": "put", "doc": "d1", "xml": (["<b/>", "<a/>"][n % 2])}));
    api.commands(flood).await;
    eventually("events are trimmed", async || (events.get_info().await.unwrap().state.bytes <= 20_000).then_some(()))
        .await;
    for subject in ["twig._commit.0", "twig._commit.1"] {
        assert!(events.get_last_raw_message_by_subject(subject).await.is_ok(), "{subject}");
    }
    check_events_flow(api).await;
    assert!(!filled.worker.process.log().contains("starts over"));
}

#[tokio::test]
async fn a_put_that_the_server_has_no_room_for_leaves_nothing_behind() {
    let configuration = "jetstream { store_dir: store, max_file_store: 8MB }";
    let nats = NatsServer::configured(tempfile::tempdir().unwrap(), configuration).await;
    let worker = nats.worker(&["--partitions", "1"]).await;
    let large = format!("<a>{}</a>", "x".repeat(10_000_000));
    assert_eq!(refusal(worker.api.request("PUT /v1/docs/large").body(large)).await, (429, "busy".into()));
    assert_eq!(nats.context().await.get_stream("OBJ_TWIG_STATE").await.unwrap().cached_info().state.messages, 0);
    worker.api.call("PUT /v1/docs/d", format!("<a>{}</a>", "x".repeat(1_500_000))).await;
}

#[tokio::test]
async fn objects_leave_no_consumers_and_no_tombstones() {
    let mut filled = Filled::start().await;
    let context = filled.nats.context().await;
    let bucket = context.get_object_store("TWIG_STATE").await.unwrap();
    bucket.put("0.of-format-1", &mut &b"bytes"[..]).await.unwrap();
    bucket.delete("0.of-format-1").await.unwrap();
    filled.worker.api.call("PUT /v1/docs/large", format!("<b>{}</b>", "x".repeat(3_000_000))).await;
    filled.worker.api.call("DELETE /v1/docs/large", "").await;
    filled.worker.process.stop().await;
    filled.restart(&[]).await;
    filled.check_whole().await;
    let state = context.get_stream("OBJ_TWIG_STATE").await.unwrap();
    assert_eq!(state.cached_info().state.consumer_count, 0);
    // Each snapshot is one chunk and its description.
    eventually("only the snapshots are left", async || (filled.messages_in("OBJ_TWIG_STATE").await == 4).then_some(()))
        .await;
}
