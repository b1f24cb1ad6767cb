//! Each subscription's counts, cost and state, and the lists that sort and filter by them.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::backends::{Backend, on_both_backends};
use crate::harness::{Api, NatsServer, Server, eventually, refusal};
use crate::outside::{ALLOWED, Page, Site};

on_both_backends! {
    a_failure_shows_in_the_event_the_list_the_metrics_and_the_log
    shared_work_is_divided_and_a_dear_subscription_stays_first_across_restarts
    webhooks_are_listed_by_their_lag
}

pub const SLOW: &str = "//i[count(following::*[count(preceding::*) > 1]) > 3]";
pub const FEW_STEPS: [&str; 2] = ["--work-steps-max", "1000"];

pub fn items(count: usize) -> String {
    format!("<r>{}</r>", (0..count).map(|n| format!("<i n='{n}'/>")).collect::<String>())
}

/// All pages.
async fn listed(api: &Api, query: &str, limit: usize) -> Vec<Value> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let page = api.call(&format!("GET /v1/subscriptions?{query}&limit={limit}&after={after}"), "").await;
        all.extend(page["subscriptions"].as_array().unwrap().clone());
        let Some(next) = page["next"].as_str() else { return all };
        after = next.into();
    }
}

fn ids(listed: &[Value]) -> Vec<&str> {
    listed.iter().map(|item| item["id"].as_str().unwrap()).collect()
}

async fn cost(api: &Api, id: &str) -> u64 {
    api.call(&format!("GET /v1/subscriptions/{id}"), "").await["cost"].as_u64().unwrap()
}

/// What a subscription's events have said.
#[derive(Default)]
struct Heard {
    events: u64,
    has_matched: bool,
    /// The type of the last event about each stored document.
    documents: BTreeMap<String, String>,
}

impl Heard {
    fn count(&self, kinds: &[&str]) -> usize {
        self.documents.values().filter(|kind| kinds.contains(&kind.as_str())).count()
    }

    fn counts(&self) -> Value {
        let (matching, failed) = (self.count(&["matched", "changed"]), self.count(&["failed"]));
        let state = match (failed, matching, self.has_matched) {
            (1.., ..) => "failed",
            (0, 1.., _) => "matching",
            (0, 0, true) => "idle",
            (0, 0, false) => "never_matched",
        };
        json!([self.events, matching, failed, state, self.has_matched])
    }
}

async fn subscribe_to_many(api: &Api, rng: &mut Rng) {
    let subscribe = |number: usize| {
        let (key, bound) = (rng.u8(..12), rng.u8(..12));
        let patterns = [format!("//i[@n = {key}]"), format!("//i[@n * 2 > {bound}]"), format!("/r[@k = {key}]/i")];
        let pattern = if number.is_multiple_of(20) { SLOW.into() } else { rng.choice(patterns).unwrap() };
        let (notify, documents) = (rng.choice(["match", "nodes"]), rng.choice([">", "d1", "d2", "big", "message.*"]));
        json!({"op": "subscribe", "id": format!("s{number}"), "pattern": pattern, "notify": notify, "documents": documents})
    };
    let everywhere = json!({"op": "subscribe", "id": "slow", "pattern": SLOW});
    let replies = api.commands((0..70).map(subscribe).chain([everywhere])).await;
    assert!(replies.iter().all(|reply| reply["ok"] == true), "{replies:?}");
    api.call("PUT /v1/docs/big", items(300)).await;
}

async fn write_some(api: &Api, rng: &mut Rng) {
    let write = |_| {
        let (doc, xml) = (format!("d{}", rng.u8(..12)), items(rng.usize(..6)));
        match rng.u8(..6) {
            0 => json!({"op": "remove", "doc": doc}),
            1 => json!({"op": "put", "doc": format!("message.{doc}"), "xml": xml, "keep": false}),
            2 => json!({"op": "put", "doc": doc, "xml": xml, "dry_run": true}),
            _ => json!({"op": "put", "doc": doc, "xml": xml}),
        }
    };
    api.commands((0..80).map(write)).await;
}

async fn check_counts(api: &Api) {
    let mut heard = BTreeMap::<String, Heard>::new();
    for (_, event) in api.all_events().await {
        let [id, doc, kind] = ["subscription", "doc", "type"].map(|name| event[name].as_str().unwrap().to_owned());
        let heard = heard.entry(id).or_default();
        heard.events += 1;
        heard.has_matched |= kind != "failed";
        heard.documents.extend((!doc.starts_with("message")).then_some((doc, kind)));
    }
    for item in listed(api, "", 1000).await {
        let failed = item["failure"]["documents"].as_u64().unwrap_or(0);
        let counts = json!([item["emitted"], item["matching"], failed, item["state"], item["last_match"].is_string()]);
        assert_eq!(counts, heard.remove(item["id"].as_str().unwrap()).unwrap_or_default().counts(), "{item}");
    }
}

