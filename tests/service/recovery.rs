//! Random commands and kills. What comes back must be what an engine that was never stopped has.

use serde_json::{Value, json};
use twigwatch::{Command, Engine, Limits};

use crate::harness::{NatsServer, Server};
use crate::random::{Namespaces, Random, Style, URI, plain, written};
use crate::workload::by_document;

const DOCS: [&str; 3] = ["d0", "d1", "d2"];
/// Few steps, so that subscriptions fail and recover, and few keys, so that they are forgotten and used again.
const LIMITS: [&str; 4] = ["--work-steps-max", "0", "--keys-max", "5"];

struct Model {
    engine: Engine,
    random: Random,
    events: Vec<Value>,
}

impl Model {
    fn new(seed: u64) -> Self {
        let limits = Limits::builder().work_steps_max(0).keys_max(5).build().unwrap();
        let style = Style { namespaces: Namespaces::Mixed, ..Style::default() };
        Self {
            engine: Engine::builder().limits(limits).build().unwrap(),
            random: Random::new(seed, style),
            events: Vec::new(),
        }
    }

    fn reply(&mut self, command: &Value) -> Value {
        match self.engine.apply(&Command::from_json(&command.to_string()).unwrap()) {
            Ok(outcome) => {
                self.events.extend(outcome.events.iter().map(|event| json!(event)));
                let mut reply = json!(outcome.reply);
                reply["ok"] = json!(true);
                reply
            }
            Err(error) => json!({"ok": false, "error": error}),
        }
    }

    fn edit(&mut self, doc: &str) -> Value {
        let nodes = self.reply(&everything_in(doc))["nodes"].as_array().cloned().unwrap_or(vec![json!({"path": "/"})]);
        let node = self.random.pick(&nodes);
        let mut edit = self.random.edit(node["path"].as_str().unwrap());
        if node["node"].is_u64() && edit["at"] == node["path"] {
            (edit["at"], edit["node"]) = (Value::Null, node["node"].clone());
        }
        edit
    }

    /// Often one that another subscription has too.
    fn pattern(&mut self) -> String {
        if self.random.one_in(3) {
            self.random.pick(&["//b", "//c[@k]"]).into()
        } else {
            plain(&written(&self.random.twig(2, false)))
        }
    }

    fn command(&mut self) -> Value {
        let (doc, id) = (self.random.pick(&DOCS), format!("s{}", self.random.rng.u8(..12)));
        let mut command = match self.random.rng.u8(..24) {
            0 => json!({"op": "unsubscribe", "id": id}),
            1 => {
                json!({"op": "subscribe", "id": id, "pattern": "count(//*[count(following::*) >= 0]) > 1", "owner": self.random.pick(&["one", "other"])})
            }
            2 => json!({
                "op": "subscribe", "id": id, "pattern": self.pattern(), "namespaces": {"p": URI}, "notify": "nodes",
                "fields": {"own": "@k", "near": self.random.pick(&["b", "../@k", "count(../*)"])},
                "include_text": self.random.one_in(2),
            }),
            3..5 => json!({
                "op": "subscribe", "id": id, "pattern": self.pattern(), "namespaces": {"p": URI},
                "notify": self.random.pick(&["match", "solutions", "nodes"]),
            }),
            5 => json!({"op": "remove", "doc": doc}),
            6..10 => {
                let width = self.random.pick(&[2, 4, 60]);
                let content = self.random.content(2, width);
                let dtd = self.random.pick(&["", "", "<!DOCTYPE a [<!ATTLIST b k ID #IMPLIED>]>"]);
                let (xml, identify) = (dtd.to_owned() + &self.random.root(&content), json!({"b": "@k, .", "c": "@k"}));
                match self.random.rng.u8(..4) {
                    0 => json!({"op": "patch", "doc": doc, "merge": xml, "identify": identify}),
                    1 => json!({"op": "put", "doc": doc, "xml": xml, "identify": identify}),
                    _ => json!({"op": "put", "doc": doc, "xml": xml}),
                }
            }
            _ => {
                json!({"op": "patch", "doc": doc, "edits": (0..self.random.pick(&[1, 1, 3])).map(|_| self.edit(doc)).collect::<Vec<_>>()})
            }
        };
        // Each shard has its own window of keys, so only one document has any.
        if command["doc"] == DOCS[0] && self.random.one_in(2) {
            command["key"] = json!(format!("k{}", self.random.rng.u8(..12)));
        }
        command
    }
}

fn everything_in(doc: &str) -> Value {
    json!({"op": "query", "doc": doc, "pattern": "//node() | //@*", "limit": 100_000})
}

/// `flags` gives those for each start.
async fn check_against_a_model(seed: u64, kills: usize, flags: impl Fn(usize) -> Vec<String>) {
    let flags_for = |start| [flags(start), LIMITS.map(Into::into).into()].concat();
    let (mut model, first_flags) = (Model::new(seed), flags_for(0));
    let mut server = Server::start(&first_flags.iter().map(String::as_str).collect::<Vec<_>>()).await;
    for start in 1..=kills {
        let mut history = Vec::new();
        for _ in 0..250 {
            let command = model.command();
            history.push((command.clone(), model.reply(&command)));
        }
        let reads = DOCS.into_iter().flat_map(|doc| [everything_in(doc), json!({"op": "get", "doc": doc})]);
        let reads: Vec<_> = reads.map(|read| (read.clone(), model.reply(&read))).collect();
        for (step, commands) in [history, reads].into_iter().enumerate() {
            if step == 1 {
                server.restart(&flags_for(start).iter().map(String::as_str).collect::<Vec<_>>()).await;
            }
            let replies = server.api.commands(commands.iter().map(|(command, _)| command.clone())).await;
            assert_eq!(replies.len(), commands.len());
            commands
                .iter()
                .zip(replies)
                .for_each(|((command, expected), reply)| assert_eq!(reply, *expected, "{command}"));
        }
    }
    assert!(model.events.iter().any(|event| event["type"] == "failed"), "the history is eventful");
    let stored = by_document(server.api.all_events().await.into_iter().map(|(_, event)| event));
    assert!(stored == by_document(model.events), "a restart announces nothing, and hides nothing");
}

#[tokio::test]
async fn a_folder_gives_back_what_was_done_whatever_the_shards() {
    let flags = |start: usize| {
        let snapshot_after = ["1GB", "20KB"][start % 2];
        format!("--shards {} --snapshot-after {snapshot_after}", 1 + start % 3).split(' ').map(Into::into).collect()
    };
    check_against_a_model(1, 12, flags).await;
}

#[tokio::test]
async fn a_cluster_gives_back_what_was_done() {
    let nats = NatsServer::start().await;
    let flags = |start: usize| {
        let snapshot_after = ["1GB", "40KB"][start % 2];
        format!("--nats {} --partitions 2 --snapshot-after {snapshot_after}", nats.url)
            .split(' ')
            .map(Into::into)
            .collect()
    };
    check_against_a_model(2, 3, flags).await;
}
