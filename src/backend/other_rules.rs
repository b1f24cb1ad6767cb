//! Tests that open a killed store as a later version would: with another pairing rule, another meaning for a
//! pattern, or a bug. Only from inside the crate can the rules be changed.

use std::path::Path;
use std::process::{Child, Command as Program, Stdio};
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::cluster::Cluster;
use super::cluster::jetstream::{Api, ClusterOptions, JetStream};
use super::feed::Audience;
use super::local::Local;
use super::request::{Replier, Response};
use super::{Backend, Retention, Settings};
use crate::edit::{Identify, Rules};
use crate::engine::{Command, EngineSettings};
use crate::error::{Code, Result};
use crate::limits::Limits;
use crate::tree::{Document, NodeId, Transaction};
use crate::twig::Filter;
use crate::xpath;

/// A folder, with the NATS server that uses it if it is a cluster's.
struct Store {
    folder: TempDir,
    nats: Option<(Child, String)>,
    limits: Limits,
}

impl Store {
    fn new(is_cluster: bool, folder: TempDir, limits: Limits) -> Self {
        let start_nats = || {
            let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
            let mut server = Program::new("nats-server");
            server
                .current_dir(&folder)
                .args(["-a", "127.0.0.1", "-p", &port, "-js", "-sd", "store"])
                .stderr(Stdio::null());
            (server.spawn().expect("scripts/test installs nats-server"), format!("127.0.0.1:{port}"))
        };
        Self { nats: is_cluster.then(start_nats), folder, limits }
    }

    fn settings(&self, rules: Rules) -> Settings {
        let engine = EngineSettings { rules, limits: self.limits.clone(), ..EngineSettings::default() };
        let retention = Retention { bytes_max: u64::MAX, age_max: Duration::MAX };
        Settings { shards: 2, engine, retention, snapshot_after_bytes: u64::MAX, endpoints_changed: Default::default() }
    }

    async fn worker(&self, rules: Rules) -> Cluster {
        let (options, address) = (async_nats::ConnectOptions::new(), &self.nats.as_ref().unwrap().1);
        let client = options.retry_on_initial_connect().connect(address).await.unwrap();
        client.flush().await.unwrap();
        let (prefix, limits) = ("twig".into(), self.limits.clone());
        let options = ClusterOptions { prefix, partitions: Some(2), accepts_loss: false, replicas: None, limits };
        let store = Arc::new(JetStream::open(Api::new(client, None), &options).await.unwrap());
        Cluster::start(store, self.settings(rules)).await.unwrap()
    }

    /// Runs the service under these rules, and then leaves the store as a kill would.
    fn run<T>(&mut self, rules: Rules, work: impl AsyncFnOnce(&dyn Backend) -> T) -> T {
        let runtime = Runtime::new().unwrap();
        if self.nats.is_some() {
            return runtime.block_on(async { work(&self.worker(rules).await).await });
        }
        let (data, killed) = (self.folder.path().join("twigwatch-data"), TempDir::new().unwrap());
        let local = runtime.block_on(async { Local::start(&data, self.settings(rules)) }).unwrap();
        let result = runtime.block_on(work(&local));
        assert!(Program::new("cp").arg("-R").arg(data).arg(killed.path()).status().unwrap().success());
        runtime.block_on(async { local.shut_down().await }).unwrap();
        self.folder = killed;
        result
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Some((server, _)) = &mut self.nats {
            let _ = server.kill().and_then(|()| server.wait());
        }
    }
}

/// `None` if the request was dropped, which tells a caller to retry.
async fn attempt(backend: &dyn Backend, command: &Value) -> Option<Result<Response>> {
    let (sender, answer) = tokio::sync::oneshot::channel();
    let command = Command::from_json(&command.to_string()).unwrap();
    backend.submit(command.into(), Replier::new(|result| drop(sender.send(result))));
    answer.await.ok()
}

async fn send(backend: &dyn Backend, command: Value) -> Value {
    let Response::Reply(reply, _) = attempt(backend, &command).await.unwrap().unwrap() else {
        panic!("a command has a reply")
    };
    json!(reply)
}

fn todays_rules() -> Rules {
    EngineSettings::default().rules
}

