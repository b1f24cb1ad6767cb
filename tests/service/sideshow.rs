//! A source, a webhook and deadlines that run beside the writers of the test of faults, and what must come of them.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::harness::{Api, eventually, timeless};
use crate::outside::{Page, Site};
use crate::workload::{by_document, until_answered};

/// The feed keeps so many entries, which is more than come during any fault.
const WINDOW: usize = 400;
const DELAY: Duration = Duration::from_secs(1);

pub struct Sideshow {
    site: Arc<Site>,
    services: watch::Receiver<Vec<Api>>,
    stop: CancellationToken,
    /// Gives the deadline of each round.
    rounds: JoinHandle<Vec<SystemTime>>,
}

/// For the events that no replay of the input gives.
pub fn is_of_sideshow(event: &Value) -> bool {
    event["subscription"].as_str().unwrap().starts_with("side-")
}

impl Sideshow {
    pub async fn start(services: &watch::Receiver<Vec<Api>>) -> Self {
        let (site, stop) = (Arc::new(Site::start().await), CancellationToken::new());
        site.set("/hook", Page::of(""));
        site.set("/feed", Page::of("<feed/>"));
        let subscribe = |id: &str, pattern: &str, mut rest: Value| {
            (rest["op"], rest["id"], rest["pattern"]) = (json!("subscribe"), json!(id), json!(pattern));
            rest
        };
        let commands = [
            subscribe("side-entries", "/feed/entry", json!({"notify": "nodes", "fields": {"id": "@id"}})),
            subscribe("side-hooked", "/list[i/@n = 3]", json!({"webhook": {"url": site.url("/hook")}})),
            subscribe("side-due", "/timer[current-dateTime() >= due]", json!({})),
            subscribe("side-held", "/timer", json!({"for": format!("{}s", DELAY.as_secs())})),
            json!({"op": "source", "doc": "feed", "url": site.url("/feed"), "every": "100ms"}),
        ];
        for command in commands {
            assert_eq!(until_answered(services, &command).await["ok"], true, "{command}");
        }
        let rounds = tokio::spawn(play(site.clone(), services.clone(), stop.clone()));
        Self { site, services: services.clone(), stop, rounds }
    }

    /// Returns once all its events are out.
    pub async fn finish(self) -> Outcome {
        self.stop.cancel();
        let deadlines = self.rounds.await.unwrap();
        let ask = async |command: Value| until_answered(&self.services, &command).await;
        let last_entry =
            json!({"op": "query", "doc": "feed", "pattern": format!("//entry[@id = {}]", deadlines.len() - 1)});
        eventually("the feed is read", async || (ask(last_entry.clone()).await["matched"] == true).then_some(())).await;
        let api = self.services.borrow()[0].clone();
        for id in ["side-due", "side-held"] {
            let matching = async || api.call(&format!("GET /v1/subscriptions/{id}"), "").await["matching"].clone();
            eventually("all deadlines have passed", async || (matching().await == deadlines.len()).then_some(())).await;
        }
        Outcome { site: self.site, deadlines }
    }
}

/// Each round adds an entry to the feed, and a document with a deadline.
async fn play(site: Arc<Site>, services: watch::Receiver<Vec<Api>>, stop: CancellationToken) -> Vec<SystemTime> {
    let mut deadlines = Vec::new();
    while !stop.is_cancelled() {
        let (round, due) = (deadlines.len(), SystemTime::now() + DELAY);
        let entries: String = (round.saturating_sub(WINDOW)..=round).map(|id| format!("<entry id='{id}'/>")).collect();
        site.set("/feed", Page::tagged(format!("<feed>{entries}</feed>")));
        let xml = format!("<timer><due>{}</due></timer>", humantime::format_rfc3339_millis(due));
        let put = json!({"op": "put", "doc": format!("timer.{round}"), "xml": xml, "key": "once"});
        assert_eq!(until_answered(&services, &put).await["ok"], true);
        deadlines.push(due);
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    deadlines
}

pub struct Outcome {
    site: Arc<Site>,
    deadlines: Vec<SystemTime>,
}

impl Outcome {
    /// For the stored events, with their times.
    pub async fn check(&self, events: &[Value]) {
        let of = |id: &'static str| events.iter().filter(move |event| event["subscription"] == id);
        let rounds: Vec<_> = (0..self.deadlines.len()).collect();

        let entered = of("side-entries").flat_map(|event| event["entered"].as_array().cloned().unwrap_or_default());
        let ids: Vec<usize> = entered.map(|node| node["fields"]["id"].as_str().unwrap().parse().unwrap()).collect();
        assert_eq!(ids, rounds, "each entry of the feed enters once");

        for id in ["side-due", "side-held"] {
            let round_of = |event: &Value| {
                let round: usize = event["doc"].as_str().unwrap()["timer.".len()..].parse().unwrap();
                let time = humantime::parse_rfc3339(event["time"].as_str().unwrap()).unwrap();
                assert!(time + Duration::from_millis(2) >= self.deadlines[round], "{event} is early");
                round
            };
            let mut fired: Vec<_> = of(id).map(round_of).collect();
            fired.sort_unstable();
            assert_eq!(fired, rounds, "each deadline of {id} fires once");
        }

        let hooked: Vec<_> = of("side-hooked").cloned().map(timeless).collect();
        assert!(!hooked.is_empty());
        let delivered = self.site.await_accepted(hooked.len(), "/hook").await.into_iter().map(timeless);
        assert!(by_document(delivered) == by_document(hooked), "the webhook gets each event, in order");
    }
}
