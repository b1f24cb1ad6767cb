//! Versions, dry runs, retry keys, and malformed commands.

use serde_json::json;
use twigwatch::{Code, Command};

use crate::harness::{Bench, insert, kinds, patch, plus, put};

#[test]
fn versions_count_accepted_writes() {
    let mut bench = Bench::default();
    assert_eq!(bench.refusal(plus(put("<a/>"), "if_version", 1)).code(), Code::VersionConflict);
    assert_eq!(bench.send(plus(put("<a/>"), "if_version", 0))["version"], 1);
    assert_eq!(bench.refusal(plus(put("<a/>"), "if_version", 0)).code(), Code::VersionConflict);
    assert_eq!(bench.refusal(put("<a>")).code(), Code::BadXml);
    assert_eq!(bench.put("<a/>")["version"], 2);
    assert_eq!(bench.refusal(plus(patch([]), "if_version", 1)).code(), Code::VersionConflict);
    assert_eq!(bench.send(json!({"op": "remove", "doc": "d", "if_version": 2}))["version"], 3);
    assert_eq!(bench.refusal(patch([])).code(), Code::NotFound);
}

#[test]
fn a_dry_run_shows_events_and_changes_nothing() {
    let mut bench = Bench::default();
    bench.subscribe("s", "/a", "match");
    assert_eq!(kinds(&bench.send(plus(put("<a/>"), "dry_run", true))), "matched");
    assert_eq!([bench.stat("documents"), bench.stat("matching")], [0, 0]);
    bench.put("<a/>");
    assert_eq!(kinds(&bench.send(json!({"op": "remove", "doc": "d", "dry_run": true}))), "unmatched");
    assert_eq!([bench.stat("documents"), bench.stat("matching")], [1, 1]);
}

#[test]
fn a_message_that_is_not_kept_is_matched_and_forgotten() {
    let mut bench = Bench::with("<stored/>");
    bench.subscribe("s", "/a", "solutions");
    for _ in 0..2 {
        let reply = bench.send(plus(put("<a/>"), "keep", false));
        assert_eq!(
            reply["events"],
            json!([{"type": "matched", "subscription": "s", "doc": "d", "version": 0, "solutions": 1}])
        );
    }
    assert_eq!((bench.xml(), bench.stat("matching")), ("<stored/>".into(), 0));
}

#[test]
fn a_key_is_applied_once_within_its_window() {
    let mut bench = Bench::limited(|limits| limits.keys_max = 2);
    bench.put("<a/>");
    bench.subscribe("s", "//b", "solutions");
    let keyed = |key: &str| plus(patch([insert("/a", "<b/>")]), "key", key);
    bench.refusal(plus(keyed("one"), "if_version", 9));
    bench.send(plus(keyed("one"), "dry_run", true));
    assert_eq!(kinds(&bench.send(keyed("one"))), "matched");
    assert_eq!(bench.send(keyed("one")), json!({"version": 2, "emitted": 1, "events": []}));
    assert_eq!(
        bench.send(plus(plus(put("<a/>"), "doc", "other"), "key", "one"))["version"],
        1,
        "keys are per document"
    );
    bench.send(keyed("two"));
    assert_eq!(bench.send(keyed("one"))["version"], 4, "the oldest key is forgotten");
}

#[test]
fn a_malformed_command_names_its_fault() {
    let table = [
        (r#"{"op": "get", "doc": "d", "colour": 1}"#, "`colour`"),
        (r#"{"op": "get", "doc": "d", "pattern": "/a"}"#, "`pattern`"),
        (r#"{"op": "get"}"#, "`doc`"),
        (r#"{"op": "get", "doc": 4}"#, "`doc`"),
        (r#"{"op": "subscribe", "id": "s", "pattern": "/a", "notify": "all"}"#, "`notify`"),
        (r#"{"op": "patch", "doc": "d"}"#, "`edits`"),
        (r#"{"op": "put", "doc": "d", "file": "a.xml"}"#, "`file`"),
        (r#"{"op": "fetch"}"#, "\"fetch\""),
        (r#"{"op": "stats"} x"#, "not valid JSON"),
        (r#"["stats"]"#, "JSON object"),
    ];
    for (json, named) in table {
        let error = Command::from_json(json).unwrap_err();
        assert!(error.code() == Code::BadRequest && error.message().contains(named), "{json}: {error}");
    }
    for id in ["", "a b", "a..b", "a.*", "é", &"a".repeat(201)] {
        assert_eq!(Bench::default().refusal(plus(put("<a/>"), "doc", id)).code(), Code::BadRequest);
    }
}

#[test]
fn commands_read_back_from_their_own_json() {
    let edits = [insert("/a", "<b/>"), json!({"edit": "unwrap", "node": 4})];
    let subscribe = json!({"op": "subscribe", "id": "s", "pattern": "p:a", "namespaces": {"p": "u"}, "notify": "nodes", "include_xml": true});
    for json in [plus(patch(edits), "key", "k"), plus(put("<a/>"), "keep", false), subscribe, json!({"op": "stats"})] {
        let command = Command::from_json(&json.to_string()).unwrap();
        assert_eq!(Command::from_json(&json!(command).to_string()).unwrap(), command);
    }
}
