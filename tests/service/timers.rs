//! Time in a service: events without a write, through restarts.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::backends::{Backend, on_both_backends};
use crate::harness::{Api, eventually};

on_both_backends! {
    deadlines_fire_once_and_never_early_whenever_the_service_is_killed
    pages_and_counts_show_what_subscribers_have_been_told
}

async fn deadlines_fire_once_and_never_early_whenever_the_service_is_killed(backend: &Backend) {
    const DOCUMENTS: u64 = 40;
    let mut service = backend.start(&["--snapshot-after", "4KB"]).await;
    let stale = "current-dateTime() - modified() >= xs:dayTimeDuration('PT2S')";
    let subscriptions = [
        json!({"op": "subscribe", "id": "due", "pattern": "/a[current-dateTime() >= due]"}),
        json!({"op": "subscribe", "id": "held", "pattern": "/a/due", "notify": "nodes", "for": "2s"}),
        json!({"op": "subscribe", "id": "stale", "pattern": format!("/a and {stale}")}),
    ];
    service.api().commands(subscriptions).await;
    let start = SystemTime::now();
    let due = |n| start + Duration::from_millis(100 * n);
    let put = |n| json!({"op": "put", "doc": format!("d{n}"), "xml": format!("<a><due>{}</due></a>", humantime::format_rfc3339_millis(due(n)))});
    service.api().commands((0..DOCUMENTS).map(put)).await;
    for pause in [700, 1300] {
        tokio::time::sleep(Duration::from_millis(pause)).await;
        service.restart().await;
    }
    // No request is made meanwhile, so the time alone must bring them.
    service.api().events("after=0").await.take(3 * DOCUMENTS as usize).await;
    service.restart().await;
    let (mut events, mut heard) = (service.api().events("after=0").await, BTreeSet::new());
    assert_eq!(service.api().all_events().await.len() as u64, 3 * DOCUMENTS);
    for _ in 0..3 * DOCUMENTS {
        let event = events.next_with_time().await.1;
        let time = humantime::parse_rfc3339(event["time"].as_str().unwrap()).unwrap() + Duration::from_millis(1);
        let number = event["doc"].as_str().unwrap()[1..].parse().unwrap();
        assert!(time >= if event["subscription"] == "due" { due(number) } else { due(20) }, "{event}");
        assert!(heard.insert((event["subscription"].to_string(), number)), "{event}");
    }
    let tick = json!({"op": "tick", "time": "2100-01-01T00:00:00Z"});
    assert_eq!(service.api().commands([tick]).await[0]["error"]["code"], "bad_request");
}

async fn told(api: &Api) -> Vec<(String, Vec<Value>)> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let page = api.call(&format!("GET /v1/subscriptions/s/matches?limit=1&after={after}"), "").await;
        for event in page["matches"].as_array().unwrap() {
            let values = event["entered"].as_array().unwrap().iter().map(|node| node["fields"]["v"].clone());
            all.push((event["doc"].as_str().unwrap().into(), values.collect()));
        }
        let Some(next) = page["next"].as_str() else { return all };
        after = next.into();
    }
}

async fn pages_and_counts_show_what_subscribers_have_been_told(backend: &Backend) {
    let mut service = backend.start(&[]).await;
    let (api, subscribe) =
        (service.api(), json!({"pattern": "//i", "notify": "nodes", "fields": {"v": "."}, "dampen": "1h"}));
    api.call("PUT /v1/subscriptions/s", subscribe).await;
    api.commands((0..40).map(|n| json!({"op": "put", "doc": format!("b{n}"), "xml": "<r/>"}))).await;
    for doc in ["a", "c", "d"] {
        api.call(&format!("PUT /v1/docs/{doc}"), format!("<r><i>{doc}</i></r>")).await;
    }
    let before = told(&api).await;
    assert_eq!(before.iter().map(|it| &it.0).collect::<Vec<_>>(), ["a", "c", "d"]);
    api.call("DELETE /v1/docs/a", "").await;
    api.call("PUT /v1/docs/c", "<r/>").await;
    api.call("PATCH /v1/docs/d", crate::harness::edits("insert", "/r", Some("<i>new</i>"))).await;
    assert_eq!(told(&api).await, before);
    service.server.process.stop().await;
    service.restart().await;
    assert_eq!(told(&service.api()).await, before);
    assert_eq!(service.api().call("GET /v1/subscriptions/s", "").await["matching"], 3);

    service.api().call("PUT /v1/subscriptions/kept", json!({"pattern": "//i", "keep_for": "200ms"})).await;
    service.api().call("DELETE /v1/docs/d", "").await;
    let has_ended =
        async || (service.api().call("GET /v1/subscriptions/kept", "").await["matching"] == 0).then_some(());
    eventually("the end is told", has_ended).await;
}
