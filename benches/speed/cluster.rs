//! Workers on one real nats-server, with its default settings.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use async_nats::Client;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use twigwatch::{Command, Patch, Put, Subscribe};

use crate::auction::{Site, subscriptions};
use crate::measure::{duration, figure, header, median, megabytes, percentile, ratio, row, seconds};
use crate::memory::resident;
use crate::service::{Server, block_on, client, lines};

const IN_FLIGHT: usize = 1000;

pub struct Nats {
    child: Child,
    pub url: String,
    monitor: String,
    pub folder: tempfile::TempDir,
}

impl Nats {
    pub fn start() -> Self {
        Self::configured("jetstream {}")
    }

    pub fn configured(configuration: &str) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let file = folder.path().join("nats.conf");
        std::fs::write(&file, configuration).unwrap();
        let free = [(); 2].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let [port, monitor] = free.map(|listener| listener.local_addr().unwrap().port().to_string());
        let mut command = std::process::Command::new("nats-server");
        let child = command
            .args(["-a", "127.0.0.1", "-p", &port, "-m", &monitor, "-js", "-sd"])
            .arg(folder.path())
            .arg("-c")
            .arg(file)
            .stderr(Stdio::null())
            .spawn();
        Self {
            child: child.expect("nats-server is on PATH; scripts/bench sees to that"),
            url: format!("nats://127.0.0.1:{port}"),
            monitor: format!("http://127.0.0.1:{monitor}/varz"),
            folder,
        }
    }

    /// To all its clients, so far.
    async fn messages_sent(&self) -> f64 {
        let figures: Value = client().get(&self.monitor).send().await.unwrap().json().await.unwrap();
        figures["out_msgs"].as_f64().unwrap()
    }

    /// Returns once each holds its share.
    fn workers(&self, count: usize) -> Vec<Server> {
        let workers: Vec<_> = (0..count).map(|_| Server::start(self.folder.path(), &["--nats", &self.url])).collect();
        let is_spread = |reply: Value| {
            reply["workers"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|it| it["partitions"].as_array().unwrap().len() == 16 / count)
                .count()
                == count
        };
        let ask = || {
            block_on(async {
                client().get(format!("http://{}/v1/cluster", workers[0].address)).send().await?.json().await
            })
            .unwrap()
        };
        assert!((0..300).any(|_| {
            std::thread::sleep(Duration::from_millis(100));
            is_spread(ask())
        }));
        workers
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Requests a second, and each one's seconds. Every answer must hold `expected`.
async fn send(client: &Client, messages: &[(String, Bytes)], in_flight: usize, expected: &str) -> (f64, Vec<f64>) {
    let ask = async |(subject, body): &(String, Bytes)| {
        let start = Instant::now();
        let reply = client.request(subject.clone(), body.clone()).await.unwrap().payload;
        assert!(memchr::memmem::find(&reply, expected.as_bytes()).is_some(), "{reply:?}");
        start.elapsed().as_secs_f64()
    };
    let start = Instant::now();
    let delays: Vec<_> = stream::iter(messages).map(ask).buffer_unordered(in_flight).collect().await;
    (messages.len() as f64 / start.elapsed().as_secs_f64(), delays)
}

pub fn patches() {
    const DOCUMENTS: usize = 64;
    const KEYS: usize = 200;
    let nats = Nats::start();
    let (workers, mut sites) = (nats.workers(1), [(); DOCUMENTS].map(|()| Site::new(KEYS)));
    workers[0].post(
        lines(subscriptions("mixed", 600))
            + &lines(sites.iter().enumerate().map(|(index, site)| Put::new(format!("d{index}"), &site.xml))),
    );
    let mut serial = 0;
    let mut patches = |count| {
        let patch = |serial: usize| {
            let patch = Patch::new("", [sites[serial % DOCUMENTS].toggle_phone(serial / DOCUMENTS % KEYS)]);
            (format!("twig.patch.d{}", serial % DOCUMENTS), Bytes::from(json!(patch.changes).to_string()))
        };
        serial += count;
        (serial - count..serial).map(patch).collect::<Vec<_>>()
    };
    block_on(async {
        let client = async_nats::connect(&nats.url).await.unwrap();
        let bare = async_nats::jetstream::stream::Config {
            name: "BARE".into(),
            subjects: vec!["bare".into()],
            ..Default::default()
        };
        async_nats::jetstream::new(client.clone()).create_stream(bare).await.unwrap();
        let mut rounds = Vec::new();
        for _ in 0..5 {
            let ours = patches(40_000);
            let theirs: Vec<_> = ours.iter().map(|(_, body)| ("bare".to_owned(), body.clone())).collect();
            rounds.push([
                send(&client, &theirs, IN_FLIGHT, "\"seq\"").await,
                send(&client, &ours, IN_FLIGHT, "\"ok\":true").await,
            ]);
        }
        let rate = |case: usize| median(rounds.iter().map(|round| round[case].0));
        let alone = send(&client, &patches(500), 1, "\"ok\":true").await;
        let cases = [
            ("bare JetStream publishes, 1,000 in flight", rate(0), &rounds[4][0].1),
            ("patches, three in four with an event, 1,000 in flight", rate(1), &rounds[4][1].1),
            ("patches, one at a time", alone.0, &alone.1),
        ];
        header(&["one server, one worker", "a second", "ratio", "p50", "p99"]);
        for (what, own, delays) in cases {
            row!(
                what,
                figure(own),
                ratio(own, rate(0)),
                duration(median(delays.clone())),
                duration(percentile(delays.clone(), 99))
            );
        }
    });
    let process = workers[0].child.id().to_string();
    let threads = std::fs::read_dir(format!("/proc/{process}/task")).unwrap().count();
    header(&["that worker", "threads", "peak memory"]);
    row!("after its last patch", threads, megabytes(resident(&process, "VmHWM")));
}

pub fn workers() {
    const DOCUMENTS: usize = 20_000;
    let documents = lines(
        (0..DOCUMENTS)
            .map(|index| Put::new(format!("d{index}"), Site::with_keys(index * 6..index * 6 + 6, 1_000_000).xml)),
    );
    header(&[
        "20,000 documents of 5 KB, 3,000 subscriptions",
        "largest worker, empty",
        "largest worker, full",
        "all workers",
        "writes resume after SIGKILL of one",
    ]);
    for count in [1, 2, 4] {
        let nats = Nats::start();
        let mut workers = nats.workers(count);
        let sizes = |workers: &[Server]| {
            workers.iter().map(|worker| resident(&worker.child.id().to_string(), "VmRSS")).collect::<Vec<_>>()
        };
        let largest = |sizes: &[f64]| megabytes(sizes.iter().copied().fold(0.0, f64::max));
        let empty = sizes(&workers);
        workers[0].post(lines(subscriptions("mixed", 3000)) + &documents);
        // The allocator gives back what the load needed only after a while.
        std::thread::sleep(Duration::from_secs(5));
        let full = sizes(&workers);
        drop(workers.pop());
        let resumed = workers.first().map(|worker| {
            duration(seconds(|| worker.post(lines((0..200).map(|index| Patch::new(format!("d{index}"), []))))))
        });
        row!(
            format!("{count} workers"),
            largest(&empty),
            largest(&full),
            megabytes(full.iter().sum()),
            resumed.unwrap_or_default()
        );
    }
}

/// What the partitions of one worker add to the cost of subscriptions.
pub fn copies() {
    const SUBSCRIPTIONS: usize = 100_000;
    let commands = lines(subscriptions("mixed", SUBSCRIPTIONS));
    let measure = |server: &Server| {
        let taken = seconds(|| server.post(commands.clone()));
        std::thread::sleep(Duration::from_secs(5));
        [taken, server.resident_bytes(), resident(&server.child.id().to_string(), "VmHWM")]
    };
    let nats = Nats::start();
    let shard = measure(&Server::start(nats.folder.path(), &["--shards", "1"]));
    let worker = measure(&nats.workers(1)[0]);
    let restarted = Server::start(nats.folder.path(), &["--nats", &nats.url]);
    restarted.post(lines([Command::Stats]));
    header(&["100,000 subscriptions", "one shard", "a worker with 16 partitions", "ratio"]);
    row!("subscribing", duration(shard[0]), duration(worker[0]), ratio(worker[0], shard[0]));
    let peak_after_restart = resident(&restarted.child.id().to_string(), "VmHWM");
    let memory = [("memory", shard[1], worker[1]), ("its peak", shard[2], worker[2])];
    for (what, shard, worker) in memory.into_iter().chain([("the peak of a takeover", shard[2], peak_after_restart)]) {
        row!(what, megabytes(shard), megabytes(worker), ratio(worker, shard));
    }
}

pub fn listeners() {
    const PUTS: usize = 20;
    header(&["listeners on one worker", "from a put until all have its event", "NATS messages a put", "memory"]);
    for count in [1, 10_000] {
        let nats = Nats::start();
        let worker = nats.workers(1).remove(0);
        worker.post(lines([Subscribe::new("s", "/on")]));
        let (delays, messages) = block_on(async {
            let (http, url) = (client(), format!("http://{}/v1", worker.address));
            let open = async |_| http.get(format!("{url}/events")).send().await.unwrap().error_for_status().unwrap();
            let mut listeners: Vec<_> = stream::iter(0..count).map(open).buffer_unordered(100).collect().await;
            let (mut delays, before) = (Vec::new(), nats.messages_sent().await);
            for number in 0..PUTS {
                let (start, xml) = (Instant::now(), ["<on/>", "<off/>"][number % 2]);
                http.put(format!("{url}/docs/d")).body(xml).send().await.unwrap().error_for_status().unwrap();
                for listener in &mut listeners {
                    while memchr::memmem::find(&listener.chunk().await.unwrap().unwrap(), b"data:").is_none() {}
                }
                delays.push(start.elapsed().as_secs_f64());
            }
            (delays, (nats.messages_sent().await - before) / PUTS as f64)
        });
        row!(count, duration(median(delays)), figure(messages), megabytes(worker.resident_bytes()));
    }
}
