//! Stores that were killed with writes after their last snapshot, and what they held.
//!
//! Each was written by the version that introduced its format, and is never written again. For a new format:
//! `NEW_FORMAT=3 scripts/test --test service -- --ignored write_fixtures`.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Api, NatsServer, Server};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Embedded,
    Cluster,
}

#[derive(Serialize, Deserialize)]
pub struct Held {
    /// Commands that change nothing, with their replies: reads, repeats of keyed writes, and dry runs.
    pub replies: Vec<(Value, Value)>,
    pub subscriptions: Vec<Value>,
    pub events: Vec<(u64, Value)>,
}

/// A store of either kind, in a folder of its own.
pub struct Store {
    pub folder: Arc<TempDir>,
    pub nats: Option<NatsServer>,
}

const DOCUMENTS: [&str; 8] = ["feed.0", "feed.1", "feed.2", "wide", "odd", "large", "edited", "queried"];

fn path_of(format: u32, kind: Kind, extension: &str) -> PathBuf {
    let name = format!("tests/fixtures/killed/format-{format}-{kind:?}.{extension}").to_lowercase();
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(name)
}

fn tar(mode: &str, archive: PathBuf, folder: &TempDir, members: &[&str]) {
    let mut command = Command::new("tar");
    command.args([mode, "--gzip", "--owner=0", "--group=0", "--numeric-owner", "--file"]).arg(archive);
    assert!(command.arg("--directory").arg(folder.path()).args(members).status().unwrap().success());
}

impl Store {
    async fn in_folder(kind: Kind, folder: TempDir) -> Self {
        match kind {
            Kind::Embedded => Self { folder: Arc::new(folder), nats: None },
            Kind::Cluster => Self {
                folder: Arc::new(TempDir::new().unwrap()),
                nats: Some(NatsServer::configured(folder, "jetstream { store_dir: store }").await),
            },
        }
    }

    pub async fn unpack(format: u32, kind: Kind) -> (Self, Held) {
        let folder = TempDir::new().unwrap();
        tar("--extract", path_of(format, kind, "tar.gz"), &folder, &[]);
        let held = serde_json::from_slice(&std::fs::read(path_of(format, kind, "json")).unwrap()).unwrap();
        (Self::in_folder(kind, folder).await, held)
    }

    pub fn flags(&self) -> Vec<&str> {
        let own =
            self.nats.as_ref().map_or(vec!["--shards", "2"], |nats| vec!["--nats", &nats.url, "--partitions", "2"]);
        [own, vec!["--retain-for", "99999d", "--work-steps-max", "100"]].concat()
    }

    pub async fn serve(&self) -> Server {
        Server::start_in(self.folder.clone(), &self.flags()).await
    }
}

/// Without their counts.
pub async fn subscriptions(api: &Api) -> Vec<Value> {
    let listed = api.call("GET /v1/subscriptions", "").await["subscriptions"].as_array().unwrap().clone();
    let fields = ["id", "pattern", "notify", "documents", "namespaces", "include_xml", "owner"];
    listed.iter().map(|it| fields.into_iter().map(|name| (name, it[name].clone())).collect()).collect()
}

async fn send(api: &Api, command: Value) -> Value {
    api.commands([command]).await.remove(0)
}

async fn subscribe(api: &Api, phase: &str) {
    let heavy = "/r[count(i[count(following-sibling::i) >= 0]) > 1]";
    let table = [
        ("items", "//item", "nodes"),
        ("ranked", "//item[rank > 50]", "solutions"),
        ("noted", "//item[note]/title", "nodes"),
        ("dated", "//item[day > '2031-03-01']", "match"),
        ("heavy", heavy, "match"),
        ("twin", &format!("{heavy}/i"), "nodes"),
        // Later versions may accept these.
        ("exists", "//item[exists(note)]", "match"),
        ("creator", "//dc:creator | //item", "match"),
        ("listed", "//item[rank = (11, 37)]", "match"),
        ("parents", "//title/..", "solutions"),
    ];
    for (name, pattern, notify) in table {
        let id = format!("{phase}-{name}");
        send(api, json!({"op": "subscribe", "id": id, "pattern": pattern, "notify": notify, "owner": phase})).await;
    }
}

/// Snapshots of feeds without ids, each followed by edits of a node that the pairing chose. Returns the keyed writes.
async fn write_feeds(api: &Api, phase: &str, rng: &mut fastrand::Rng) -> Vec<(Value, Value)> {
    let item = |n: usize| {
        format!("<item><title>Story {n}</title><rank>{}</rank><day>2031-03-{:02}</day></item>", n * 37 % 100, n + 2)
    };
    let mut keyed = Vec::new();
    for (turn, doc) in DOCUMENTS[..3].iter().cycle().take(9).enumerate() {
        let items: Vec<_> = (rng.usize(..3) + turn..).take(4).map(item).collect();
        send(api, json!({"op": "put", "doc": doc, "xml": format!("<rss>{}</rss>", items.join(["", "\n "][turn % 2]))}))
            .await;
        let items = send(api, json!({"op": "query", "doc": doc, "pattern": "//item"})).await;
        let node = &items["nodes"][rng.usize(..4)]["node"];
        let edits = json!([
            {"edit": "insert", "node": node, "xml": "<note by='me'/>"},
            {"edit": "wrap", "node": node, "name": "group"},
            {"edit": "rename", "at": "//group/item/day", "name": "date"},
            {"edit": "unwrap", "at": "//group"},
        ]);
        let command = json!({"op": "patch", "doc": doc, "key": format!("{phase}-{turn}"), "edits": edits});
        keyed.push((command.clone(), send(api, command).await));
    }
    keyed
}

