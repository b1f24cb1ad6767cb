//! Any JSON patch, XML patch or merge is refused and changes nothing, or leaves a document that reads back the same.
#![no_main]

use twigwatch::{Changes, Command, Notify, Patch, Put, Query, Reply, Subscribe};
use twigwatch_fuzz::{DOCUMENT, check_round_trip, engine, stored};

const WATCHED: &str = "//a[contains(b, 'x') or @k > 1]//node() | //b[last()]";

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut xml_patch = Patch::new("d", []);
    xml_patch.changes = Changes::XmlPatch(text.into());
    let patch = Command::from_json(&format!(r#"{{"op": "patch", "doc": "d", {text}}}"#)).unwrap_or(xml_patch.into());
    let (mut engine, mut subscribe) = (engine(), Subscribe::new("s", WATCHED).field("above", "../@k"));
    subscribe.notify = Notify::Nodes;
    engine.apply(&subscribe.into()).unwrap();
    let before = engine.apply(&Put::new("d", DOCUMENT).into()).unwrap().events[0].count;
    let count = match engine.apply(&patch) {
        Ok(outcome) if !patch.is_dry_run() => outcome.events.first().map_or(before, |event| event.count),
        _ => return assert_eq!(stored(&mut engine), DOCUMENT),
    };
    check_round_trip(&mut engine);
    assert!(
        matches!(engine.apply(&Query::new("d", WATCHED).into()).unwrap().reply, Reply::Answer(answer) if answer.count == count)
    );
});