/// Under it, no node of a snapshot is one of the last.
fn pairing_nothing() -> Rules {
    fn replace_all(tx: &mut Transaction<'_>, new: &Document, _: &Identify) -> Result<()> {
        while let Some(child) = tx.doc().first_child(NodeId::ROOT) {
            tx.detach(child);
        }
        tx.append(NodeId::ROOT, |builder| new.children(NodeId::ROOT).for_each(|top| builder.copy(new, top)))
    }
    Rules { apply_snapshot: replace_all, ..todays_rules() }
}

fn put(values: &[u32]) -> Value {
    let items: String = values.iter().map(|value| format!("<i><a>{value}</a><b>{}</b></i>", value + 1)).collect();
    json!({"op": "put", "doc": "d", "xml": format!("<r>{items}</r>")})
}

#[test]
fn a_tail_keeps_its_node_ids_under_another_pairing_rule() {
    let everything = || json!({"op": "query", "doc": "d", "pattern": "//node()", "include_xml": true});
    for is_cluster in [false, true] {
        let mut store = Store::new(is_cluster, TempDir::new().unwrap(), Limits::default());
        let before = store.run(todays_rules(), async |backend| {
            for values in [[1, 2, 3], [2, 3, 4], [4, 5, 2]] {
                send(backend, put(&values)).await;
                let node = send(backend, everything()).await["nodes"][1]["node"].take();
                send(
                    backend,
                    json!({"op": "patch", "doc": "d", "edits": [{"edit": "insert", "node": node, "xml": "<c/>"}]}),
                )
                .await;
            }
            send(backend, everything()).await
        });
        store.run(pairing_nothing(), async |backend| {
            assert_eq!(send(backend, everything()).await, before);
            send(backend, put(&[4, 5, 2])).await;
            assert_ne!(
                send(backend, everything()).await["nodes"][0]["node"],
                before["nodes"][0]["node"],
                "the rule is in force"
            );
        });
    }
}

#[test]
fn a_tail_of_format_1_keeps_its_node_ids_under_another_pairing_rule() {
    for kind in ["embedded", "cluster"] {
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/killed/format-1-{kind}"));
        let (folder, archive) = (TempDir::new().unwrap(), fixture.with_extension("tar.gz"));
        assert!(Program::new("tar").current_dir(&folder).arg("-xzf").arg(archive).status().unwrap().success());
        let held: Value = serde_json::from_slice(&std::fs::read(fixture.with_extension("json")).unwrap()).unwrap();
        let queries: Vec<_> =
            held["replies"].as_array().unwrap().iter().filter(|pair| pair[0]["op"] == "query").collect();
        assert!(!queries.is_empty());
        let limits = Limits { work_steps_max: 100, ..Limits::default() };
        Store::new(kind == "cluster", folder, limits).run(pairing_nothing(), async |backend| {
            for pair in queries {
                assert_eq!(send(backend, pair[0].clone()).await["nodes"], pair[1]["nodes"], "{}", pair[0]);
            }
        });
    }
}

/// The events of the document `d`, after its first version.
async fn later_events(backend: &dyn Backend) -> Vec<Value> {
    let end = nuid::next().to_string();
    send(backend, json!({"op": "subscribe", "id": end, "pattern": "/r"})).await;
    send(backend, json!({"op": "unsubscribe", "id": end})).await;
    let mut feed = backend
        .events(Some(0), Audience { subscriptions: None, documents: Filter::ALL, skips_gaps: false })
        .await
        .unwrap();
    let mut events = Vec::new();
    loop {
        for (_, json) in feed.stretches.try_next().await.unwrap().unwrap().events {
            let mut event: Value = serde_json::from_slice(&json).unwrap();
            assert!(event.as_object_mut().unwrap().remove("time").is_some(), "{event}");
            match event["subscription"].as_str().unwrap() {
                id if id == end => return events,
                id if id.starts_with("s-") && event["version"] != 1 => events.push(event),
                _ => {}
            }
        }
    }
}

