//! Sources and webhooks, against a web server on a thread of this process.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::measure::{duration, figure, header, median, megabytes, percentile, ratio, row, seconds};
use crate::service::{Server, block_on, client};
use crate::web::Web;

const ALLOWED: [&str; 2] = ["--allow-outbound", "127.0.0.1"];

fn serving<F: Future<Output = Response> + Send + 'static>(
    answer: impl Fn(Request<Bytes>) -> F + Send + Sync + 'static,
) -> (Web, tokio::runtime::Runtime) {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    (runtime.block_on(Web::start_on("127.0.0.1", answer)), runtime)
}

fn json_lines(commands: impl Iterator<Item = Value>) -> String {
    commands.map(|command| format!("{command}\n")).collect()
}

/// Each feed has 20 items, and gets a new one every ten seconds.
pub fn sources() {
    const SOURCES: u64 = 1000;
    const PERIOD_MILLIS: u64 = 10_000;
    const MEASURED: Duration = Duration::from_secs(20);
    let (start, polls, delays) = (Instant::now(), Arc::new(AtomicU64::new(0)), Arc::new(Mutex::new(Vec::new())));
    let (counted, noted) = (polls.clone(), delays.clone());
    let age_of = move |feed: u64| start.elapsed().as_millis() as u64 + feed * PERIOD_MILLIS / SOURCES;
    let (web, _runtime) = serving(move |request| {
        let Ok(feed) = request.uri().path()[1..].parse::<u64>() else {
            let event: Value = serde_json::from_slice(request.body()).unwrap();
            let (feed, item) =
                (event["doc"].as_str().unwrap()[1..].parse().unwrap(), &event["entered"][0]["fields"]["n"]);
            let published = (item.as_f64().unwrap() as u64 - 19) * PERIOD_MILLIS;
            noted.lock().unwrap().push((age_of(feed) - published) as f64 / 1e3);
            return std::future::ready(().into_response());
        };
        counted.fetch_add(1, Ordering::Relaxed);
        let first = age_of(feed) / PERIOD_MILLIS;
        let (tag, item) =
            (format!("\"{first}\""), |n| format!("<item><guid>{n}</guid><title>{n:x>400}</title></item>"));
        std::future::ready(match request.headers().get("if-none-match") {
            Some(known) if *known == tag => StatusCode::NOT_MODIFIED.into_response(),
            _ => ([("etag", tag)], format!("<rss>{}</rss>", (first..first + 20).rev().map(item).collect::<String>()))
                .into_response(),
        })
    });
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let server = Server::start(folder.path(), &ALLOWED);
    let subscribe = json!({
        "op": "subscribe", "id": "s", "pattern": "//item", "notify": "nodes", "fields": {"n": "number(guid)"},
        "webhook": {"url": format!("{}/hook", web.url)},
    });
    let source = |n| json!({"op": "source", "doc": format!("d{n}"), "url": format!("{}/{n}", web.url), "every": "1s"});
    server.post(json_lines([subscribe].into_iter().chain((0..SOURCES).map(source))));
    std::thread::sleep(Duration::from_secs(5));
    delays.lock().unwrap().clear();
    let (polls_before, spent_before) = (polls.load(Ordering::Relaxed), server.processor_seconds());
    let elapsed = seconds(|| std::thread::sleep(MEASURED));
    let (rate, delays) =
        ((polls.load(Ordering::Relaxed) - polls_before) as f64 / elapsed, delays.lock().unwrap().clone());
    header(&["1,000 feeds of 9 KB, each polled every second", "", "of what is planned"]);
    row!("polls a second", figure(rate), ratio(rate, SOURCES as f64));
    row!(
        "new items at a webhook",
        delays.len(),
        ratio(delays.len() as f64, SOURCES as f64 * elapsed * 1e3 / PERIOD_MILLIS as f64)
    );
    row!("from an item's appearing to that: median", duration(median(delays.clone())), "");
    row!("p99", duration(percentile(delays, 99)), "");
    row!("the service's share of one core", figure((server.processor_seconds() - spent_before) / elapsed), "");
    row!("its memory", megabytes(server.resident_bytes()), "");
}

/// The receiver holds the first request back until all events are stored, so that writing them is not in the time.
pub fn webhooks() {
    const EVENTS: usize = 30_000;
    let (received, (gate, is_open), sample) =
        (Arc::new(AtomicUsize::new(0)), watch::channel(true), Arc::new(Mutex::new(None)));
    let (counted, kept) = (received.clone(), sample.clone());
    let (web, _runtime) = serving(move |request| {
        let (mut is_open, counted) = (is_open.clone(), counted.clone());
        kept.lock().unwrap().get_or_insert_with(|| Bytes::copy_from_slice(request.body()));
        async move {
            is_open.wait_for(|&is_open| is_open).await.map(drop).unwrap();
            counted.fetch_add(1, Ordering::Relaxed);
            ().into_response()
        }
    });
    let rate_of_service = |documents: usize, body: Option<&str>| {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let server = Server::start(folder.path(), &ALLOWED);
        let webhook = json!({"url": web.url, "secret": "whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIz", "body": body});
        let subscribe = json!({"op": "subscribe", "id": "s", "pattern": "/a", "notify": "nodes", "fields": {"v": "."}, "webhook": webhook});
        let put = |n| json!({"op": "put", "doc": format!("d{}", n % documents), "xml": format!("<a>{n:x>100}</a>")});
        gate.send_replace(false);
        received.store(0, Ordering::Relaxed);
        server.post(json_lines([subscribe].into_iter().chain((0..EVENTS).map(put))));
        gate.send_replace(true);
        let deadline = Instant::now() + Duration::from_secs(120);
        let wait = || {
            while received.load(Ordering::Relaxed) < EVENTS {
                assert!(Instant::now() < deadline, "the events do not arrive");
                std::thread::sleep(Duration::from_millis(5));
            }
        };
        EVENTS as f64 / seconds(wait)
    };
    let rate_of_client = |parallel: usize| {
        let (client, body) = (client(), sample.lock().unwrap().clone().unwrap());
        let post_all = async |_| {
            for _ in 0..EVENTS / parallel {
                client.post(&web.url).body(body.clone()).send().await.unwrap().bytes().await.unwrap();
            }
        };
        EVENTS as f64 / seconds(|| drop(block_on(join_all((0..parallel).map(post_all)))))
    };
    header(&["30,000 signed events", "at a time", "a bare client, a second", "twigwatch", "ratio"]);
    let template = r#"{"text": "{{ doc }} is now {% for node in updated %}{{ node.fields.v }}{% endfor %}"}"#;
    for (what, documents, parallel, body) in [
        ("of one document", 1, 1, None),
        ("of 100 documents", 100, 16, None),
        ("and through a template", 100, 16, Some(template)),
    ] {
        let rounds: Vec<_> = (0..3).map(|_| [rate_of_service(documents, body), rate_of_client(parallel)]).collect();
        let [ours, bare] = [0, 1].map(|case| median(rounds.iter().map(|round| round[case])));
        row!(what, parallel, figure(bare), figure(ours), ratio(ours, bare));
    }
}
