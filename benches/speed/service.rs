//! The real binary, driven over loopback.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Stdio};

use serde_json::json;
use twigwatch::Command;

use crate::auction::{LARGE, MEDIUM, Site, subscriptions};
use crate::measure::{figure, header, median, ratio, row, seconds, timed};
use crate::memory::resident;
use crate::messages::passing;

pub struct Server {
    pub child: Child,
    pub address: String,
}

impl Server {
    pub fn start(folder: &std::path::Path, arguments: &[&str]) -> Self {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_twigwatch"));
        command.current_dir(folder).args(["serve", "--listen", "127.0.0.1:0"]).args(arguments).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let address = log
            .find_map(|line| Some(line.split_once("listening on http://")?.1.to_owned()))
            .expect("the service starts");
        std::thread::spawn(|| log.for_each(drop));
        Self { child, address }
    }

    /// The processor time that each of its threads has had.
    fn seconds_by_thread(&self) -> HashMap<PathBuf, f64> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let with_time = |thread: PathBuf| {
            let figures = std::fs::read_to_string(thread.join("schedstat")).ok()?;
            Some((thread, figures.split(' ').next()?.parse::<f64>().unwrap() / 1e9))
        };
        threads.filter_map(|thread| with_time(thread.unwrap().path())).collect()
    }

    /// Also of the threads that have ended.
    pub fn processor_seconds(&self) -> f64 {
        const TICKS_A_SECOND: f64 = 100.0;
        let figures = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        figures.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_A_SECOND
    }

    pub fn resident_bytes(&self) -> f64 {
        resident(&self.child.id().to_string(), "VmRSS")
    }

    /// To files and to sockets.
    pub fn bytes_written(&self) -> f64 {
        let figures = std::fs::read_to_string(format!("/proc/{}/io", self.child.id())).unwrap();
        figures.lines().find_map(|line| line.strip_prefix("wchar: ")).unwrap().parse().unwrap()
    }

    /// One that is due is written after the replies have gone out.
    pub fn wait_for_snapshot(&self) {
        // An idle service still writes a few bytes, to wake its own threads.
        const IDLE_BYTES_MAX: f64 = 4096.0;
        let is_idle = |_| {
            let before = self.bytes_written();
            std::thread::sleep(std::time::Duration::from_secs(2));
            self.bytes_written() - before < IDLE_BYTES_MAX
        };
        assert!((0..30).any(is_idle), "the service is still writing after a minute");
    }

    /// Sends JSON Lines, all of which must be accepted.
    pub fn post(&self, lines: String) {
        let count = lines.lines().count();
        let request = client().post(format!("http://{}/v1/commands", self.address));
        let replies = block_on(async { request.body(lines).send().await?.text().await }).unwrap();
        assert_eq!(replies.matches("{\"ok\":true").count(), count, "{}", &replies[..replies.len().min(300)]);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn client() -> reqwest::Client {
    #[allow(deprecated, reason = "the service uses ring")]
    let _ = tokio_rustls::rustls::crypto::ring::default_provider().install_default();
    reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap()
}

/// On one thread, so that the load leaves as much as it can to the service.
pub fn block_on<T>(task: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(task)
}

pub fn lines(commands: impl IntoIterator<Item = impl Into<Command>>) -> String {
    commands.into_iter().map(|command| json!(command.into()).to_string() + "\n").collect()
}

pub fn shards() {
    header(&["100,000 subscriptions", "one shard", "two shards", "ratio"]);
    let mut engines =
        [(); 2].map(|()| Site::new(MEDIUM)).map(|site| (site.engine(subscriptions("mixed", 100_000)), site));
    let mut rate = |count: usize| {
        let work: Vec<_> =
            engines[..count].iter_mut().map(|(engine, site)| (engine, site.edits(200_000, MEDIUM))).collect();
        let time = seconds(|| {
            std::thread::scope(|scope| {
                work.into_iter().for_each(|(engine, edits)| {
                    _ = scope.spawn(move || (timed(engine, &edits), std::mem::forget(edits)))
                })
            })
        });
        200_000.0 * count as f64 / time
    };
    report("edits a second, an engine on each thread", &(0..5).map(|_| [rate(1), rate(2)]).collect::<Vec<_>>());

    through_the_service();
}

/// The client, the transport and the committer need cores too. So with only two, the rate cannot double, and what shows
/// how far the service divides its work is the processor time of its busiest thread.
fn through_the_service() {
    const COUNT: usize = 1500;
    let message = |index| passing(&format!("m{index}"), &Site::with_keys(index * 60..index * 60 + 60, LARGE).xml);
    let messages = lines((0..COUNT).map(message));
    let servers = ["1", "2"].map(|count| {
        let folder = tempfile::tempdir().unwrap();
        let server = Server::start(folder.path(), &["--shards", count]);
        server.post(lines(subscriptions("mixed", 100_000)));
        (server, folder)
    });
    let rates = |(server, _): &(Server, _)| {
        let (messages, before) = (messages.clone(), server.seconds_by_thread());
        let elapsed = seconds(|| server.post(messages));
        let after = server.seconds_by_thread();
        let spent = || after.iter().map(|(thread, seconds)| seconds - before.get(thread).unwrap_or(&0.0));
        [elapsed, spent().sum(), spent().fold(0.0, f64::max)].map(|seconds| COUNT as f64 / seconds)
    };
    let rounds: Vec<_> = (0..15).map(|_| servers.each_ref().map(rates)).collect();
    header(&["50 KB messages through HTTP, with 100,000 subscriptions", "one shard", "two shards", "ratio"]);
    let clocks = [
        "a second, with the client on the same cores",
        "a second of processor time, of the whole service",
        "a second of processor time, of its busiest thread",
    ];
    for (clock, what) in clocks.into_iter().enumerate() {
        report(what, &rounds.iter().map(|round| round.map(|rates| rates[clock])).collect::<Vec<_>>());
    }
}

fn report(what: &str, rounds: &[[f64; 2]]) {
    let [one, two] = [0, 1].map(|case| median(rounds.iter().map(|round| round[case])));
    row!(what, figure(one), figure(two), ratio(two, one));
}
