//! Partitions that move between the engines of workers, while subscriptions and documents change.

use fastrand::Rng;
use futures_util::future::join;
use serde_json::{Value, json};
use twigwatch::{Command, Engine};

use crate::harness::{Api, NatsServer, Server, timeless};
use crate::workload::by_document;

fn random_command(rng: &mut Rng) -> Value {
    let (id, doc, number) = (format!("s{}", rng.u8(..8)), format!("d{}", rng.u8(..24)), rng.u8(..4));
    let pattern = rng.choice([format!("//i[@n = {number}]"), format!("//i[@n > {number}]"), "/r/i".into()]);
    let notify = rng.choice(["match", "nodes", "solutions"]);
    match rng.u8(..12) {
        0..2 => json!({"op": "subscribe", "id": id, "pattern": pattern, "notify": notify}),
        2 => json!({"op": "subscribe", "id": id, "pattern": pattern, "keep_for": "1h"}),
        3 => json!({"op": "unsubscribe", "id": id}),
        4 => json!({"op": "remove", "doc": doc}),
        5..8 => {
            json!({"op": "put", "doc": doc, "xml": format!("<r><i n='{number}'/></r>"), "key": rng.u8(..9).to_string()})
        }
        _ => {
            let edit = json!({"edit": "insert", "at": "/r", "xml": format!("<i n='{number}'/>")});
            json!({"op": "patch", "doc": doc, "edits": [edit]})
        }
    }
}

async fn check_counts(api: &Api, model: &Engine) {
    let (stats, expected) = (api.call("GET /v1/stats", "").await, json!(model.stats()));
    for count in ["documents", "subscriptions", "matching", "nodes"] {
        assert_eq!(stats[count], expected[count], "{count}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_of_commands_has_the_results_of_one_engine_while_workers_come_and_go() {
    let (nats, mut rng) = (NatsServer::start().await, Rng::with_seed(3));
    let flags = ["--nats", &nats.url, "--partitions", "6", "--snapshot-after", "60KB"];
    let (first, mut others) = (Server::start(&flags).await, Vec::<Server>::new());
    let (mut model, mut expected) = (Engine::default(), Vec::new());
    for round in 0..10 {
        let commands: Vec<_> = (0..150).map(|_| random_command(&mut rng)).collect();
        let change = async {
            match round % 5 {
                0 | 1 | 3 => others.push(Server::start(&flags).await),
                2 => others.remove(0).process.stop().await,
                _ => others.clear(),
            }
        };
        let (replies, ()) = join(first.api.commands(commands.clone()), change).await;
        for (command, reply) in commands.iter().zip(replies) {
            let outcome = model.apply(&Command::from_json(&command.to_string()).unwrap());
            assert_eq!(reply["ok"], outcome.is_ok(), "round {round}, {command}: {reply}");
            expected.extend(outcome.into_iter().flat_map(|it| it.events).map(|event| timeless(json!(event))));
        }
        check_counts(&first.api, &model).await;
    }
    let heard = first.api.all_events().await.into_iter().map(|(_, event)| event);
    // Changes that are under way together can reach a partition as one, and their events then in another order.
    let sorted = |events: Vec<Value>| {
        let mut all = by_document(events);
        all.values_mut().for_each(|events| events.sort_by_key(|event| event["subscription"].to_string()));
        all
    };
    let (heard, expected) = (sorted(heard.collect()), sorted(expected));
    for (doc, events) in &expected {
        assert_eq!(&heard[doc], events, "{doc}");
    }
}
