//! How long one caller's small requests wait, whatever another does. They share one thread, or one partition.

use std::io::Write;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use twigwatch::Put;

use crate::auction::{Site, subscriptions};
use crate::cluster::Nats;
use crate::measure::{duration, header, median, row};
use crate::service::{Server, block_on, client, lines};

/// On 200 KB, it takes all the steps that there are.
const JOIN: &str = "//person[count(following::person[name = preceding::name]) < 0]";
/// Keys of a site, each of which adds about 840 bytes.
const KEYS_OF_100_MB: usize = 120_000;

/// A method, a path and a body.
type Call = (Method, String, Bytes);

/// Its groups of calls follow each other, and those of a group are made at once.
struct Case(&'static str, Vec<Vec<Call>>);

fn call(method: Method, path: &str, body: impl Into<Bytes>) -> Call {
    (method, path.into(), body.into())
}

fn cases() -> Vec<Case> {
    let (large, medium, small) = (Site::new(KEYS_OF_100_MB).xml, Site::new(6000).xml, Site::new(240).xml);
    let changed = Bytes::from(large.replace("<name>", "<name>x"));
    let alone = |call| vec![vec![call]];
    let subscribe =
        |id: &str, body: serde_json::Value| call(Method::PUT, &format!("/v1/subscriptions/{id}"), body.to_string());
    let unsubscribe = |id: &str| call(Method::DELETE, &format!("/v1/subscriptions/{id}"), "");
    let commands = |lines: String| call(Method::POST, "/v1/commands", lines);
    let puts =
        |family: &str, count, xml: &str| commands(lines((0..count).map(|n| Put::new(format!("{family}.d{n}"), xml))));
    let tiny = |key| Put::new(format!("tiny.d{key}"), Site::with_keys(key..key + 1, 100_000).xml);
    let slow_query = |doc: &str| commands(json!({"op": "query", "doc": doc, "pattern": JOIN}).to_string());
    let trial = call(Method::POST, "/v1/playground", json!({"pattern": JOIN, "xml": small}).to_string());
    let everything = json!({"pattern": "//*", "notify": "nodes", "include_xml": true, "documents": "medium.>"});
    vec![
        Case(
            "puts 30 documents of 200 KB, and 26 of 5 MB",
            alone(puts("small", 30, &small)).into_iter().chain(alone(puts("medium", 26, &medium))).collect(),
        ),
        Case(
            "subscribes to a `following::` join over the 30",
            alone(subscribe("join", json!({"pattern": JOIN, "documents": "small.>"}))),
        ),
        Case(
            "puts 30 more under that subscription, at once",
            vec![(30..60).map(|n| call(Method::PUT, &format!("/v1/docs/small.d{n}"), small.clone())).collect()],
        ),
        Case(
            "runs that pattern as 8 queries at once",
            vec![(0..8).map(|n| slow_query(&format!("medium.d{n}"))).collect()],
        ),
        Case("runs it in 4 playground calls at once", vec![vec![trial; 4]]),
        Case(
            "streams 300 `get` lines for 5 MB",
            alone(commands("{\"op\": \"get\", \"doc\": \"medium.d0\"}\n".repeat(300))),
        ),
        Case(
            "subscribes to `//*` with `include_xml` over the 130 MB, and ends that",
            vec![vec![subscribe("all", everything)], vec![unsubscribe("all")]],
        ),
        Case("puts 100 MB, which makes a snapshot due", alone(call(Method::PUT, "/v1/docs/large", large))),
        Case("puts it again with every name changed", alone(call(Method::PUT, "/v1/docs/large", changed))),
        Case("reads it", alone(call(Method::GET, "/v1/docs/large", ""))),
        Case("exports everything", alone(call(Method::GET, "/v1/export", ""))),
        Case("removes the 100 MB", alone(call(Method::DELETE, "/v1/docs/large", ""))),
        Case("puts 100,000 documents of 1 KB", alone(commands(lines((0..100_000).map(tiny))))),
        Case("adds 10,000 subscriptions", alone(commands(lines(subscriptions("mixed", 10_000))))),
    ]
}

/// The seconds that it takes.
fn perform(address: &str, groups: Vec<Vec<Call>>) -> f64 {
    let (client, start) = (client(), Instant::now());
    let send = async |(method, path, body): Call| {
        let attempt = || client.request(method.clone(), format!("http://{address}{path}")).body(body.clone()).send();
        let mut response = attempt().await.unwrap();
        // A cluster gives up waiting for a long command, which goes on.
        for _ in 0..10 {
            if response.status() == 429 {
                response = attempt().await.unwrap();
            }
        }
        assert!(response.status().is_success(), "{path}: {}", response.text().await.unwrap());
        while response.chunk().await.unwrap().is_some() {}
    };
    block_on(async {
        for group in groups {
            join_all(group.into_iter().map(send)).await;
        }
    });
    start.elapsed().as_secs_f64()
}

/// The seconds that each small request takes: a gzipped put with an event and a read in turn, beside a scrape of the metrics.
fn neighbour(address: &str, goes_on: impl Fn() -> bool) -> Vec<f64> {
    let (client, url) = (client(), |path: &str| format!("http://{address}{path}"));
    let requests = async {
        let mut delays = Vec::new();
        while goes_on() {
            let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            write!(gzip, "<a>{}</a>", delays.len()).unwrap();
            for request in
                [client.put(url("/v1/docs/other")).body(gzip.finish().unwrap()), client.get(url("/v1/docs/other"))]
            {
                let start = Instant::now();
                request.send().await.unwrap().error_for_status().unwrap().bytes().await.unwrap();
                delays.push(start.elapsed().as_secs_f64());
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        }
        delays
    };
    let scrapes = async {
        while goes_on() {
            client.get(url("/metrics")).send().await.unwrap().bytes().await.unwrap();
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    };
    block_on(async { tokio::join!(requests, scrapes).0 })
}

fn measure(server: &Server, what: &str) {
    header(&[&format!("{what}: while one caller"), "that takes", "another waits: median", "longest"]);
    let own = json!({"op": "subscribe", "id": "other", "pattern": "/a", "notify": "nodes", "documents": "other"});
    server.post(format!("{own}\n"));
    for Case(name, groups) in cases() {
        let (took, delays) = std::thread::scope(|scope| {
            let work = scope.spawn(|| {
                let took = perform(&server.address, groups);
                // A snapshot may follow.
                std::thread::sleep(Duration::from_secs(2));
                took
            });
            let delays = neighbour(&server.address, || !work.is_finished());
            (work.join().unwrap(), delays)
        });
        let longest = delays.iter().copied().fold(0.0, f64::max);
        row!(name, duration(took), duration(median(delays)), duration(longest));
    }
}

pub fn in_one_process() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    measure(&Server::start(folder.path(), &["--shards", "1"]), "one process");
}

pub fn in_a_cluster() {
    for (what, nats) in [
        ("a cluster, with `sync_interval: always`", Nats::configured("jetstream { sync_interval: always }")),
        ("a cluster, with NATS's defaults", Nats::start()),
    ] {
        measure(&Server::start(nats.folder.path(), &["--nats", &nats.url, "--partitions", "1"]), what);
    }
}