/// Against sorting and filtering the plain list.
async fn check_orders(api: &Api, rng: &mut Rng) {
    let all = listed(api, "", 1000).await;
    for state in ["", "matching", "idle", "never_matched", "failed"] {
        assert!(state.is_empty() || all.iter().any(|item| item["state"] == state), "none is {state}");
        for sort in ["", "emitted", "matching", "cost", "last_match"] {
            let search = rng.choice(["", "", "s1", "@n"]).unwrap();
            let is_found = |item: &Value| {
                [&item["id"], &item["pattern"]].iter().any(|text| text.as_str().unwrap().contains(search))
            };
            let mut expected = all.clone();
            expected.retain(|item| (state.is_empty() || item["state"] == state) && is_found(item));
            let time = |item: &Value| item[sort].as_str().map(|text| humantime::parse_rfc3339(text).unwrap());
            expected.sort_by_key(|item| Reverse((item[sort].as_u64(), time(item))));
            let given =
                [("state", state), ("sort", sort), ("search", search)].into_iter().filter(|it| !it.1.is_empty());
            let query = given.map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&");
            assert_eq!(ids(&listed(api, &query, rng.usize(2..30)).await), ids(&expected), "{query}");
        }
    }
}

#[tokio::test]
async fn counts_are_those_of_the_events_across_kills_and_stops() {
    let flags = [&FEW_STEPS[..], &["--shards", "2", "--snapshot-after", "30KB"]].concat();
    let (mut server, mut rng) = (Server::start(&flags).await, Rng::with_seed(1));
    subscribe_to_many(&server.api, &mut rng).await;
    for round in 0..4 {
        write_some(&server.api, &mut rng).await;
        let last_matches = async |api| listed(&api, "", 1000).await.iter().map(|it| it["last_match"].clone()).collect();
        let before: Vec<_> = last_matches(server.api.clone()).await;
        if round == 2 {
            server.process.stop().await;
        }
        server.restart(&flags).await;
        assert_eq!(last_matches(server.api.clone()).await, before);
        check_counts(&server.api).await;
    }
    check_orders(&server.api, &mut rng).await;
    for query in ["sort=id", "state=dead", "sort=cost&after=s1"] {
        assert_eq!(refusal(server.api.request(&format!("GET /v1/subscriptions?{query}"))).await.0, 400, "{query}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn counts_add_up_over_workers_that_come_and_go() {
    let (nats, mut rng) = (NatsServer::start().await, Rng::with_seed(1));
    let flags = [&FEW_STEPS[..], &["--partitions", "6", "--snapshot-after", "60KB"]].concat();
    let first = nats.worker(&flags).await;
    let api = &first.api;
    subscribe_to_many(api, &mut rng).await;
    write_some(api, &mut rng).await;
    let mut others = [nats.worker(&flags).await, nats.worker(&flags).await];
    api.until_spread(&[2, 2, 2]).await;
    write_some(api, &mut rng).await;
    check_counts(api).await;
    check_orders(api, &mut rng).await;

    let cost_before = cost(api, "slow").await;
    others[0].process.stop().await;
    api.until_spread(&[3, 3]).await;
    let cost_after = cost(api, "slow").await;
    assert!(cost_after.abs_diff(cost_before) <= 6, "from {cost_before} to {cost_after}");
    write_some(api, &mut rng).await;
    others[1].process.kill();
    check_counts(api).await;
}

/// The worker that stays has the pattern in a table, which the document that it takes over overloads.
#[tokio::test(flavor = "multi_thread")]
async fn a_takeover_that_dissolves_a_table_adds_no_cost() {
    let (nats, flags) = (NatsServer::start().await, [&FEW_STEPS[..], &["--partitions", "2"]].concat());
    let mut workers = [nats.worker(&flags).await, nats.worker(&flags).await];
    let api = workers[0].api.clone();
    api.until_spread(&[1, 1]).await;
    api.call("PUT /v1/subscriptions/slow", json!({"pattern": SLOW})).await;
    api.commands((0..12).map(|number| json!({"op": "put", "doc": format!("d{number}"), "xml": items(5)}))).await;
    api.call("PUT /v1/docs/big", items(300)).await;
    let find_owner = async || workers.iter().position(|it| it.process.log().contains("has failed on a document"));
    let owner = eventually("a worker logs the failure", find_owner).await;

    let api = workers[1 - owner].api.clone();
    let cost_before = cost(&api, "slow").await;
    workers[owner].process.stop().await;
    api.until_spread(&[2]).await;
    let cost_after = cost(&api, "slow").await;
    assert!(cost_after.abs_diff(cost_before) <= 2, "from {cost_before} to {cost_after}");
}

async fn a_failure_shows_in_the_event_the_list_the_metrics_and_the_log(backend: &Backend) {
    let mut service = backend.start(&FEW_STEPS).await;
    let (api, mut events) = (service.api(), service.api().events("").await);
    api.call("PUT /v1/subscriptions/slow", json!({"pattern": SLOW})).await;
    api.call("PUT /v1/subscriptions/elsewhere", json!({"pattern": SLOW, "documents": "other"})).await;
    for doc in ["b", "a"] {
        api.call(&format!("PUT /v1/docs/{doc}"), items(300)).await;
    }
    let reason = events.next().await.1["reason"].take();
    assert!(reason.as_str().unwrap().contains("work_steps_max"));
    service.server.process.logged(r#"has failed on a document subscription="slow" doc="b""#).await;
    let metrics = api.text("GET /metrics").await;
    assert!(metrics.contains("\ntwigwatch_failed 2\n") && metrics.contains("\ntwigwatch_failures_total 2\n"));

    service.restart().await;
    let (api, failure) = (service.api(), json!({"documents": 2, "doc": "a", "reason": reason}));
    let failed = listed(&api, "state=failed", 10).await;
    assert_eq!((ids(&failed), &failed[0]["failure"]), (vec!["slow"], &failure));
    assert_eq!(api.call("GET /v1/subscriptions/slow", "").await["failure"], failure);
    assert_eq!(api.call("GET /v1/subscriptions/elsewhere", "").await["state"], "never_matched");
    api.call("DELETE /v1/docs/a", "").await;
    api.call("PUT /v1/docs/b", "<r/>").await;
    assert_eq!(ids(&listed(&api, "state=never_matched", 10).await), ["elsewhere", "slow"]);
}

async fn shared_work_is_divided_and_a_dear_subscription_stays_first_across_restarts(backend: &Backend) {
    let mut service = backend.start(&[]).await;
    let api = service.api();
    let dear = |bound: usize| format!("//i[count(following::*[count(preceding::*) > 1]) > {bound}]");
    let subscribe = |id: &str, pattern: &str| json!({"op": "subscribe", "id": id, "pattern": pattern});
    let cheap = (0..40).map(|number| subscribe(&format!("cheap{number}"), &format!("//i[@n * 2 = {number}]")));
    let shared = (0..4).map(|number| subscribe(&format!("shared{number}"), &dear(1000)));
    // With another filter, the same pattern shares nothing.
    let solo = json!({"op": "subscribe", "id": "solo", "pattern": dear(1000), "documents": "*"});
    api.commands(cheap.chain(shared).chain([solo])).await;
    api.call("PUT /v1/docs/d", items(60)).await;
    let (solo, shared) = (cost(&api, "solo").await, cost(&api, "shared0").await);
    assert!(solo > 10_000 && solo.abs_diff(4 * shared) < solo / 10, "{solo} and {shared}");
    assert!((1..shared / 20).contains(&cost(&api, "cheap2").await));

    // Past work stays with those that it was done for.
    let leaving = (1..4).map(|number| json!({"op": "unsubscribe", "id": format!("shared{number}")}));
    api.commands(leaving.chain([subscribe("late", &dear(1000))])).await;
    assert_eq!((cost(&api, "shared0").await, cost(&api, "late").await), (shared, 0));

    service.server.process.stop().await;
    service.restart().await;
    assert_eq!((cost(&service.api(), "solo").await, cost(&service.api(), "shared0").await), (solo, shared));
    service.api().call("PUT /v1/docs/e", items(60)).await;
    service.restart().await;
    let dearest = listed(&service.api(), "sort=cost", 100).await;
    assert_eq!(ids(&dearest[..3]), ["solo", "shared0", "late"]);
    assert!(dearest[0]["cost"].as_u64().unwrap() >= 2 * solo);
}

async fn webhooks_are_listed_by_their_lag(backend: &Backend) {
    let (service, site) = (backend.start(&ALLOWED).await, Site::start().await);
    let api = service.api();
    site.set("/up", Page::of(""));
    site.set("/down", Page::failing(503));
    api.call("PUT /v1/subscriptions/plain", json!({"pattern": "/*"})).await;
    for (id, path) in [("well", "/up"), ("older", "/down"), ("newer", "/down")] {
        let subscribe = json!({"pattern": format!("/{id}"), "webhook": {"url": site.url(path)}});
        api.call(&format!("PUT /v1/subscriptions/{id}"), subscribe).await;
        api.call(&format!("PUT /v1/docs/{id}"), format!("<{id}/>")).await;
        site.await_further(usize::from(path == "/down"), path).await;
    }
    let lagging = async || {
        let listed = listed(&api, "webhook=true&sort=lag", 1).await;
        listed.iter().filter(|item| item["lag_seconds"].as_f64().unwrap() > 0.0).map(|it| it["id"].clone()).collect()
    };
    let are_lagging = async |expected: &[&str]| {
        let text = api.text("GET /metrics").await;
        let (found, is_metric_zero): (Vec<_>, _) = (lagging().await, text.contains("webhook_lag_seconds 0.0\n"));
        (found == expected && is_metric_zero == expected.is_empty()).then_some(())
    };
    eventually("two lag", async || are_lagging(&["older", "newer"]).await).await;
    site.set("/down", Page::of(""));
    eventually("none lags", async || are_lagging(&[]).await).await;
    assert_eq!(ids(&listed(&api, "webhook=true", 2).await), ["newer", "older", "well"]);
}
