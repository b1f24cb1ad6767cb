//! A subscriber and a publisher over NATS: `cargo run --example client -- nats://127.0.0.1:4222`.

use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::consumer::pull::OrderedConfig;
use futures_util::StreamExt;
use serde_json::{Value, json};

async fn ask(nats: &async_nats::Client, subject: &'static str, body: String) -> anyhow::Result<()> {
    let reply: Value = serde_json::from_slice(&nats.request(subject, body.into()).await?.payload)?;
    anyhow::ensure!(reply["ok"] == true, "{subject}: {}", reply["error"]);
    Ok(())
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let nats = async_nats::connect(std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:4222".into())).await?;

    // The subscriber listens first, and then registers its pattern.
    let stream = async_nats::jetstream::new(nats.clone()).get_stream("TWIG_EVENTS").await?;
    let wanted = OrderedConfig {
        filter_subject: "twig.events.cheap.>".into(),
        deliver_policy: DeliverPolicy::New,
        ..Default::default()
    };
    let mut events = stream.create_consumer(wanted).await?.messages().await?;
    ask(&nats, "twig.subscribe.cheap", json!({"pattern": "//item[price < 10]"}).to_string()).await?;

    // The publisher stores a document, and then edits it.
    ask(&nats, "twig.put.shop.eu", "<shop><item id='lamp'><price>24</price></item></shop>".into()).await?;
    let edits = json!({"edits": [{"edit": "set", "at": "item[@id='lamp']/price", "value": "9"}]});
    ask(&nats, "twig.patch.shop.eu", edits.to_string()).await?;

    if let Some(event) = events.next().await {
        println!("{}", String::from_utf8_lossy(&event?.payload));
    }
    Ok(())
}
