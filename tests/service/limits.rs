//! Input past each limit, on a service whose memory and processor time are capped.

use serde_json::{Value, json};

use crate::harness::{Server, answer, edits, gzip};

async fn capped(arguments: &[&str]) -> Server {
    let server = Server::start(arguments).await;
    server.process.limit("--as=8000000000");
    server.process.limit("--cpu=30");
    server.api.call("PUT /v1/docs/d", "<a/>").await;
    server
}

/// The refusal names `words`, and the service goes on with its document unchanged.
async fn refused(server: &Server, line: &str, body: impl Into<Vec<u8>>, code: &str, words: &str) -> Value {
    let (_, reply) = answer(server.api.request(line).body(body.into())).await;
    assert!(
        reply["error"]["code"] == code && reply["error"]["message"].as_str().unwrap().contains(words),
        "{words}: {reply}"
    );
    assert_eq!(server.api.xml("d").await, "<a/>");
    reply
}

fn pattern(text: String) -> String {
    json!({"pattern": text}).to_string()
}

#[tokio::test]
async fn bombs_are_refused_at_the_default_limits() {
    let server = capped(&[]).await;
    let laughs = |leaf| {
        format!("<!ENTITY e0 '{leaf}'>")
            + &(1..12).map(|n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10))).collect::<String>()
    };
    let parameters: String =
        (1..12).map(|n| format!("<!ENTITY % p{n} '{}'>", format!("&#37;p{};", n - 1).repeat(10))).collect();
    let documents = [
        (format!("<!DOCTYPE a [{}]><a>&e11;</a>", laughs("<b/>")), "entity_bytes_max"),
        (format!("<!DOCTYPE a [{}]><a k='&e11;'/>", laughs("")), "entity_bytes_max"),
        (format!("<!DOCTYPE a [<!ENTITY % p0 ''>{parameters}%p11;]><a/>"), "entity_bytes_max"),
        (
            format!("<!DOCTYPE a [<!ENTITY e '{}'>]><a>{}</a>", "x".repeat(100_000), "&e;".repeat(100_000)),
            "entity_bytes_max",
        ),
        (
            format!("<!DOCTYPE a [<!ATTLIST b k CDATA '{}'>]><a>{}</a>", "x".repeat(100_000), "<b/>".repeat(100_000)),
            "entity_bytes_max",
        ),
        ("<a>".repeat(100_000) + &"</a>".repeat(100_000), "depth_max"),
    ];
    for (xml, words) in documents {
        refused(&server, "PUT /v1/docs/d", xml, "too_large", words).await;
    }
    let patterns = [
        (format!("/a[.='{}']", "x".repeat(200_000)), "pattern_bytes_max"),
        ("(".repeat(100_000), "pattern_depth_max"),
        ("a[".repeat(50_000), "pattern_depth_max"),
        ("-".repeat(100_000), "pattern_depth_max"),
        ("1+".repeat(50_000) + "1", "pattern_depth_max"),
        ("/a".repeat(50_000), "steps deep"),
        ("matches(., '((a{999}){999}){999}')".into(), "regular expression"),
    ];
    for (text, words) in patterns {
        refused(&server, "PUT /v1/subscriptions/s", pattern(text), "too_large", words).await;
    }
    for nested in [
        "a[count(".repeat(15) + "a" + &")=1]".repeat(15),
        ".//a[1][".repeat(60) + "a" + &"]".repeat(60),
        "/a".repeat(256),
    ] {
        server.api.call("PUT /v1/subscriptions/s", pattern(nested)).await;
    }
    let many = json!({"edits": vec![json!({"edit": "delete", "node": 1}); 100_001]});
    refused(&server, "PATCH /v1/docs/d", many.to_string(), "too_large", "edits_max").await;
    refused(&server, "PATCH /v1/docs/d", format!("{{\"edits\": {}", "[".repeat(100_000)), "bad_request", "edit").await;
    refused(&server, "PUT /v1/docs/d", gzip(&vec![b' '; 1 << 20]).repeat(4000), "too_large", "268435456").await;
    assert!(server.process.peak_bytes() < 900_000_000, "{}", server.process.peak_bytes());
}

#[tokio::test]
async fn an_external_entity_is_never_read() {
    let server = capped(&[]).await;
    let file = server.folder.path().join("private");
    std::fs::write(&file, "<!ENTITY e 'classified'>").unwrap();
    for subset in ["<!ENTITY e SYSTEM 'FILE'>", "<!ENTITY % p SYSTEM 'FILE'>%p;"] {
        let xml = format!("<!DOCTYPE a [{}]><a>&e;</a>", subset.replace("FILE", &format!("file://{}", file.display())));
        assert!(
            !refused(&server, "PUT /v1/docs/d", xml, "bad_xml", "fetched").await.to_string().contains("classified")
        );
    }
}

#[tokio::test]
async fn each_limit_can_be_set() {
    let flags = "--document-bytes-max 2KB --depth-max 3 --entity-bytes-max 0 --pattern-bytes-max 60 --pattern-depth-max 4 --edits-max 2 --subscriptions-max 1 --work-steps-max 1 --listing-bytes-max 10";
    let server = capped(&flags.split(' ').collect::<Vec<_>>()).await;
    let wrap = json!({"edit": "wrap", "at": "/*", "name": "w"});
    let table = [
        ("PUT /v1/docs/d", format!("<a>{}</a>", "x".repeat(2000)), "document_bytes_max"),
        (
            "PATCH /v1/docs/d",
            json!({"edits": vec![json!({"edit": "insert", "at": "/a", "xml": "x".repeat(1200)}); 2]}).to_string(),
            "document_bytes_max",
        ),
        ("PATCH /v1/docs/d", edits("insert", "/a", Some("<a><a><a/></a></a>")).to_string(), "depth_max"),
        (
            "PATCH /v1/docs/d",
            json!({"edits": [{"edit": "insert", "at": "/a", "xml": "<a><a/></a>"}, wrap]}).to_string(),
            "depth_max",
        ),
        (
            "PUT /v1/docs/d",
            format!("<!DOCTYPE a [<!ENTITY e '{}'>]><a>&e;&e;</a>", "x".repeat(200)),
            "entity_bytes_max",
        ),
        ("PUT /v1/subscriptions/s", pattern("/a".repeat(31)), "pattern_bytes_max"),
        ("PUT /v1/subscriptions/s", pattern("((((a))))".into()), "pattern_depth_max"),
        ("PATCH /v1/docs/d", json!({"edits": [wrap, wrap, wrap]}).to_string(), "edits_max"),
    ];
    for (line, body, words) in table {
        refused(&server, line, body, "too_large", words).await;
    }
    let heavy = "//i[count(following-sibling::i) < 0]";
    server.api.call("PUT /v1/subscriptions/s", pattern(heavy.into())).await;
    refused(&server, "PUT /v1/subscriptions/t", pattern("/a".into()), "too_large", "subscriptions_max").await;
    let mut events = server.api.events("").await;
    server.api.call("PUT /v1/docs/wide", format!("<r>{}</r>", "<i/>".repeat(400))).await;
    assert_eq!(events.heard().await, "failed s wide 1");
    for (pattern, words) in [(heavy, "work_steps_max"), ("//i", "listing_bytes_max")] {
        refused(
            &server,
            "POST /v1/commands",
            json!({"op": "query", "doc": "wide", "pattern": pattern}).to_string(),
            "too_large",
            words,
        )
        .await;
    }
}
