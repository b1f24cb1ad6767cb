//! The command line as an operator sees it: `list`, `top`, colours, and errors.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::access::with_tokens;
use crate::activity::{FEW_STEPS, SLOW, items};
use crate::harness::{Server, complaint, json_lines, twigwatch};
use crate::outside::{ALLOWED, Page, Site};

/// What the terminal that `script` provides is sent, on both streams.
fn on_a_terminal(server: &Server, variables: &str, arguments: &str) -> String {
    let line = format!("stty cols 200 rows 40; {variables} '{}' {arguments}", env!("CARGO_BIN_EXE_twigwatch"));
    let mut command = Command::new("script");
    command.env("TWIGWATCH_URL", &server.api.url).env("TERM", "xterm").env_remove("NO_COLOR");
    command.current_dir(&*server.folder).args(["--quiet", "--command", &line, "/dev/null"]);
    // With its input closed, `script` would send the terminal an end of file.
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let _input = child.stdin.take();
    String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap().replace("\r\n", "\n")
}

fn in_a_pipe(server: &Server, arguments: &str) -> Vec<Value> {
    let output = twigwatch().env("TWIGWATCH_URL", &server.api.url).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    json_lines(str::from_utf8(&output.stdout).unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn list_and_top_find_the_busy_the_dear_and_the_failed() {
    let (server, site) = (Server::start(&[FEW_STEPS, ALLOWED].concat()).await, Site::start().await);
    let subscribe = |id: &str, pattern: &str| json!({"op": "subscribe", "id": id, "pattern": pattern});
    let quiet = (0..10_010).map(|number| subscribe(&format!("quiet{number}"), &format!("/q[@n = {number}]")));
    server
        .api
        .commands(quiet.chain([subscribe("was-busy", "/old"), subscribe("busy", "/new"), subscribe("slow", SLOW)]))
        .await;
    server.api.call("PUT /v1/docs/big", items(300)).await;
    let message = |xml| json!({"op": "put", "doc": "m", "xml": xml, "keep": false});
    server.api.commands((0..5000).map(|_| message("<old/>")).chain([message("<new/>")])).await;
    site.set("/feed", Page::failing(500));
    server.api.call("PUT /v1/sources/feed", json!({"url": site.url("/feed"), "every": "20ms"})).await;
    site.await_further(2, "/feed").await;

    assert_eq!(in_a_pipe(&server, "list --sort emitted").len(), 10_013);
    assert_eq!(in_a_pipe(&server, "list subscriptions --sort emitted --limit 1")[0]["id"], "was-busy");
    assert_eq!(in_a_pipe(&server, "list documents")[0]["doc"], "big");
    assert_eq!(in_a_pipe(&server, "list sources --state failing")[0]["doc"], "feed");
    let failed = on_a_terminal(&server, "NO_COLOR=1", "list --state failed");
    assert!(failed.contains("slow  failed") && failed.contains(&format!("(failed on big) {SLOW}")), "{failed}");
    let status = on_a_terminal(&server, "NO_COLOR=1", "status slow big");
    assert!(status.contains("work_steps_max"), "{status}");
    assert_eq!(on_a_terminal(&server, "", "list --search nothing"), "no subscriptions pass these filters\n");
    let first = on_a_terminal(&server, "NO_COLOR=1", "list");
    assert!(first.lines().count() == 52 && first.contains("raise --limit"), "{first}");
    assert!(on_a_terminal(&server, "NO_COLOR=1", "list --limit 3").contains("there are more"));

    let api = server.api.clone();
    let publishing = tokio::spawn(async move {
        loop {
            api.commands([message("<new/>")]).await;
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    });
    let report = tokio::task::block_in_place(|| in_a_pipe(&server, "top --once --every 1s --limit 2").remove(0));
    publishing.abort();
    assert_eq!([&report["busiest"][0]["id"], &report["busiest"][1]["id"]], ["busy", "was-busy"], "{report}");
    assert!(report["busiest"][0]["events_per_second"].as_f64() > Some(0.0));
    let screen = on_a_terminal(&server, "NO_COLOR=1", "top --once --every 100ms");
    let costliest = screen.split_once("Most costly").unwrap().1;
    assert!(screen.contains("list --state failed") && costliest.contains("\nslow "), "{screen}");
}

#[tokio::test]
async fn a_terminal_gets_colours_and_no_control_character_of_a_user() {
    let server = Server::start(&[]).await;
    let odd = "\u{9b}31m\u{7f}\u{202e}x";
    let xml = format!("<a k='{odd}'><b>{odd}</b><!--{odd}--></a>");
    server.api.call("PUT /v1/docs/d", &xml).await;
    server.api.call("PUT /v1/subscriptions/s", json!({"pattern": format!("/a[b = '\u{1b}[2J{odd}']")})).await;
    let query = json!({"op": "query", "doc": "d", "pattern": "string(/)"});
    let files = [
        ("broken.xml", format!("<a>{odd}\u{1b}[2J</b>")),
        ("run.jsonl", format!("{}\n{query}", json!({"op": "put", "doc": "d", "xml": xml}))),
    ];
    files.into_iter().for_each(|(name, text)| std::fs::write(server.folder.path().join(name), text).unwrap());
    let with_json = [
        "get d",
        "query d //b",
        "query d /a --include-xml",
        "query d /a --field 'both=(@k, b)'",
        "status s d",
        "list",
        "top --once --every 100ms",
    ];
    let others = ["put e broken.xml", "export", "run run.jsonl"].map(String::from);
    for arguments in with_json.iter().flat_map(|it| [it.to_string(), format!("{it} --json")]).chain(others) {
        let shown = on_a_terminal(&server, "NO_COLOR=1", &arguments);
        assert!(shown.contains("31m"), "{arguments}: {shown}");
        assert!(!shown.contains(|c: char| c == '\u{202e}' || (c.is_control() && c != '\n')), "{arguments}: {shown:?}");
    }
    assert!(on_a_terminal(&server, "", "put e --dry-run broken.xml").contains("\u{1b}[31m"));
    assert!(on_a_terminal(&server, "", "list").contains("\u{1b}[1mSTATE"));
    let piped = twigwatch().env("TWIGWATCH_URL", &server.api.url).args(["get", "d"]).output().unwrap().stdout;
    assert!(str::from_utf8(&piped).unwrap().contains(odd));
}

#[tokio::test]
async fn errors_name_flags() {
    let server = with_tokens(&[]).await;
    let cases = [
        ("stats", "--token"),
        ("list --token wrong", "--token"),
        ("explain //p:a", "add it to --namespace"),
        ("explain //a[$b]", "add it to --variable"),
        ("watch //a --notify match --field b absent.xml", "--field needs --notify nodes"),
        ("list documents --sort cost", "--sort"),
    ];
    for (arguments, expected) in cases {
        let said = complaint(twigwatch().env("TWIGWATCH_URL", &server.api.url).args(arguments.split(' '))).await;
        assert!(said.contains(expected) && !said.contains("Authorization"), "{arguments}: {said}");
    }
}