async fn write_refusals(api: &Api) {
    let delete = |doc, at| json!({"op": "patch", "doc": doc, "edits": [{"edit": "delete", "at": at}]});
    let commands = [
        delete("feed.0", "/rss/item[rank = max(../item/rank)]"),
        delete("feed.1", "/rss/item[day > '2031-03-01'][1]"),
        delete("feed.2", "/rss/item"),
        delete("large", "//t[text() = 'green']"),
        json!({"op": "put", "doc": "feed.0", "xml": "<rss>a & b</rss>"}),
        json!({"op": "remove", "doc": "feed.1", "if_version": 1}),
    ];
    api.commands(commands).await;
}

/// Large enough for an index of text, and with a default namespace.
fn colours() -> String {
    let colour = |n| [(70, "red"), (90, "green")].into_iter().find(|&(at, _)| at == n).map_or("blue", |it| it.1);
    let items: String = (0..200).map(|n| format!("<j><t>{}</t></j>", colour(n))).collect();
    format!("<list xmlns='urn:x'>{items}<u/></list>")
}

/// Format 1 found only the text that was written after its first look-up, whether that was an edit's or a query's.
async fn write_by_text(api: &Api) {
    let red = "//t[text() = 'red']";
    let patch = |doc, edit| json!({"op": "patch", "doc": doc, "edits": [edit]});
    let first_look_ups = [
        ("edited", patch("edited", json!({"edit": "delete", "at": format!("({red} | //u)[1]")}))),
        ("queried", json!({"op": "query", "doc": "queried", "pattern": red})),
    ];
    for (doc, look_up) in first_look_ups {
        let commands = [
            json!({"op": "remove", "doc": doc}),
            json!({"op": "put", "doc": doc, "xml": colours()}),
            patch(doc, json!({"edit": "insert", "at": "/list", "xml": "<t>red</t><t>too soon</t>"})),
            look_up,
            patch(doc, json!({"edit": "insert", "at": "/list", "xml": "<t>red</t>"})),
            patch(doc, json!({"edit": "set", "at": red, "value": "found"})),
            patch(doc, json!({"edit": "delete", "at": "//t[text() = 'too soon']"})),
            patch(doc, json!({"edit": "insert", "at": "/list", "xml": "<last/>"})),
        ];
        api.commands(commands).await;
    }
}

async fn write_others(api: &Api, phase: &str) {
    let by_text = |name: &str, colour: &str| {
        let (id, pattern) = (format!("{phase}-{name}"), format!("//t[text() = '{colour}']"));
        json!({"op": "subscribe", "id": id, "pattern": pattern, "documents": "large"})
    };
    let commands = [
        json!({"op": "remove", "doc": "large"}),
        by_text("early", "blue"),
        json!({"op": "put", "doc": "large", "xml": colours()}),
        json!({"op": "put", "doc": "wide", "xml": format!("<r>{}</r>", "<i/>".repeat(300))}),
        json!({"op": "put", "doc": "odd", "xml": "<!DOCTYPE a [<!ATTLIST a k ID #IMPLIED>]><?p d?><a k='x' xmlns:p='u' p:k='é'><!--c-->t<p:b/></a>"}),
        json!({"op": "patch", "doc": "odd", "xml_patch": "<diff><replace sel='/a/namespace::p'>v</replace></diff>"}),
        json!({"op": "subscribe", "id": "ended", "pattern": "//title"}),
        json!({"op": "unsubscribe", "id": "ended"}),
    ];
    api.commands(commands).await;
    if phase == "after" {
        send(api, by_text("late", "red")).await;
    }
}

fn reads() -> impl Iterator<Item = Value> {
    DOCUMENTS.into_iter().flat_map(|doc| {
        let insert = json!([{"edit": "insert", "at": "/*", "xml": "<item><title/></item>"}]);
        let pattern =
            if doc.starts_with("feed") || doc == "odd" { "//node() | //@*" } else { "/*/*[position() mod 50 = 0]" };
        [
            json!({"op": "get", "doc": doc}),
            json!({"op": "query", "doc": doc, "pattern": pattern}),
            json!({"op": "patch", "doc": doc, "edits": insert, "dry_run": true}),
        ]
    })
}

#[tokio::test]
#[ignore = "writes the fixtures for the format NEW_FORMAT"]
async fn write_fixtures() {
    let format = std::env::var("NEW_FORMAT").unwrap().parse().unwrap();
    for kind in [Kind::Embedded, Kind::Cluster] {
        let (mut store, mut rng) = (Store::in_folder(kind, TempDir::new().unwrap()).await, fastrand::Rng::with_seed(1));
        let (mut server, mut replies) = (store.serve().await, Vec::new());
        for phase in ["before", "after"] {
            if phase == "after" {
                server.process.stop().await;
                server = store.serve().await;
            }
            subscribe(&server.api, phase).await;
            replies.extend(write_feeds(&server.api, phase, &mut rng).await);
            write_others(&server.api, phase).await;
            write_by_text(&server.api).await;
            write_refusals(&server.api).await;
        }
        replies.extend(reads().zip(server.api.commands(reads()).await));
        let held =
            Held { replies, subscriptions: subscriptions(&server.api).await, events: server.api.all_events().await };
        server.process.kill();
        std::fs::write(path_of(format, kind, "json"), format!("{}\n", json!(held))).unwrap();
        match &mut store.nats {
            None => tar("--create", path_of(format, kind, "tar.gz"), &store.folder, &["twigwatch-data"]),
            Some(nats) => {
                nats.process.stop().await;
                tar("--create", path_of(format, kind, "tar.gz"), &nats.folder, &["store"]);
            }
        }
    }
}
