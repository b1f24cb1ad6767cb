//! `serve --subscriptions`, and the sets that we ship.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use crate::harness::{Server, eventually};

async fn has_patterns(server: &Server, expected: &[&str]) {
    let check = async || {
        let list = server.api.call("GET /v1/subscriptions", "").await;
        list["subscriptions"]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item["pattern"].as_str().unwrap())
            .eq(expected.iter().copied())
            .then_some(())
    };
    eventually(&format!("the patterns are {expected:?}"), check).await;
}

#[tokio::test]
async fn files_are_kept_in_force_and_a_broken_one_changes_nothing() {
    let (folder, arguments) = (Arc::new(tempfile::tempdir().unwrap()), ["--subscriptions", "."]);
    let file = folder.path().join("my rules.toml");
    let entry = |id: &str, pattern: &str| format!("[[subscription]]\r\nid = '{id}'\r\npattern = '{pattern}'\r\n");
    std::fs::write(&file, format!("\u{feff}{}{}", entry("a", "/a"), entry("b", "/b"))).unwrap();
    let mut server = Server::start_in(folder, &arguments).await;
    server.api.call("PUT /v1/subscriptions/own", json!({"pattern": "/own"})).await;
    has_patterns(&server, &["/a", "/b", "/own"]).await;

    for (broken, place) in [
        (entry("c", "/c["), "rules.toml:6:11"),
        (entry("a", "/again"), "rules.toml:5:6"),
        ("id = ".into(), "rules.toml:4:"),
    ] {
        std::fs::write(&file, entry("a", "/changed") + &broken).unwrap();
        server.process.logged(place).await;
        has_patterns(&server, &["/a", "/b", "/own"]).await;
    }
    std::fs::write(&file, entry("a", "/changed")).unwrap();
    has_patterns(&server, &["/changed", "/own"]).await;
    server.api.call("DELETE /v1/subscriptions/a", "").await;
    std::fs::write(&file, entry("a", "/changed") + "# saved again").unwrap();
    has_patterns(&server, &["/changed", "/own"]).await;
    server.process.kill();
    std::fs::remove_file(&file).unwrap();
    server.restart(&arguments).await;
    has_patterns(&server, &["/own"]).await;
}

#[tokio::test]
async fn the_shipped_sets_tell_of_their_sample_edits() {
    let shipped = Path::new(env!("CARGO_MANIFEST_DIR")).join("subscriptions");
    let server = Server::start(&["--subscriptions", shipped.to_str().unwrap()]).await;
    let mut events = server.api.events("").await;
    let mut heard = Vec::new();
    for set in ["alerts", "auctions", "dash", "network"] {
        let sample = |ending: &str| std::fs::read_to_string(shipped.join(format!("samples/{set}.{ending}"))).unwrap();
        let mut replies = vec![server.api.call(&format!("PUT /v1/docs/{set}.sample"), sample("xml")).await];
        for patch in sample("patches.jsonl").lines() {
            replies.push(server.api.call(&format!("PATCH /v1/docs/{set}.sample"), patch).await);
        }
        for _ in 0..replies.iter().map(|reply| reply["emitted"].as_u64().unwrap()).sum() {
            heard.push(events.heard().await);
        }
    }
    let expected = include_str!("sample-events.txt");
    assert_eq!(heard.join("\n"), expected.trim_end());
}

#[tokio::test]
async fn a_subscription_has_the_variables_of_its_file_and_its_own() {
    let folder = Arc::new(tempfile::tempdir().unwrap());
    let text = "variables = { most = 1, kinds = ['a', 'b'] }\n[[subscription]]\nid = 's'\n\
        pattern = '//i[@kind = $kinds][. < $most]'\nvariables = { most = 9.5 }\n";
    std::fs::write(folder.path().join("rules.toml"), text).unwrap();
    let server = Server::start_in(folder, &["--subscriptions", "."]).await;
    assert_eq!(server.api.call("PUT /v1/docs/d", "<i kind='b'>9</i>").await["emitted"], 1);
}
