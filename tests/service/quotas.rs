//! What a token may use.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::backends::{Backend, on_both_backends};
use crate::harness::{Api, answer, edits, eventually};

on_both_backends! {
    a_token_has_so_many_subscriptions
    a_token_stores_so_many_bytes
    a_token_makes_so_many_requests
}

fn is_over(reply: &Value, quota: &str) -> bool {
    assert!(reply["ok"] == true || reply["error"]["message"].as_str().unwrap().contains(quota), "{reply}");
    reply["ok"] == false
}

fn spread(backend: &Backend) -> &'static [&'static str] {
    if backend.0.is_some() { &["--partitions", "4"] } else { &[] }
}

async fn a_token_has_so_many_subscriptions(backend: &Backend) {
    let tokens = "few subscriber; subscriptions_max = 3\nmany subscriber";
    let mut service = backend.start_with_tokens(tokens, spread(backend)).await;
    let subscribe = |id: String, pattern: &str| json!({"op": "subscribe", "id": id, "pattern": pattern});
    let refused = async |api: Api, commands: Vec<Value>| {
        api.commands(commands).await.iter().map(|reply| is_over(reply, "subscriptions_max")).collect::<Vec<_>>()
    };
    let five = |name: &str| (0..5).map(|n| subscribe(format!("{name}{n}"), "/a")).collect();
    assert_eq!(refused(service.acting("many"), five("m")).await, [false; 5]);
    assert_eq!(refused(service.acting("few"), five("f")).await, [false, false, false, true, true]);
    service.restart().await;
    let commands = [
        subscribe("f0".into(), "/b"),
        subscribe("f3".into(), "/a"),
        json!({"op": "unsubscribe", "id": "f1"}),
        subscribe("f3".into(), "/a"),
    ];
    assert_eq!(refused(service.acting("few"), commands.into()).await, [false, true, false, false]);
}

async fn a_token_stores_so_many_bytes(backend: &Backend) {
    let tokens = "little publisher; stored_bytes_max = '1MB'\nmuch publisher";
    let mut service = backend.start_with_tokens(tokens, spread(backend)).await;
    let is_refused = async |api: &Api, doc: usize, letter: &str| {
        let put = api.request(&format!("PUT /v1/docs/d{doc}")).body(format!("<a><b>{}</b></a>", letter.repeat(90_000)));
        is_over(&answer(put).await.1, "stored_bytes_max")
    };
    let (little, much) = (service.acting("little"), service.acting("much"));
    let refusals = join_all((0..30).map(|doc| is_refused(&little, doc, "x"))).await;
    let mut stored: Vec<_> = (0..30).filter(|&doc| !refusals[doc]).collect();
    assert!(stored.len() <= 11, "{stored:?}");
    for doc in 30..45 {
        stored.extend((!is_refused(&little, doc, "x").await).then_some(doc));
    }
    assert_eq!(stored.len(), 11);
    assert!(!is_refused(&much, 50, "x").await && !is_refused(&little, stored[0], "y").await);
    let grow = edits("insert", "/a", Some(&"<c/>".repeat(5000))).to_string();
    assert!(is_over(
        &answer(little.request(&format!("PATCH /v1/docs/d{}", stored[1])).body(grow)).await.1,
        "stored_bytes_max"
    ));
    let same_size = edits("replace", "/a/b", Some(&format!("<b>{}</b>", "z".repeat(90_000))));
    little.call(&format!("PATCH /v1/docs/d{}", stored[1]), same_size).await;
    service.restart().await;
    let (little, much) = (service.acting("little"), service.acting("much"));
    let would_be_refused = async || {
        let put = little.request("PUT /v1/docs/d60?dry_run=true").body(format!("<a>{}</a>", "x".repeat(90_000)));
        is_over(&answer(put).await.1, "stored_bytes_max")
    };
    assert!(would_be_refused().await, "the quota holds from the first request on");
    much.call(&format!("DELETE /v1/docs/d{}", stored[2]), "").await;
    eventually("there is room", async || (!would_be_refused().await).then_some(())).await;
}

async fn a_token_makes_so_many_requests(backend: &Backend) {
    let service = backend.start_with_tokens("slow publisher; requests_per_second = 10\nfast publisher", &[]).await;
    let (slow, fast) = (service.acting("slow"), service.acting("fast"));
    let statuses = async |api: &Api| join_all((0..200).map(async |_| answer(api.request("GET /v1/docs")).await)).await;
    let answers = statuses(&slow).await;
    let refused = answers.iter().filter(|(status, reply)| is_over(reply, "requests_per_second") && *status == 429);
    assert!((1..=190).contains(&refused.count()));
    assert!(statuses(&fast).await.iter().all(|(status, _)| *status == 200));
    let puts = || (0..15).map(|n| json!({"op": "put", "doc": format!("d{n}"), "xml": "<a/>"}));
    let replies =
        eventually("a request is let in", async || Some(slow.commands(puts()).await).filter(|it| it.len() > 1)).await;
    assert!(replies.iter().all(|reply| reply["ok"] == true), "a stream is slowed down, and not refused");
}
