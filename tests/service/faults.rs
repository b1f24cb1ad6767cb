//! Three workers on three NATS servers, under faults. `TWIGWATCH_FAULTS` sets their number.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use async_nats::jetstream::{self, consumer::pull::OrderedConfig};
use futures_util::StreamExt;
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use twigwatch::{Command, Engine};

use crate::harness::{Api, NatsServer, PATIENCE, Server, eventually, timeless};
use crate::outside::ALLOWED;
use crate::sideshow::{Sideshow, is_of_sideshow};
use crate::workload::{Writers, by_document, subscriptions, until_answered, write};

/// Workers may not trim the input log here, since the test replays all of it.
const KEEP_INPUT: &str = r#"authorization { users: [{ user: u, password: p, permissions: { publish: { deny: ["$JS.API.STREAM.PURGE.TWIG_INPUT"] } } }] }
no_auth_user: u"#;

const TWINS: usize = 10;

struct Cluster {
    servers: Vec<NatsServer>,
    workers: Vec<Server>,
    services: watch::Sender<Vec<Api>>,
}

impl Cluster {
    async fn start_worker(servers: &[NatsServer]) -> Server {
        let urls: Vec<_> = servers.iter().map(|server| &*server.url).collect();
        let flags = ["--nats", &urls.join(","), "--partitions", "6", "--snapshot-after", "100KB"];
        Server::start(&[&flags[..], &ALLOWED].concat()).await
    }

    async fn replace_worker(&mut self, index: usize) {
        self.workers[index] = Self::start_worker(&self.servers).await;
        self.services.send_replace(self.workers.iter().map(|worker| worker.api.clone()).collect());
    }

    async fn context(&self) -> jetstream::Context {
        jetstream::new(
            async_nats::connect(self.servers.iter().map(|server| server.url.clone()).collect::<Vec<_>>())
                .await
                .unwrap(),
        )
    }

    /// Waits until every partition answers.
    async fn serves(&self) {
        assert_eq!(until_answered(&self.services.subscribe(), &json!({"op": "stats"})).await["ok"], true);
    }

    async fn suffer(&mut self, fault: usize, rng: &mut fastrand::Rng) {
        let victim = rng.usize(..3);
        match fault {
            0 => {
                self.workers[victim].process.kill();
                self.serves().await;
                self.replace_worker(victim).await;
            }
            1 => {
                self.workers[victim].process.signal("STOP");
                tokio::time::sleep(Duration::from_secs(6)).await;
                self.serves().await;
                self.workers[victim].process.signal("CONT");
            }
            2 => {
                let (context, stream) =
                    (self.context().await, ["TWIG_INPUT", "TWIG_LOG", "TWIG_EVENTS"][rng.usize(..3)]);
                let leader = eventually("a leader is known", async || {
                    context.get_stream(stream).await.ok()?.cached_info().cluster.clone()?.leader
                })
                .await;
                let index: usize = leader[1..].parse().unwrap();
                self.servers[index].process.kill();
                self.serves().await;
                self.servers[index].restart().await;
            }
            3 => {
                self.workers[victim].process.signal("TERM");
                assert!(self.workers[victim].process.ended().await.success());
                self.replace_worker(victim).await;
            }
            _ => {
                self.workers.iter_mut().for_each(|worker| worker.process.kill());
                self.servers.iter_mut().for_each(|server| server.process.kill());
                join_all(self.servers.iter_mut().map(NatsServer::restart)).await;
                for index in 0..3 {
                    self.replace_worker(index).await;
                }
            }
        }
        self.serves().await;
    }

    /// The payloads under a subject, up to the first that holds `end`.
    async fn read(&self, stream: &str, subject: &str, end: &str) -> Vec<String> {
        let config = OrderedConfig { filter_subject: subject.into(), ..Default::default() };
        let context = self.context().await;
        let consumer = eventually("the stream can be read", async || {
            context.get_stream(stream).await.ok()?.create_consumer(config.clone()).await.ok()
        })
        .await;
        let payloads = consumer
            .messages()
            .await
            .unwrap()
            .map(|message| String::from_utf8(message.unwrap().payload.to_vec()).unwrap());
        tokio::time::timeout(
            PATIENCE,
            payloads.take_while(|payload| std::future::ready(!payload.contains(end))).collect(),
        )
        .await
        .unwrap()
    }
}

fn watching(number: usize, id: String) -> Value {
    json!({"op": "subscribe", "id": id, "pattern": format!("/list[i/@n = {}]", number % TWINS)})
}

/// Each has the pattern of a twin, which lasts.
async fn change_subscriptions(services: watch::Receiver<Vec<Api>>, stop: CancellationToken) {
    for round in (1..).take_while(|_| !stop.is_cancelled()) {
        until_answered(&services, &watching(round, format!("passing-{round}"))).await;
        tokio::time::sleep(Duration::from_millis(100)).await;
        until_answered(&services, &json!({"op": "unsubscribe", "id": format!("passing-{}", round - 1)})).await;
    }
}

/// How often each subscription has begun. A `subscribe` that got no answer can wait in a paused worker, and enter the
/// input after the `unsubscribe`.
fn lives_in(input: &[Command]) -> BTreeMap<&str, usize> {
    let (mut in_force, mut lives) = (BTreeSet::new(), BTreeMap::new());
    for command in input {
        match command {
            Command::Unsubscribe { id } => _ = in_force.remove(id),
            Command::Subscribe(it) if in_force.insert(&it.id) => *lives.entry(&*it.id).or_default() += 1,
            _ => {}
        }
    }
    lives
}

