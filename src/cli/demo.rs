//! `twigwatch demo`: the real service on a free port, driven through its HTTP API.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use serde_json::Value;
use tokio::net::TcpListener;

use super::sse::EventReader;
use crate::engine::Engine;
use crate::limits::Limits;
use crate::service::local::Local;
use crate::service::{Service, http, subscription_file};

const SUBSCRIPTIONS: &str = include_str!("../../subscriptions/auctions.toml");
const DOCUMENT: &str = include_str!("../../subscriptions/samples/auctions.xml");
const PATCHES: &str = include_str!("../../subscriptions/samples/auctions.patches.jsonl");

pub(super) async fn main() -> anyhow::Result<ExitCode> {
    let service = Service::new(Arc::new(Local::start(vec![Engine::default()])?), Limits::default(), 64);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/v1", listener.local_addr()?);
    tokio::spawn(http::serve(listener, service.clone()));
    let client = reqwest::Client::builder().no_proxy().build()?;
    let mut events = EventReader::new(client.get(format!("{url}/events")).send().await?);

    println!("A service is running at {url}.\n\nSubscribe, from subscriptions/auctions.toml");
    for subscribe in subscription_file::parse(SUBSCRIPTIONS)? {
        let reply = send(client.put(format!("{url}/subscriptions/{}", subscribe.id)).json(&subscribe)).await?;
        println!("  {:<16} {:<8} {}", subscribe.id, reply["tier"].as_str().unwrap_or_default(), subscribe.pattern);
    }
    let doc = format!("{url}/docs/auctions.today");
    println!("\nPut auctions.today, from subscriptions/samples/auctions.xml");
    show_events(&send(client.put(&doc).body(DOCUMENT)).await?, &mut events).await?;
    for patch in PATCHES.lines() {
        println!("\nPatch {patch}");
        show_events(&send(client.patch(&doc).body(patch)).await?, &mut events).await?;
    }
    println!("\nTo keep a service running: twigwatch serve");
    service.backend.shut_down().await;
    Ok(ExitCode::SUCCESS)
}

async fn send(request: reqwest::RequestBuilder) -> anyhow::Result<Value> {
    let reply: Value = request.send().await?.json().await?;
    ensure!(reply["ok"] == true, "the service refused: {}", reply["error"]);
    Ok(reply)
}

async fn show_events(reply: &Value, events: &mut EventReader) -> anyhow::Result<()> {
    let emitted = reply["emitted"].as_u64().unwrap_or_default();
    if emitted == 0 {
        println!("  (no subscription is affected)");
    }
    for _ in 0..emitted {
        println!("  → {}", events.next().await?.context("the event stream ended")?);
    }
    Ok(())
}
