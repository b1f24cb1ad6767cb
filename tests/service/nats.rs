//! The NATS subjects, through a stock client.

use async_nats::jetstream::Context;
use async_nats::jetstream::consumer::pull::OrderedConfig;
use async_nats::{Client, HeaderMap, Request};
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;

use crate::access::write_certificate;
use crate::harness::{NatsServer, PATIENCE, Server, complaint, edits, serve, summary};

pub async fn ask(client: &Client, subject: &str, headers: &[(&str, &str)], body: impl ToString) -> Value {
    let mut map = HeaderMap::new();
    headers.iter().for_each(|&(name, value)| map.insert(name, value));
    let request = Request::new().headers(map).payload(body.to_string().into()).timeout(Some(PATIENCE));
    serde_json::from_slice(&client.send_request(subject.to_owned(), request).await.unwrap().payload).unwrap()
}

/// The first `count` messages that the event stream holds under a subject.
pub async fn stored_events(context: &Context, subject: &str, count: usize) -> Vec<Value> {
    let stream = context.get_stream("TWIG_EVENTS").await.unwrap();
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
    let _worker = nats.worker(&[]).await;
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
    let events = stored_events(&nats.context().await, "twig.events.sold.sale.1", 2).await;
    assert_eq!(events.iter().map(summary).collect::<Vec<_>>(), ["matched sold sale.1 2", "unmatched sold sale.1 3"]);
}

#[tokio::test]
async fn each_operation_has_a_subject_that_allows_nothing_else() {
    let nats = NatsServer::start().await;
    let _worker = nats.worker(&["--prefix", "acme.xml", "--partitions", "2"]).await;
    let client = async_nats::connect(&nats.url).await.unwrap();
    let table = [
        ("subscribe.s", None, r#"{"pattern": "//b"}"#, "/tier", json!("counted")),
        ("put.d.1", Some(("Twig-Dry-Run", "true")), "<b/>", "/events/0/type", json!("matched")),
        ("put.d.1", Some(("Twig-Keep", "false")), "<b/>", "/version", json!(0)),
        ("put.d.1", Some(("Twig-If-Version", "0")), "<a><b/></a>", "/version", json!(1)),
        ("get.d.1", None, "", "/xml", json!("<a><b/></a>")),
        ("query.d.1", None, r#"{"pattern": "count(//b)"}"#, "/value", json!(1)),
        ("status.s.d.1", None, "", "/matched", json!(true)),
        ("get.d.1", None, r#"{"op": "remove"}"#, "/error/code", json!("bad_request")),
        ("patch.d.2", None, r#"{"doc": "d.1", "edits": []}"#, "/error/code", json!("bad_request")),
        ("patch.d.1", Some(("Twig-Merge", "true")), "<a><c/></a>", "/version", json!(2)),
        ("put.d.1", Some(("Twig-Identify", "link")), "<a/>", "/error/code", json!("bad_request")),
        ("stats", None, "", "/matching", json!(1)),
        ("source.d.1", None, r#"{"url": "ftp://localhost/"}"#, "/error/code", json!("bad_request")),
        ("remove_source.d.1", None, "", "/error/code", json!("not_found")),
        ("remove.d.1", None, "", "/emitted", json!(1)),
        ("unsubscribe.s", None, "", "/ok", json!(true)),
    ];
    for (subject, header, body, pointer, expected) in table {
        let reply = ask(&client, &format!("acme.xml.{subject}"), header.as_slice(), body).await;
        assert_eq!(reply.pointer(pointer), Some(&expected), "{subject}: {reply}");
    }
    assert_eq!(ask(&client, "$SRV.INFO.twigwatch", &[], "").await["endpoints"].as_array().unwrap().len(), 12);
}

#[tokio::test]
async fn what_exceeds_max_payload_goes_through_objects_or_in_parts() {
    let nats =
        NatsServer::configured(tempfile::tempdir().unwrap(), "jetstream { store_dir: store }\nmax_payload: 200000")
            .await;
    let mut worker = nats.worker(&["--partitions", "2"]).await;
    let client = async_nats::connect(&nats.url).await.unwrap();
    let objects = async_nats::jetstream::new(client.clone()).get_object_store("TWIG_TRANSFER").await.unwrap();
    let xml = format!("<r>{}</r>", "<i>\"é\"</i>".repeat(40_000));
    objects.put("upload", &mut xml.as_bytes()).await.unwrap();
    ask(&client, "twig.subscribe.s", &[], json!({"pattern": "/r | //i", "notify": "nodes", "include_xml": true})).await;
    assert_eq!(ask(&client, "twig.put.d", &[("Twig-Object", "upload")], "").await["emitted"], 1);
    let (reply, mut whole) = (ask(&client, "twig.get.d", &[], "").await, String::new());
    objects.get(reply["object"].as_str().unwrap()).await.unwrap().read_to_string(&mut whole).await.unwrap();
    assert_eq!(serde_json::from_str::<Value>(&whole).unwrap()["xml"], xml);

    let (mut events, mut nodes) = (worker.api.events("after=0").await, Vec::new());
    loop {
        let part = events.next().await.1;
        assert_eq!((summary(&part), &part["count"]), ("matched s d 1".into(), &json!(40_001)));
        nodes.extend(part["entered"].as_array().unwrap().iter().cloned());
        if part["more"] != true {
            break;
        }
    }
    let pieces = nodes.iter().take_while(|node| node["xml_more"] == true).count() + 1;
    assert_eq!(
        (nodes[..pieces].iter().map(|node| node["xml"].as_str().unwrap()).collect::<String>(), nodes.len() - pieces),
        (xml.clone(), 40_000)
    );
    worker.restart(&["--nats", &nats.url]).await;
    assert_eq!(worker.api.xml("d").await, xml);
}

#[tokio::test]
async fn tokens_nkeys_and_tls_reach_the_server() {
    let user = nkeys::KeyPair::new_user();
    let seed = user.seed().unwrap();
    let by_key = format!("authorization {{ users: [{{ nkey: {} }}] }}", user.public_key());
    let table: [(&str, &[&str]); 3] = [
        ("authorization { token: not-for-logs }", &["--nats-token", "not-for-logs"]),
        (&by_key, &["--nats-nkey", "user.nk"]),
        ("tls { cert_file: cert.pem, key_file: key.pem }", &["--nats-tls-ca", "cert.pem"]),
    ];
    for (configuration, flags) in table {
        let (theirs, ours) = (tempfile::tempdir().unwrap(), std::sync::Arc::new(tempfile::tempdir().unwrap()));
        std::fs::write(ours.path().join("cert.pem"), write_certificate(theirs.path())).unwrap();
        std::fs::write(ours.path().join("user.nk"), &seed).unwrap();
        let nats = NatsServer::configured(theirs, &format!("jetstream {{ store_dir: store }}\n{configuration}")).await;
        let refused =
            complaint(&mut serve(ours.path(), &["--nats", &nats.url.replace("//", "//someone:also-not-for-logs@")]))
                .await;
        assert!(refused.contains("cannot connect to NATS") && !refused.contains("not-for-logs"), "{refused}");
        let worker = Server::start_in(ours, &[&["--nats", &nats.url, "--partitions", "1"], flags].concat()).await;
        worker.api.call("PUT /v1/docs/d", "<a/>").await;
    }
}
