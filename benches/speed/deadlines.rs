//! What a tick costs with few and with many deadlines pending, and how punctual a service is.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::Value;
use twigwatch::{Edit, Engine, Notify, Patch, Put, Subscribe};

use crate::measure::{duration, header, median, megabytes, percentile, ratio, row, seconds};
use crate::service::{Server, block_on, client, lines};

const DUE_AT_ONCE: u64 = 100;
const TICKS: u64 = 50;

fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_930_000_000 + seconds)
}

fn item(expires: SystemTime) -> String {
    format!("<i t='{}'/>", humantime::format_rfc3339_millis(expires))
}

/// Each engine has so many deadlines, of which a hundred fall due in each second from the one that is returned.
fn held_documents(count: u64) -> (Engine, u64) {
    let (mut engine, first) = (Engine::default(), count / DUE_AT_ONCE);
    engine.subscribe(&Subscribe::new("s", "/a").held_for(Duration::from_secs(first))).unwrap();
    for n in 0..count {
        engine.tick(at(n / DUE_AT_ONCE)).unwrap();
        engine.put(&Put::new(format!("d{n}"), "<a/>")).unwrap();
    }
    (engine, first)
}

fn held_nodes(count: u64) -> (Engine, u64) {
    let (mut engine, first) = (Engine::default(), count / DUE_AT_ONCE);
    engine.subscribe(&Subscribe::new("s", "//i").notify(Notify::Nodes).held_for(Duration::from_secs(first))).unwrap();
    engine.put(&Put::new("d", "<a/>")).unwrap();
    for second in 0..first {
        engine.tick(at(second)).unwrap();
        engine.patch(&Patch::new("d", [Edit::append("/a", "<i/>".repeat(DUE_AT_ONCE as usize))])).unwrap();
    }
    (engine, first)
}

fn expiring_nodes(count: u64) -> (Engine, u64) {
    let mut engine = Engine::default();
    engine.tick(at(0)).unwrap();
    engine.subscribe(&Subscribe::new("s", "//i[@t < current-dateTime()]").notify(Notify::Nodes)).unwrap();
    let items: String = (0..count).map(|n| item(at(n / DUE_AT_ONCE) + Duration::from_millis(500))).collect();
    engine.put(&Put::new("d", format!("<a>{items}</a>"))).unwrap();
    (engine, 1)
}

pub fn pending() {
    header(&["a tick at which 100 fall due", "of 10,000 pending", "of a million", "ratio", "a tick at which none do"]);
    let cases = [
        ("`for`, on documents", held_documents as fn(_) -> _),
        ("`for`, on the nodes of one document", held_nodes),
        ("`current-dateTime()`, on the nodes of one document", expiring_nodes),
    ];
    for (what, build) in cases {
        let mut engines = [10_000, 1_000_000].map(build);
        let tick = |(engine, first): &mut (Engine, u64), second, due| {
            let mut events = Vec::new();
            let time = seconds(|| events = engine.tick(at(*first + second)).unwrap());
            assert_eq!(events.iter().map(|event| event.entered.len().max(1) as u64).sum::<u64>(), due);
            time
        };
        let mut round = |second| {
            let [few, many] = engines.each_mut().map(|engine| tick(engine, second, DUE_AT_ONCE));
            [few, many, tick(&mut engines[1], second, 0)]
        };
        let rounds: Vec<_> = (0..TICKS).map(&mut round).collect();
        let [few, many, idle] = [0, 1, 2].map(|case| median(rounds.iter().map(|round| round[case])));
        row!(what, duration(few), duration(many), ratio(many, few), duration(idle));
    }
    in_a_service();
}

/// A million nodes in 1,000 documents expire a millisecond apart.
fn in_a_service() {
    const DOCUMENTS: u64 = 1000;
    const HEARD: usize = 10_000;
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let (server, start) = (Server::start(folder.path(), &[]), SystemTime::now() + Duration::from_secs(15));
    server.post(lines([Subscribe::new("s", "//i[@t < current-dateTime()]").field("t", "@t")]));
    let items = |doc| (0..1000).map(|n| item(start + Duration::from_millis(n * DOCUMENTS + doc))).collect::<String>();
    server.post(lines((0..DOCUMENTS).map(|doc| Put::new(format!("d{doc}"), format!("<a>{}</a>", items(doc))))));
    let delays = block_on(async {
        let mut stream = client().get(format!("http://{}/v1/events", server.address)).send().await.unwrap();
        assert!(SystemTime::now() < start, "the documents took too long to load");
        let (mut buffer, mut delays) = (Vec::new(), Vec::new());
        while delays.len() < HEARD {
            buffer.extend(stream.chunk().await.unwrap().unwrap());
            let (now, lines) = (SystemTime::now(), buffer.drain(..memchr::memrchr(b'\n', &buffer).unwrap_or(0)));
            for json in lines.as_slice().split(|&byte| byte == b'\n').filter_map(|line| line.strip_prefix(b"data: ")) {
                let event: Value = serde_json::from_slice(json).unwrap();
                let due = |node: &Value| humantime::parse_rfc3339(node["fields"]["t"].as_str().unwrap()).unwrap();
                let nodes = event["entered"].as_array().unwrap().iter();
                delays.extend(nodes.map(|node| now.duration_since(due(node)).unwrap().as_secs_f64()));
            }
        }
        delays
    });
    header(&["a service with a million pending", "median", "p99", "longest", "its memory"]);
    let [median, p99] = [50, 99].map(|percent| duration(percentile(delays.clone(), percent)));
    let longest = duration(delays.into_iter().fold(0.0, f64::max));
    row!(
        "from a deadline to reading its event, at 1,000 a second",
        median,
        p99,
        longest,
        megabytes(server.resident_bytes())
    );
}
