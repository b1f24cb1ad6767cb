//! The service with its store.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Instant;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use twigwatch::{Command, Patch, Put};

use crate::auction::{DOC, Layout, MEDIUM, Site, subscriptions};
use crate::measure::{duration, figure, header, median, megabytes, percentile, ratio, row, seconds};
use crate::service::{Server, block_on, client, lines};
use crate::snapshots::Change;

const CONNECTIONS: usize = 64;

/// A bare HTTP/1.1 client, so that little of the machine goes to making the load.
struct Connection(TcpStream, Vec<u8>);

impl Connection {
    async fn open(server: &Server) -> Self {
        let stream = TcpStream::connect(&server.address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self(stream, Vec::with_capacity(1024))
    }

    /// The body, which is one flat JSON object.
    async fn exchange(&mut self, request: &[u8]) -> &[u8] {
        self.0.write_all(request).await.unwrap();
        self.1.clear();
        while !self.1.ends_with(b"}") {
            assert!(self.0.read_buf(&mut self.1).await.unwrap() > 0);
        }
        assert!(self.1.starts_with(b"HTTP/1.1 200"), "{}", String::from_utf8_lossy(&self.1));
        &self.1[memchr::memrchr(b'{', &self.1).unwrap()..]
    }
}

/// Requests a second. `done` is told when each was sent, and its answer.
async fn drive(server: &Server, connections: usize, requests: &[Vec<u8>], done: impl Fn(Instant, &[u8])) -> f64 {
    let (connections, next) = (join_all((0..connections).map(|_| Connection::open(server))).await, Cell::new(0));
    let work = async |mut connection: Connection| {
        while let Some(request) = requests.get(next.replace(next.get() + 1)) {
            done(Instant::now(), connection.exchange(request).await);
        }
    };
    let start = Instant::now();
    join_all(connections.into_iter().map(work)).await;
    requests.len() as f64 / start.elapsed().as_secs_f64()
}

/// Edits of the auction site that succeed in whatever order they arrive: no two in flight have the same target.
fn independent_patches(site: &mut Site, count: usize) -> Vec<Patch> {
    (0..count).map(|index| Patch::new(DOC, [site.toggle_phone(index * 7919 % MEDIUM)])).collect()
}

fn as_requests(patches: Vec<Patch>) -> Vec<Vec<u8>> {
    let request = |body: String| {
        format!("PATCH /v1/docs/{DOC} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}", body.len())
            .into()
    };
    patches.iter().map(|patch| request(json!(patch.changes).to_string())).collect()
}

pub fn patches() {
    let (folder, mut site) = (tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), Site::new(MEDIUM));
    let server = Server::start(folder.path(), &[]);
    server.post(lines(subscriptions("mixed", 100_000)) + &lines([Put::new(DOC, &site.xml)]));
    let health = vec![b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n".to_vec(); 100_000];
    let round = |_| {
        [&health, &as_requests(independent_patches(&mut site, 100_000))]
            .map(|requests| block_on(drive(&server, CONNECTIONS, requests, |_, _| {})))
    };
    let rounds: Vec<_> = (0..5).map(round).collect();
    let [health, patches] = [0, 1].map(|case| median(rounds.iter().map(|round| round[case])));
    header(&["64 connections, 100,000 subscriptions, 8 MB", "a second", "ratio"]);
    row!("`/healthz`", figure(health), "");
    row!("durable patches, three in four with an event", figure(patches), ratio(patches, health));
    header(&["from sending a patch to reading its event", "p50", "p99"]);
    for (connections, count) in [(1, 3000), (CONNECTIONS, 50_000)] {
        let delays = block_on(delays(&server, connections, &as_requests(independent_patches(&mut site, count))));
        row!(format!("{connections} at a time"), duration(median(delays.clone())), duration(percentile(delays, 99)));
    }
}

async fn delays(server: &Server, connections: usize, requests: &[Vec<u8>]) -> Vec<f64> {
    let mut stream = client().get(format!("http://{}/v1/events", server.address)).send().await.unwrap();
    let (sent, heard) = (RefCell::new(Vec::new()), RefCell::new(HashMap::new()));
    let version = |json: &[u8]| {
        serde_json::from_slice::<Value>(json).map(|json| (json["version"].as_u64().unwrap(), json["emitted"] != 0))
    };
    let listen = async {
        let mut buffer = Vec::new();
        while let Some(chunk) = stream.chunk().await.unwrap() {
            buffer.extend(chunk);
            let lines: Vec<_> = buffer.drain(..memchr::memrchr(b'\n', &buffer).unwrap_or(0)).collect();
            let events = lines.split(|&byte| byte == b'\n').filter_map(|line| line.strip_prefix(b"data: "));
            heard.borrow_mut().extend(events.map(|json| (version(json).unwrap().0, Instant::now())));
        }
    };
    let publish = async {
        drive(server, connections, requests, |at, reply| {
            sent.borrow_mut().extend(version(reply).ok().filter(|it| it.1).map(|it| (it.0, at)))
        })
        .await;
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    };
    tokio::select! { () = listen => panic!("the event stream ended"), () = publish => {} }
    sent.take().into_iter().map(|(version, at)| (heard.borrow()[&version] - at).as_secs_f64()).collect()
}

/// What the service writes for a first load and for a later snapshot, as the system counts it.
pub fn log_growth() {
    header(&["bytes written for 7 MB", "in whose next snapshot", "the first load", "that snapshot", "ratio"]);
    for (layout, change) in Layout::ALL.into_iter().flat_map(|layout| Change::ALL.map(|change| (layout, change))) {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let server = Server::start(folder.path(), &[]);
        let [first, next] = change.versions(layout).map(|xml| {
            let before = server.bytes_written();
            server.post(lines([Put::new(DOC, xml)]));
            server.bytes_written() - before
        });
        let share = format!("{:.3}×", next / first);
        row!(layout.name(), change.name(), megabytes(first), format!("{} KB", figure(next / 1e3)), share);
    }
}

/// From starting the process until it listens, after SIGKILL.
pub fn recovery() {
    let (folder, mut site) = (tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), Site::new(MEDIUM));
    let mut server = Server::start(folder.path(), &[]);
    let puts = (0..12).map(|index| Put::new(if index == 0 { DOC.into() } else { format!("other.{index}") }, &site.xml));
    server.post(lines(puts));
    header(&[&format!("recovering {} in 12 documents", megabytes(12.0 * site.xml.len() as f64)), "time"]);
    let more = lines(
        subscriptions("mixed", 100_000)
            .map(Command::from)
            .chain(independent_patches(&mut site, 100_000).into_iter().map(Command::from)),
    );
    for (what, commands) in [("alone", String::new()), ("with 100,000 later subscriptions and 100,000 patches", more)] {
        server.post(commands);
        server.wait_for_snapshot();
        let mut times = Vec::new();
        for _ in 0..3 {
            server.child.kill().and_then(|()| server.child.wait()).unwrap();
            times.push(seconds(|| server = Server::start(folder.path(), &[])));
        }
        row!(what, duration(median(times)));
    }
}
