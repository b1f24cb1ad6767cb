//! `twigwatch demo`: the real service on a free port, driven through its HTTP API.

use std::io::{Write, stdout};
use std::process::ExitCode;
use std::sync::Arc;

use reqwest::Method;
use serde_json::Value;
use tokio::net::TcpListener;

use super::remote::Remote;
use super::settings::StoreOptions;
use super::sse::EventReader;
use crate::backend::local::Local;
use crate::connect::subscription_file;
use crate::engine::Command;
use crate::outbound::Outbound;
use crate::server::json::to_json;
use crate::server::{Service, http};

const SUBSCRIPTIONS: &str = include_str!("../../subscriptions/auctions.toml");
const DOCUMENT: &str = include_str!("../../subscriptions/samples/auctions.xml");
const PATCHES: &str = include_str!("../../subscriptions/samples/auctions.patches.jsonl");

pub(super) async fn main() -> anyhow::Result<ExitCode> {
    let (folder, settings) = (tempfile::tempdir()?, StoreOptions::defaults()?);
    let service = Service::new(
        Arc::new(Local::start(folder.path(), settings.clone())?),
        settings.engine.limits,
        64,
        Outbound::guarded(Default::default()),
    );
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(http::serve(listener, None, http::Guard::Open(Vec::new()), Default::default(), service.clone()));
    let remote = Remote::new(&url, None, None)?;
    let mut events = EventReader::new(remote.send(remote.request(Method::GET, "/v1/events")).await?);
    let send = async |method, path: &str, body: Vec<u8>| {
        anyhow::Ok(remote.send(remote.request(method, path).body(body)).await?.json::<Value>().await?)
    };

    writeln!(stdout(), "A service is running at {url}.\n\nSubscribe, from subscriptions/auctions.toml")?;
    for command in subscription_file::parse(SUBSCRIPTIONS, (&service.limits, &service.outbound), |_| false)? {
        let Command::Subscribe(subscribe) = command else { continue };
        let reply = send(Method::PUT, &format!("/v1/subscriptions/{}", subscribe.id), to_json(&subscribe)).await?;
        writeln!(
            stdout(),
            "  {:<16} {:<8} {}",
            subscribe.id,
            reply["tier"].as_str().unwrap_or_default(),
            subscribe.pattern
        )?;
    }
    let doc = "/v1/docs/auctions.today";
    writeln!(stdout(), "\nPut auctions.today, from subscriptions/samples/auctions.xml")?;
    show_events(&send(Method::PUT, doc, DOCUMENT.into()).await?, &mut events).await?;
    for patch in PATCHES.lines() {
        writeln!(stdout(), "\nPatch {patch}")?;
        show_events(&send(Method::PATCH, doc, patch.into()).await?, &mut events).await?;
    }
    writeln!(stdout(), "\nTo keep a service running: twigwatch serve")?;
    service.backend.shut_down().await?;
    Ok(ExitCode::SUCCESS)
}

async fn show_events(reply: &Value, events: &mut EventReader) -> anyhow::Result<()> {
    let emitted = reply["emitted"].as_u64().unwrap_or_default();
    if emitted == 0 {
        writeln!(stdout(), "  (no subscription is affected)")?;
    }
    for _ in 0..emitted {
        let event = loop {
            if let Some(event) = events.next().await? {
                break event;
            }
        };
        writeln!(stdout(), "  → {event}")?;
    }
    Ok(())
}