/// Whether an event says `matched`, and its version.
type Heard = (bool, u64);

/// Whether the events are those of at most so many lives, each of which has heard a stretch of the twin's.
fn follows(heard: &[Heard], twin: &[Heard], lives: usize) -> bool {
    let Some((&(has_matched, version), later)) = heard.split_first() else { return true };
    let goes_on_from = |place: usize| {
        let next = &twin[place + 1..];
        let is_within = twin[place].1 <= version && next.first().is_none_or(|&(_, end)| version < end);
        let ends_after = |count| next.starts_with(&later[..count]) && follows(&later[count..], twin, lives - 1);
        twin[place].0 && is_within && (0..=later.len()).any(ends_after)
    };
    lives > 0 && has_matched && (0..twin.len()).any(goes_on_from)
}

/// A subscription may overtake a write that has not been answered, or be overtaken. So the input does not say at which
/// version it begins and ends. In between, it must hear exactly what its twin does.
fn check_against_twins(passing: Vec<Value>, lasting: &[Value], lives: &BTreeMap<&str, usize>) {
    let by_pair = |events: &[Value]| {
        let mut heard = BTreeMap::<(String, String), Vec<Heard>>::new();
        for event in events {
            let pair = ["subscription", "doc"].map(|field| event[field].as_str().unwrap().to_owned());
            heard
                .entry(pair.into())
                .or_default()
                .push((event["type"] == "matched", event["version"].as_u64().unwrap()));
        }
        heard
    };
    let (passing, lasting) = (by_pair(&passing), by_pair(lasting));
    assert!(passing.values().any(|heard| heard.len() > 1));
    for ((id, doc), heard) in passing {
        let twin =
            &lasting[&(format!("twin-{}", id["passing-".len()..].parse::<usize>().unwrap() % TWINS), doc.clone())];
        assert!(follows(&heard, twin, lives[&*id]), "{id} on {doc}: {heard:?}, and its twin {twin:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn events_are_those_of_one_engine_replaying_the_input() {
    let faults = std::env::var("TWIGWATCH_FAULTS").map_or(5, |faults| faults.parse().unwrap());
    let servers = NatsServer::cluster(KEEP_INPUT).await;
    let workers = join_all((0..3).map(|_| Cluster::start_worker(&servers))).await;
    let (services, current) = watch::channel(workers.iter().map(|worker| worker.api.clone()).collect());
    let mut cluster = Cluster { servers, workers, services };
    for subscription in
        subscriptions().into_iter().chain((0..TWINS).map(|number| watching(number, format!("twin-{number}"))))
    {
        until_answered(&current, &subscription).await;
    }
    let sideshow = Sideshow::start(&current).await;
    let (writers, stop) = (Writers::start(12, &current, Duration::from_millis(30)), CancellationToken::new());
    let changer = tokio::spawn(change_subscriptions(current.clone(), stop.clone()));
    let mut rng = fastrand::Rng::with_seed(1);
    for fault in 0..faults {
        tokio::time::sleep(Duration::from_millis(rng.u64(500..1500))).await;
        cluster.suffer(fault % 5, &mut rng).await;
    }
    stop.cancel();
    changer.await.unwrap();
    let written = writers.finish().await;
    cluster.serves().await;
    let sideshow = sideshow.finish().await;
    until_answered(&current, &write("last", 0)).await;

    let messages = cluster.read("TWIG_INPUT", "twig._input.*", r#""doc":"last""#).await;
    let command_in = |line: &str| Command::from_json(line.splitn(3, ' ').nth(2)?.split('\t').next()?).ok();
    let input: Vec<_> = messages.iter().flat_map(|message| message.lines()).filter_map(command_in).collect();
    let mut replayed = Engine::default();
    let outcomes = input.iter().filter_map(|command| replayed.apply(command).ok());
    let mut expected: Vec<_> = outcomes.flat_map(|outcome| outcome.events).map(|event| json!(event)).collect();
    let events = cluster.read("TWIG_EVENTS", "twig.events.>", r#""doc":"last""#).await;
    let events: Vec<Value> = events.iter().map(|event| serde_json::from_str(event).unwrap()).collect();
    sideshow.check(&events).await;
    let is_passing = |event: &Value| event["subscription"].as_str().unwrap().starts_with("passing-");
    let (passing, lasting): (Vec<_>, _) =
        events.iter().filter(|event| !is_of_sideshow(event)).cloned().map(timeless).partition(is_passing);
    expected.retain(|event| !is_passing(event) && !is_of_sideshow(event));
    check_against_twins(passing, &lasting, &lives_in(&input));
    assert_eq!(lasting.len(), expected.len());
    assert!(by_document(lasting) == by_document(expected));
    let mut once = Engine::default();
    for (command, reply) in &written {
        assert_eq!(
            json!(once.apply(&Command::from_json(&command.to_string()).unwrap()).unwrap().reply)["version"],
            reply["version"],
            "{command}"
        );
    }
    for doc in (0..12).map(|index| format!("list.{index}")) {
        let stored = until_answered(&current, &json!({"op": "get", "doc": doc})).await;
        assert_eq!(
            stored["xml"],
            once.apply(&Command::Get { doc }).map_or(Value::Null, |outcome| json!(outcome.reply)["xml"].take())
        );
    }
    println!("{faults} faults, {} writes, {} events", written.len(), events.len());
}
