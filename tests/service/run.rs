//! `twigwatch run`, `explain` and `demo`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::harness::{Process, gzip, json_lines, twigwatch};

/// The exit code and replies for a file of commands, with other files beside it.
fn run(commands: &[u8], files: &[(&str, &[u8])]) -> (i32, Vec<Value>) {
    let folder = tempfile::tempdir().unwrap();
    files
        .iter()
        .chain([&("commands", commands)])
        .for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    let output = twigwatch().arg("run").arg(folder.path().join("commands")).output().unwrap();
    (output.status.code().unwrap(), json_lines(&String::from_utf8(output.stdout).unwrap()))
}

#[test]
fn a_command_file_reads_the_same_however_it_was_saved() {
    let text = "{\"op\": \"put\", \"doc\": \"d\", \"xml\": \"<a>é</a>\"}\n{\"op\": \"get\", \"doc\": \"d\"}";
    let windows = format!("\u{FEFF}\r\n{}\r\n \r\n", text.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 6] = [
        text.into(),
        text.replace('\n', "\r").into(),
        windows.clone().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        gzip(windows.as_bytes()),
    ];
    for bytes in saved {
        let (code, replies) = run(&bytes, &[]);
        assert_eq!((code, replies.len(), &replies[1]["xml"]), (0, 2, &json!("<a>é</a>")));
    }
}

#[test]
fn a_refused_line_is_named_and_does_not_stop_the_rest() {
    let (code, replies) = run(b"\n{\"op\": \"stats\"\n{\"op\": \"\xE9\"}\n{\"op\": \"put\", \"doc\": \"d\", \"file\": \"none.xml\"}\n{\"op\": \"stats\"}", &[]);
    assert_eq!((code, &replies[3]["ok"]), (1, &json!(true)));
    assert_eq!([&replies[0]["error"]["line"], &replies[1]["error"]["line"]], [2, 3]);
    assert!(replies[2]["error"]["message"].as_str().unwrap().contains("none.xml"));
}

#[test]
fn a_file_stands_for_xml_or_a_patch() {
    let commands = br#"{"op": "put", "doc": "d", "file": "a.xml.gz"}
        {"op": "patch", "doc": "d", "file": "patch.xml"}
        {"op": "get", "doc": "d"}"#;
    let document = gzip(b"<?xml version='1.0' encoding='latin1'?><a>\xE9</a>");
    let (_, replies) = run(commands, &[("a.xml.gz", &document), ("patch.xml", b"<diff><add sel='a'>!</add></diff>")]);
    assert_eq!(replies[2]["xml"], "<a>é!</a>");
}

#[test]
fn a_reply_comes_while_input_is_still_open() {
    let mut process = Process::spawn(
        twigwatch().args(["run", "--strategy", "node-match"]).stdin(Stdio::piped()).stdout(Stdio::piped()),
    );
    let (mut input, mut output) =
        (process.child.stdin.take().unwrap(), BufReader::new(process.child.stdout.take().unwrap()).lines());
    for version in 1..=2 {
        input.write_all(b"{\"op\": \"put\", \"doc\": \"d\", \"xml\": \"<a/>\"}\r\n\r\n").unwrap();
        assert_eq!(json_lines(&output.next().unwrap().unwrap())[0]["version"], version);
    }
}

#[test]
fn explain_names_the_tier_and_its_cause() {
    let printed =
        String::from_utf8(twigwatch().args(["explain", "//a[b][sum(c) > 1]"]).output().unwrap().stdout).unwrap();
    assert!(
        printed.contains("├─ /b") && printed.contains("tier: local") && printed.contains("because `sum(c) > 1`"),
        "{printed}"
    );
}

#[test]
fn the_demo_shows_events_of_each_kind_of_subscription() {
    let output = twigwatch().arg("demo").current_dir(std::env::temp_dir()).output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success());
    for expected in [r#""matched","subscription":"over-budget""#, r#""solutions":1"#, r#""entered":"#, r#""unmatched""#]
    {
        assert!(printed.contains(expected), "{printed}");
    }
}
