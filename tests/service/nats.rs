//! The NATS subjects, through a stock client.

use async_nats::jetstream::consumer::pull::OrderedConfig;
use async_nats::{Client, HeaderMap, Request};
use futures_util::StreamExt;
use serde_json::{Value, json};

use crate::harness::{NatsServer, PATIENCE, Server, edits, summary};

pub async fn ask(client: &Client, subject: &str, headers: &[(&str, &str)], body: impl ToString) -> Value {
    let mut map = HeaderMap::new();
    headers.iter().for_each(|&(name, value)| map.insert(name, value));
    let request = Request::new().headers(map).payload(body.to_string().into()).timeout(Some(PATIENCE));
    serde_json::from_slice(&client.send_request(subject.to_owned(), request).await.unwrap().payload).unwrap()
}

/// The first `count` messages that the event stream holds under a subject.
pub async fn stored_events(client: &Client, subject: &str, count: usize) -> Vec<Value> {
    let stream = async_nats::jetstream::new(client.clone()).get_stream("TWIG_EVENTS").await.unwrap();
    let consumer =
        stream.create_consumer(OrderedConfig { filter_subject: subject.into(), ..Default::default() }).await.unwrap();
    let events = consumer
        .messages()
        .await
        .unwrap()
        .take(count)
        .map(|message| serde_json::from_slice(&message.unwrap().payload).unwrap());
    tokio::time::timeout(PATIENCE, events.collect()).await.unwrap()
}

#[tokio::test]
async fn a_subscriber_hears_matched_then_unmatched() {
    let nats = NatsServer::start().await;
    let _server = Server::start(&["--nats", &nats.url]).await;
    let client = async_nats::connect(&nats.url).await.unwrap();
    assert_eq!(
        ask(&client, "twig.command", &[], json!({"op": "subscribe", "id": "sold", "pattern": "//lot[buyer]"})).await["tier"],
        "counted"
    );
    assert_eq!(
        ask(&client, "twig.put.sale.1", &[], "<sale><lot/></sale>").await,
        json!({"ok": true, "version": 1, "emitted": 0})
    );
    for _ in 0..2 {
        let reply =
            ask(&client, "twig.patch.sale.1", &[("Nats-Msg-Id", "k")], edits("insert", "//lot", Some("<buyer/>")))
                .await;
        assert_eq!(reply, json!({"ok": true, "version": 2, "emitted": 1}));
    }
    assert_eq!(ask(&client, "twig.put.sale.1", &[], "<sale>").await["error"]["code"], "bad_xml");
    assert_eq!(ask(&client, "twig.command", &[], "{").await["error"]["code"], "bad_request");
    ask(&client, "twig.patch.sale.1", &[], "<diff><remove sel='//buyer'/></diff>").await;
    let events = stored_events(&client, "twig.events.sold.sale.1", 2).await;
    assert_eq!(events.iter().map(summary).collect::<Vec<_>>(), ["matched sold sale.1 2", "unmatched sold sale.1 3"]);
    assert!(nats.process.log().contains("JetStream"));
}
