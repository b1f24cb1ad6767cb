//! Pages of a subscription's matches, through HTTP.

use serde_json::Value;
use twigwatch::{Put, Subscribe};

use crate::measure::{duration, header, median, ratio, row};
use crate::service::{Server, block_on, client, lines};

const SIZES: [usize; 2] = [5_000, 80_000];
const PAGE: usize = 100;
const ROUNDS: usize = 101;
/// Each with its subscription's id and pattern.
const CASES: [(&str, &str, &str); 2] =
    [("all documents match", "all", "/order[total >= 0]"), ("one in 40 matches", "few", "/order[total = 0]")];

pub fn of_matches() {
    let servers = SIZES.map(|size| {
        let folder = tempfile::tempdir().unwrap();
        let server = Server::start(folder.path(), &["--shards", "1"]);
        server.post(lines(CASES.map(|(_, id, pattern)| Subscribe::new(id, pattern))));
        let order = |number| format!("<order><total>{}</total></order>", number % 40);
        server.post(lines((0..size).map(|number| Put::new(format!("d{number:05}"), order(number)))));
        (server, folder)
    });
    header(&["a page of 100 matches", "5,000 documents", "80,000", "ratio"]);
    for (what, id, _) in CASES {
        let rounds: Vec<_> = block_on(async {
            let (client, mut rounds) = (client(), Vec::new());
            for (server, _) in &servers {
                client.get(format!("http://{}/healthz", server.address)).send().await.unwrap();
            }
            for round in 0..ROUNDS {
                let mut times = [0.0; 2];
                for (((server, _), size), time) in servers.iter().zip(SIZES).zip(&mut times) {
                    // From anywhere that leaves a whole page.
                    let after = round * (size - 41 * PAGE) / ROUNDS;
                    let page = format!("/v1/subscriptions/{id}/matches?limit={PAGE}&after=d{after:05}");
                    *time = seconds_of_page(&client, server, &page).await;
                }
                rounds.push(times);
            }
            rounds
        });
        let later = [0, 1].map(|case| median(rounds[1..].iter().map(|round| round[case])));
        for (which, [small, large]) in [("the first page asked for", rounds[0]), ("later ones", later)] {
            row!(format!("{what}: {which}"), duration(small), duration(large), ratio(large, small));
        }
    }
}

async fn seconds_of_page(client: &reqwest::Client, server: &Server, page: &str) -> f64 {
    let start = std::time::Instant::now();
    let body = client.get(format!("http://{}{page}", server.address)).send().await.unwrap().bytes().await.unwrap();
    let time = start.elapsed().as_secs_f64();
    assert_eq!(serde_json::from_slice::<Value>(&body).unwrap()["matches"].as_array().unwrap().len(), PAGE);
    time
}
