//! SIGKILL at any moment, and torn writes. `TWIGWATCH_KILLS` sets the number of kills.

use std::time::{Duration, Instant};

use serde_json::json;
use tokio::sync::watch;

use crate::harness::{Api, Events, PATIENCE, Server, edits};
use crate::workload::{Writers, by_document, subscriptions};

const OFTEN_SNAPSHOTS: [&str; 6] = ["--shards", "2", "--snapshot-after", "1KB", "--keys-max", "100"];

/// Follows the events across restarts, as a browser would, up to that of the document `last`.
async fn consume(services: watch::Receiver<Vec<Api>>) -> Vec<(u64, serde_json::Value)> {
    let mut heard: Vec<(u64, serde_json::Value)> = Vec::new();
    loop {
        let request = services.borrow()[0]
            .request("GET /v1/events")
            .header("Last-Event-ID", heard.last().map_or(0, |event| event.0));
        let Ok(mut events) = request.send().await.map(Events::from) else {
            tokio::time::sleep(Duration::from_millis(5)).await;
            continue;
        };
        while let Some(event) = events.try_next().await {
            if event.1["doc"] == "last" {
                return heard;
            }
            heard.push(event);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn acknowledged_writes_and_their_events_survive_kills_exactly_once() {
    let kills = std::env::var("TWIGWATCH_KILLS").map_or(20, |kills| kills.parse().unwrap());
    let mut server = Server::start(&OFTEN_SNAPSHOTS).await;
    server.api.commands(subscriptions()).await;
    let (services, current) = watch::channel(vec![server.api.clone()]);
    let (writers, consumer) = (Writers::start(6, &current, Duration::ZERO), tokio::spawn(consume(current.clone())));
    let (mut rng, mut done, mut in_snapshot) = (fastrand::Rng::with_seed(1), 0, 0);
    let is_writing = |line: &str| line.contains("writing a snapshot");
    while done < kills || in_snapshot < 2 {
        tokio::time::sleep(Duration::from_micros(rng.u64(..120_000))).await;
        let deadline = Instant::now() + PATIENCE;
        while done % 3 == 0 && !server.process.log_ends_with(is_writing) {
            assert!(Instant::now() < deadline && done < kills + 300, "no kill hits a snapshot");
            std::thread::sleep(Duration::from_micros(50));
        }
        server.process.kill();
        let files = std::fs::read_dir(server.store()).unwrap();
        in_snapshot += usize::from(
            files.filter(|file| file.as_ref().unwrap().file_name().to_string_lossy().starts_with("snapshot")).count()
                > 1,
        );
        server.restart(&OFTEN_SNAPSHOTS).await;
        services.send_replace(vec![server.api.clone()]);
        done += 1;
    }
    let (commands, replies): (Vec<_>, Vec<_>) = writers.finish().await.into_iter().unzip();
    server.api.call("PUT /v1/docs/last", "<list><i/></list>").await;
    let heard = consumer.await.unwrap();

    let calm = Server::start(&[]).await;
    calm.api.commands(subscriptions()).await;
    assert!(calm.api.commands(commands.clone()).await == replies, "each write got the reply of an undisturbed run");
    let emitted = replies.iter().map(|reply| reply["emitted"].as_u64().unwrap()).sum::<u64>();
    assert!(heard.iter().map(|event| event.0).eq(1..=emitted), "no id is missing or doubled");
    assert!(
        server.api.events("after=0").await.take(heard.len()).await == heard,
        "what was announced is what is stored"
    );
    let undisturbed = calm.api.events("after=0").await.take(heard.len()).await;
    assert!(
        by_document(heard.into_iter().map(|event| event.1))
            == by_document(undisturbed.into_iter().map(|event| event.1))
    );
    let gets = || (0..6).map(|index| json!({"op": "get", "doc": format!("list.{index}")}));
    assert_eq!(server.api.commands(gets()).await, calm.api.commands(gets()).await);
    println!("{done} kills, {in_snapshot} of them in a snapshot; {} writes, {emitted} events", commands.len());
}

/// A power cut can leave any of a write's sectors on disk without the others.
#[tokio::test]
async fn a_torn_last_write_is_there_whole_or_not_at_all() {
    let mut server = Server::start(&[]).await;
    server.api.call("PUT /v1/subscriptions/s", json!({"pattern": "//b", "notify": "solutions"})).await;
    server.api.call("PUT /v1/docs/d", "<a><b/></a>").await;
    let log = server.store().join("log.redb");
    let before = std::fs::read(&log).unwrap();
    server.api.call("PATCH /v1/docs/d", edits("insert", "/a", Some(&"<b/>".repeat(2000)))).await;
    let (after, mut seen) = (std::fs::read(&log).unwrap(), [0, 0]);
    for seed in 0..12 {
        server.process.kill();
        let (mut rng, mut torn) = (fastrand::Rng::with_seed(seed), after.clone());
        for (index, (sector, old)) in torn.chunks_mut(512).zip(before.chunks(512)).enumerate() {
            // Seed 0 loses nothing. Odd seeds keep the header, which says that the write is complete.
            if seed > 0 && rng.u64(..seed + 1) == 0 && (index > 0 || seed % 2 == 0) {
                sector.copy_from_slice(old);
            }
        }
        std::fs::write(&log, torn).unwrap();
        server.restart(&[]).await;
        let next = server.api.call("PATCH /v1/docs/d", edits("insert", "/a", Some("<b/>"))).await["version"]
            .as_u64()
            .unwrap() as usize;
        let solutions: Vec<_> = server
            .api
            .events("after=0")
            .await
            .take(next)
            .await
            .into_iter()
            .map(|event| event.1["solutions"].clone())
            .collect();
        assert_eq!(solutions, [&[1, 2][..], &[1, 2001, 2002]][next - 2], "seed {seed}");
        seen[next - 2] += 1;
    }
    assert!(seen[0] > 0 && seen[1] > 0, "{seen:?}");
}
