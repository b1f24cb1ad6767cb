//! Which events go when.

use serde_json::json;

use crate::backends::{Backend, on_both_backends};
use crate::harness::{Api, Events, edits, eventually};

on_both_backends! {
    old_events_go_although_no_new_ones_come
    large_events_do_not_push_out_those_of_others
}

/// Whether a consumer that starts from the beginning is told that events are gone, at once or on the way.
async fn misses_events(api: &Api, subscription: &str) -> bool {
    let response = api.request(&format!("GET /v1/events?after=0&subscription={subscription}")).send().await.unwrap();
    response.status() == 410 || Events::from(response).next().await.1["error"]["code"] == "cursor_expired"
}

async fn old_events_go_although_no_new_ones_come(backend: &Backend) {
    let mut service = backend.start(&["--retain-for", "1s"]).await;
    let api = service.api();
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a"})).await;
    api.call("PUT /v1/docs/d", "<a/>").await;
    let cursor = api.call("GET /v1/subscriptions/s/matches", "").await["cursor"].as_u64().unwrap();
    eventually("the event is gone", async || misses_events(&api, "s").await.then_some(())).await;
    service.restart().await;
    let mut events = service.api().events(&format!("after={cursor}")).await;
    service.api().call("DELETE /v1/docs/d", "").await;
    let (id, event) = events.next().await;
    assert!(id > cursor && event["type"] == "unmatched");
}

async fn large_events_do_not_push_out_those_of_others(backend: &Backend) {
    let mut service = backend.start(&["--retain-bytes", "4MB"]).await;
    let api = service.api();
    let with_xml = |documents| json!({"pattern": "/a", "notify": "nodes", "include_xml": true, "documents": documents});
    api.call("PUT /v1/subscriptions/modest", with_xml("small")).await;
    api.call("PUT /v1/subscriptions/greedy", with_xml("large.*")).await;
    api.call("PUT /v1/docs/small", format!("<a>{}</a>", "x".repeat(2000))).await;
    // Some of these are stored among the others, and some apart.
    for (doc, bytes) in [("a", 30_000), ("b", 400_000)] {
        api.call(&format!("PUT /v1/docs/large.{doc}"), format!("<a>{}</a>", "x".repeat(bytes))).await;
    }
    for _ in 0..50 {
        for doc in ["large.a", "large.b", "small"] {
            api.call(&format!("PATCH /v1/docs/{doc}"), edits("insert", "/a", Some("<b/>"))).await;
        }
    }
    eventually("the large events are gone", async || misses_events(&api, "greedy").await.then_some(())).await;
    for _ in 0..2 {
        let kept = service.api().events("after=0&subscription=modest").await.take(51).await;
        assert_eq!(kept.iter().map(|(_, event)| event["version"].clone()).collect::<Vec<_>>(), Vec::from_iter(1..=51));
        assert!(misses_events(&service.api(), "greedy").await);
        service.restart().await;
    }
    let bytes_kept = async || match &backend.0 {
        Some(nats) => nats.context().await.get_stream("TWIG_EVENTS").await.unwrap().cached_info().state.bytes,
        None => {
            let files = std::fs::read_dir(service.server.store()).unwrap().map(Result::unwrap);
            files
                .filter(|it| it.file_name().to_string_lossy().starts_with("part-"))
                .map(|it| it.metadata().unwrap().len())
                .sum()
        }
    };
    eventually("the retention holds", async || (bytes_kept().await < 5_000_000).then_some(())).await;
}