#[test]
fn an_answer_that_another_version_gives_differently_is_announced_once() {
    let reading_b_for_a = Rules {
        parse: |text, dialect, limits| xpath::parse(&text.replace('a', "b"), dialect, limits),
        ..todays_rules()
    };
    let table = [
        ("s-starts", "//i[a = 4]", "match"),
        ("s-stops", "//i[a = 1]", "nodes"),
        ("s-stays", "//i[a = 2]", "match"),
        ("s-counts", "//i[a > 2]", "solutions"),
        ("s-moves", "//i[a = 3]", "nodes"),
    ];
    for is_cluster in [false, true] {
        let mut store = Store::new(is_cluster, TempDir::new().unwrap(), Limits::default());
        let items = store.run(todays_rules(), async |backend| {
            for (id, pattern, notify) in table {
                send(backend, json!({"op": "subscribe", "id": id, "pattern": pattern, "notify": notify})).await;
            }
            send(backend, put(&[1, 2, 3])).await;
            send(backend, put(&[1, 2, 3])).await;
            send(backend, json!({"op": "query", "doc": "d", "pattern": "//i"})).await["nodes"].take()
        });
        let id_of = |index: usize| json!({"node": items[index]["node"]});
        let expected = [
            json!({"type": "matched", "subscription": "s-starts", "doc": "d", "version": 2}),
            json!({"type": "unmatched", "subscription": "s-stops", "doc": "d", "version": 2, "count": 0, "left": [id_of(0)]}),
            json!({"type": "changed", "subscription": "s-counts", "doc": "d", "version": 2, "solutions": 2}),
            json!({"type": "changed", "subscription": "s-moves", "doc": "d", "version": 2, "count": 1, "entered": [items[1]], "left": [id_of(2)]}),
        ];
        for _ in 0..2 {
            assert_eq!(store.run(reading_b_for_a, later_events), expected);
        }
    }
}

#[test]
fn a_request_that_panics_the_engine_is_refused_and_nothing_else_is_lost() {
    fn half_way(tx: &mut Transaction<'_>, _: &Document, _: &Identify) -> Result<()> {
        tx.detach(tx.doc().root_element().unwrap());
        panic!("a bug in the middle of a write")
    }
    let buggy = Rules { apply_snapshot: half_way, ..todays_rules() };
    let (get, append) = (
        json!({"op": "get", "doc": "d"}),
        json!({"op": "patch", "doc": "d", "edits": [{"edit": "insert", "at": "/r", "xml": "<c/>"}]}),
    );
    for is_cluster in [false, true] {
        let mut store = Store::new(is_cluster, TempDir::new().unwrap(), Limits::default());
        let after = store.run(buggy, async |backend| {
            send(backend, json!({"op": "subscribe", "id": "s-c", "pattern": "//c", "notify": "solutions"})).await;
            send(backend, put(&[1, 2])).await;
            for version in 2..4 {
                let before = send(backend, get.clone()).await;
                assert_eq!(attempt(backend, &put(&[3])).await.unwrap().unwrap_err().code(), Code::Internal);
                for _ in 0..6000 {
                    if attempt(backend, &get).await.is_some_and(|answer| answer.is_ok()) {
                        break;
                    }
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
                assert_eq!(send(backend, get.clone()).await, before);
                assert_eq!(send(backend, append.clone()).await["version"], version);
            }
            let solutions: Vec<_> =
                later_events(backend).await.iter().map(|event| event["solutions"].clone()).collect();
            assert_eq!(solutions, [1, 2]);
            send(backend, get.clone()).await
        });
        assert_eq!(store.run(todays_rules(), async |backend| send(backend, get.clone()).await), after);
    }
}

#[test]
fn a_subscribe_that_panics_one_worker_is_taken_back_on_all() {
    let buggy = Rules {
        parse: |text, dialect, limits| {
            assert!(!text.contains("bug"), "a bug in a subscribe");
            xpath::parse(text, dialect, limits)
        },
        ..todays_rules()
    };
    let store = Store::new(true, TempDir::new().unwrap(), Limits::default());
    Runtime::new().unwrap().block_on(async {
        let (sound, faulty) = (store.worker(todays_rules()).await, store.worker(buggy).await);
        for _ in 0..6000 {
            if [&sound, &faulty].iter().all(|worker| worker.partitions().1.len() == 1) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let subscribe = |id, pattern| json!({"op": "subscribe", "id": id, "pattern": pattern});
        send(&sound, subscribe("old", "/r")).await;
        for id in ["old", "new"] {
            let refusal = attempt(&sound, &subscribe(id, "/*[not(bug)]")).await.unwrap().unwrap_err();
            assert_eq!(refusal.code(), Code::Internal);
        }
        // It comes after the changes that take those back.
        send(&sound, subscribe("last", "/nothing")).await;
        for (root, emitted) in [("r", 1), ("other", 0)] {
            for number in 0..8 {
                let put = json!({"op": "put", "doc": format!("{root}{number}"), "xml": format!("<{root}/>")});
                assert_eq!(send(&sound, put).await["emitted"], emitted);
            }
        }
    });
}
