//! Web pages of other origins, and their tickets.

use std::sync::{Arc, Mutex};

use axum::response::{Html, IntoResponse};
use serde_json::json;

use crate::access::{acting, secret, with_tokens};
use crate::browser::Browser;
use crate::harness::{Api, Events, Server, complaint, eventually, lasting_port, refusal, serve};
use crate::web::Web;

#[tokio::test]
async fn a_page_of_another_origin_hears_events_and_resumes() {
    let subscriber = Arc::new(Mutex::new(None::<Api>));
    let known = subscriber.clone();
    let answer = move |request: axum::http::Request<_>| {
        let api = known.lock().unwrap().clone().unwrap();
        async move {
            if request.uri() != "/ticket" {
                return Html(include_str!("../../docs/examples/live.html")).into_response();
            }
            let wanted = json!({"subscription": "s", "ttl": "6s"});
            let Ok(reply) = api.request("POST /v1/tickets").json(&wanted).send().await else {
                return ().into_response();
            };
            let ticket = reply.json::<serde_json::Value>().await.unwrap()["ticket"].take();
            json!({"service": api.url, "ticket": ticket}).to_string().into_response()
        }
    };
    let (page, address) = (Web::start_on("127.0.0.1", answer).await, format!("127.0.0.1:{}", lasting_port()));
    let arguments = ["--tokens", "tokens.toml", "--listen", &address, "--allow-origin", &page.url];
    let (mut server, browser) = (with_tokens(&arguments[2..]).await, Browser::start().await);
    *subscriber.lock().unwrap() = Some(acting(&server, "subscriber"));
    let put =
        async |server: &Server, doc| acting(server, "publisher").call(&format!("PUT /v1/docs/{doc}"), "<a/>").await;
    let operator = acting(&server, "operator");
    operator.commands(["s", "other"].map(|id| json!({"op": "subscribe", "id": id, "pattern": "/a"}))).await;
    browser.ask("/url", json!({"url": page.url})).await;
    eventually("the page listens", async || (browser.evaluate("document.title").await == "Listening").then_some(()))
        .await;
    put(&server, "first").await;
    browser.sees("matched first").await;
    server.restart(&arguments).await;
    put(&server, "while-away").await;
    browser.sees("matched first matched while-away").await;
    let is_refused = async || {
        let metrics = operator.request("GET /metrics").send().await.ok()?.text().await.ok()?;
        metrics.contains("code=\"unauthorized\"").then_some(())
    };
    eventually("the ticket has expired", is_refused).await;
    put(&server, "between-tickets").await;
    browser.sees("matched first matched while-away matched between-tickets").await;

    // A request with the token itself needs a preflight.
    let fetch = |url: &str| {
        format!(
            "fetch('{url}/v1/docs/first', {{headers: {{authorization: 'Bearer {}'}}}}).then(it => it.headers.get('etag'), () => 'blocked')",
            secret("subscriber")
        )
    };
    assert!(browser.evaluate(&fetch(&server.api.url)).await.as_str().unwrap().starts_with("\"1"));
    assert_eq!(browser.evaluate(&fetch(&with_tokens(&[]).await.api.url)).await, "blocked");
    assert!(!server.process.log().contains("not-for-logs"));
}

#[tokio::test]
async fn a_ticket_is_only_for_the_events_that_it_names() {
    let server = with_tokens(&[]).await;
    let (api, operator) = (&server.api, acting(&server, "operator"));
    operator.commands(["s", "other"].map(|id| json!({"op": "subscribe", "id": id, "pattern": "/a"}))).await;
    operator.commands(["us.1", "eu.1"].map(|doc| json!({"op": "put", "doc": doc, "xml": "<a/>"}))).await;
    let issued = acting(&server, "eu-subscriber").call("POST /v1/tickets", json!({"subscription": "other"})).await;
    let ticket = issued["ticket"].as_str().unwrap();
    let mut events = Events::open(api.request(&format!("GET /v1/events?after=0&ticket={ticket}"))).await;
    assert_eq!(events.heard().await, "matched other eu.1 1");
    let wider = operator.call("POST /v1/tickets", "").await["ticket"].take();
    let forged =
        format!("{}.{}", wider.as_str().unwrap().split_once('.').unwrap().0, ticket.split_once('.').unwrap().1);
    for (request, status) in [
        (api.request(&format!("GET /v1/events?subscription=s&ticket={ticket}")), 403),
        (api.request(&format!("GET /v1/events?ticket={forged}")), 401),
        (api.request(&format!("GET /v1/docs?ticket={ticket}")), 401),
        (api.request("POST /v1/tickets").bearer_auth(ticket), 401),
    ] {
        assert_eq!(refusal(request).await.0, status);
    }
}

#[tokio::test]
async fn without_tokens_only_the_named_origins_may_call() {
    let server = Server::start(&["--allow-origin", "https://App.example:443/"]).await;
    let from =
        |origin| server.api.request("GET /v1/docs").header("origin", origin).header("sec-fetch-site", "cross-site");
    let allowed = from("https://app.example").send().await.unwrap().error_for_status().unwrap();
    assert_eq!(allowed.headers()["access-control-allow-origin"], "https://app.example");
    assert_eq!(refusal(from("https://app.example.org")).await.0, 403);
    for (origin, cause) in [("*", "--tokens"), ("app.example", "a scheme and a host")] {
        assert!(complaint(&mut serve(server.folder.path(), &["--allow-origin", origin])).await.contains(cause));
    }
}
