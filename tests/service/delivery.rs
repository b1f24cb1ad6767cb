//! Slow consumers, expired cursors, overload and stopping.

use futures_util::future::join_all;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{Api, Server, eventually, refusal};

/// Emits about 100 KB of events for each round.
async fn flood(api: &Api, rounds: usize) {
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a", "notify": "nodes", "include_xml": true})).await;
    for round in 0..rounds {
        api.call("PUT /v1/docs/d", format!("<a>{round}{}</a>", "x".repeat(100_000))).await;
    }
}

#[tokio::test]
async fn stalled_consumers_hold_up_nobody_and_then_miss_nothing() {
    let server = Server::start(&["--snapshot-after", "1MB"]).await;
    let mut stalled = join_all((0..10).map(|_| server.api.events(""))).await;
    flood(&server.api, 1500).await;
    assert!(server.process.peak_bytes() < 140_000_000, "150 MB of events took {} bytes", server.process.peak_bytes());
    for version in 1..=1500 {
        assert_eq!(stalled[0].next().await.1["version"], version);
    }
}

#[tokio::test]
async fn a_cursor_that_has_fallen_out_of_retention_is_told_so() {
    let server = Server::start(&["--retain-bytes", "1MB"]).await;
    let mut stalled = server.api.events("").await;
    flood(&server.api, 400).await;
    assert_eq!(refusal(server.api.request("GET /v1/events?after=0")).await, (410, "cursor_expired".into()));
    let mut last = 0;
    loop {
        match stalled.next().await {
            (0, data) => break assert_eq!(data["error"]["code"], "cursor_expired"),
            (id, _) => assert_eq!(id, std::mem::replace(&mut last, id) + 1),
        }
    }
    assert_eq!(server.api.events("after=399").await.next().await.0, 400);
}

#[tokio::test]
async fn old_events_go_with_age() {
    let server = Server::start(&["--retain-for", "0s"]).await;
    let is_expired = async || {
        flood(&server.api, 2).await;
        (server.api.request("GET /v1/events?after=0").send().await.unwrap().status() == 410).then_some(())
    };
    eventually("the first event is gone", is_expired).await;
}

#[tokio::test]
async fn overload_is_answered_with_busy_and_applies_nothing_that_it_refused() {
    let server = Server::start(&["--queue-max", "1"]).await;
    let put =
        |n| server.api.request(&format!("PUT /v1/docs/d{n}")).body(format!("<a>{}</a>", "<b/>".repeat(7000))).send();
    let responses: Vec<_> = join_all((0..100).map(put)).await.into_iter().map(Result::unwrap).collect();
    let busy = responses
        .iter()
        .filter(|response| response.status() == 429 && response.headers().contains_key("retry-after"))
        .count();
    assert!(busy > 0);
    assert_eq!(server.api.call("GET /v1/stats", "").await["documents"], 100 - busy);
}

#[tokio::test]
async fn sigterm_lets_a_request_under_way_finish() {
    let mut server = Server::start(&[]).await;
    let mut events = server.api.events("").await;
    let mut socket = tokio::net::TcpStream::connect(server.api.url.trim_start_matches("http://")).await.unwrap();
    socket
        .write_all(b"PUT /v1/docs/d HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n")
        .await
        .unwrap();
    socket.read_exact(&mut [0; 25]).await.unwrap();
    server.process.signal("TERM");
    assert_eq!(events.try_next().await, None);
    socket.write_all(b"<a/>").await.unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.1 200"), "{response}");
    assert!(server.process.ended().await.success());
    server.restart(&[]).await;
    assert_eq!(server.api.xml("d").await, "<a/>");
    assert!(server.process.log().contains("replayed_bytes=0"));
}
