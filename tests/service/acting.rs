//! The commands that fetch URLs and act on events: `watch`, `follow`, `put` and `source`.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};

use crate::harness::{Process, Server, complaint, eventually, json_lines, twigwatch};
use crate::outside::{ALLOWED, Page, Site, header};

/// A program that appends its input to the file `heard`, and fails while there is a file `broken`.
fn recording(folder: &Path, arguments: &[&str]) -> Process {
    let program = folder.join("record");
    if !program.exists() {
        std::fs::write(&program, "#!/bin/sh\n[ \"$1\" = '$HOME; a b' ] && [ ! -e broken ] && cat >> heard\n").unwrap();
        std::fs::set_permissions(&program, PermissionsExt::from_mode(0o755)).unwrap();
    }
    Process::spawn(twigwatch().current_dir(folder).args(arguments).args(["--exec", "./record '$HOME; a b'"]))
}

async fn heard(folder: &Path, count: usize) -> Vec<Value> {
    let read = || std::fs::read_to_string(folder.join("heard")).ok().filter(|text| text.ends_with('\n'));
    eventually("the program has run", async || read().map(|text| json_lines(&text)).filter(|all| all.len() >= count))
        .await
}

#[tokio::test]
async fn watch_polls_a_url_and_runs_a_program_for_what_is_new() {
    let (site, folder) = (Site::start().await, tempfile::tempdir().unwrap());
    site.set("/old", Page::of("<alert>old</alert>"));
    site.set("/new", Page::of("<alert>$(new) &nbsp;</alert>"));
    site.set("/index.xml", Page::of("<f><a>old</a></f>"));
    let url = site.url("/index.xml");
    let arguments = [
        "watch",
        "/alert",
        &url,
        "--every",
        "20ms",
        "--follow",
        "//a",
        "--new-only",
        "--field",
        "v=.",
        "--keep-for",
        "100ms",
        "-H",
        "X-Key: k",
    ];
    let mut process = recording(folder.path(), &arguments);
    process.logged("watching for what is new").await;
    site.set("/index.xml", Page::failing(500));
    process.logged("it will be tried again").await;
    site.set("/index.xml", Page::of("<f><a>new</a></f>"));
    let events = heard(folder.path(), 2).await;
    assert_eq!(events[0]["entered"][0]["fields"]["v"], "$(new) \u{a0}");
    assert_eq!((&events[1]["type"], &events[1]["left"][0]["fields"]["v"]), (&json!("unmatched"), &json!("old")));
    assert_eq!(header(&site.calls()[0].0, "x-key"), "k");
    process.stop().await;
    assert!(
        complaint(twigwatch().args(["watch", "/a", &url, "--exec", "no-such-program"])).await.contains("no program")
    );
    assert!(complaint(twigwatch().args(["watch", "/a", "--every", "1s"])).await.contains("are for URLs"));
}

#[tokio::test]
async fn follow_goes_on_from_its_cursor_and_repeats_what_failed() {
    let (server, folder) = (Server::start(&[]).await, tempfile::tempdir().unwrap());
    let (api, folder) = (&server.api, folder.path());
    let arguments = ["follow", "s", "--url", &api.url, "--cursor", "cursor"];
    assert_eq!(recording(folder, &arguments).ended().await.code(), Some(3));
    api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a"})).await;
    api.call("PUT /v1/docs/before", "<a/>").await;
    let mut process = recording(folder, &arguments);
    process.logged("following").await;
    api.call("PUT /v1/docs/live", "<a/>").await;
    heard(folder, 2).await;
    std::fs::write(folder.join("broken"), "").unwrap();
    api.call("PUT /v1/docs/failed", "<a/>").await;
    assert_eq!(process.ended().await.code(), Some(1));
    api.call("PUT /v1/docs/away", "<a/>").await;
    std::fs::remove_file(folder.join("broken")).unwrap();
    let mut process = recording(folder, &arguments);
    heard(folder, 4).await;
    process.stop().await;
    let mut process = recording(folder, &["watch", "/a", "--url", &api.url, "--new-only"]);
    process.logged("watching as").await;
    api.call("PUT /v1/docs/new", "<a/>").await;
    let docs: Vec<_> = heard(folder, 5).await.into_iter().map(|mut event| event["doc"].take()).collect();
    assert_eq!(docs, ["before", "live", "failed", "away", "new"]);
}

#[tokio::test]
async fn follow_ends_with_its_subscription() {
    let (server, folder) = (Server::start(&[]).await, tempfile::tempdir().unwrap());
    server.api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a"})).await;
    let mut process = recording(folder.path(), &["follow", "s", "--url", &server.api.url]);
    process.logged("following").await;
    server.api.call("PUT /v1/docs/last", "<a/>").await;
    server.api.call("DELETE /v1/subscriptions/s", "").await;
    assert_eq!(process.ended().await.code(), Some(3));
    assert_eq!(heard(folder.path(), 1).await[0]["doc"], "last");
}

#[tokio::test]
async fn first_matches_are_not_new_although_they_are_held_back() {
    let (server, site) = (Server::start(&[]).await, Site::start().await);
    let (api, url) = (&server.api, site.url("/d"));
    for place in [[&url, "--every", "0.02"], ["--url", &api.url, "--ttl=10"]] {
        let publish = async |xml: &str| {
            site.set("/d", Page::of(xml));
            api.call("PUT /v1/docs/d", xml).await;
        };
        publish("<r><a>old</a></r>").await;
        let folder = tempfile::tempdir().unwrap();
        let arguments = [&["watch", "//a", "--for", "200ms", "--new-only", "--field", "v=."][..], &place].concat();
        let mut process = recording(folder.path(), &arguments);
        process.logged("watching").await;
        tokio::time::sleep(std::time::Duration::from_secs(2)).await;
        publish("<r><a>old</a><a>new</a></r>").await;
        assert_eq!(heard(folder.path(), 1).await[0]["entered"][0]["fields"]["v"], "new");
    }
}

#[tokio::test]
async fn put_fetches_and_two_commands_lead_from_a_url_to_a_webhook() {
    let (server, site) = (Server::start(&ALLOWED).await, Site::start().await);
    let run = async |arguments: &[&str]| {
        let mut command = twigwatch();
        command.args(arguments).args(["--url", &server.api.url]).stdout(std::process::Stdio::null());
        Process::spawn(&mut command).ended().await.success()
    };
    site.set("/latin", Page::of(b"<a>\xE9</a>").with("content-type", "text/xml; charset=iso-8859-1"));
    assert!(run(&["put", "d", &site.url("/latin")]).await && !run(&["put", "d", &site.url("/missing")]).await);
    assert_eq!(server.api.xml("d").await, "<a>é</a>");
    site.set("/hook", Page::of(""));
    let subscribe = [
        "subscribe",
        "s",
        "/a",
        "--documents",
        "polled",
        "--webhook",
        &site.url("/hook"),
        "--webhook-body",
        "[{{ doc }}]",
    ];
    assert!(run(&subscribe).await && run(&["source", "polled", &site.url("/latin")]).await);
    assert_eq!(site.await_accepted(1, "/hook").await, [json!(["polled"])]);
    assert!(run(&["remove-source", "polled"]).await && !run(&["remove-source", "polled"]).await);
}
