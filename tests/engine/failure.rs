//! A subscription that runs out of steps.

use serde_json::json;
use twigwatch::{Code, Engine, Limits};

use crate::harness::{Bench, insert, kinds, patch, plus, texts};

const QUADRATIC: &str = "/r[count(i[count(following-sibling::i) >= 0]) > 1]";

fn items(count: usize) -> String {
    "<i/>".repeat(count)
}

fn watching() -> Bench {
    let mut bench = Bench::limited(|limits| limits.work_steps_max = 1000);
    bench.put(&format!("<r>{}</r>", items(3)));
    assert_eq!(kinds(&bench.subscribe("heavy", QUADRATIC, "nodes")), "matched");
    bench.subscribe("light", "//i", "solutions");
    bench
}

#[test]
fn it_fails_once_and_holds_up_nobody() {
    let mut bench = watching();
    assert_eq!(kinds(&bench.edit(insert("/r", &items(500)))), "failed changed");
    let (evaluations, reply) = (bench.stat("evaluations"), bench.edit(insert("/r", "<i/>")));
    assert_eq!(texts(&reply["events"], "subscription"), ["light"]);
    assert_eq!([bench.stat("evaluations"), bench.stat("matching")], [evaluations, 1]);
    assert_eq!(bench.send(json!({"op": "status", "id": "heavy", "doc": "d"}))["failed"], true);
    assert_eq!(kinds(&bench.subscribe("twin", QUADRATIC, "match")), "failed");
    assert_eq!(bench.refusal(json!({"op": "query", "doc": "d", "pattern": QUADRATIC})).code(), Code::TooLarge);
    assert_eq!(kinds(&bench.send(json!({"op": "remove", "doc": "d"}))), "unmatched");
}

#[test]
fn it_is_tried_again_when_the_document_has_halved() {
    let mut bench = watching();
    bench.edit(insert("/r", &items(1000)));
    assert_eq!(kinds(&bench.put(&format!("<r>{}</r>", items(400)))), "changed", "it fails again, and says nothing");
    let reply = bench.put(&format!("<r>{}</r>", items(5)));
    assert_eq!((&*kinds(&reply), &reply["events"][1]["count"]), ("changed matched", &json!(1)));
    assert_eq!(bench.stat("matching"), 2);
}

#[test]
fn a_restored_engine_has_the_same_failures_whatever_its_limit() {
    let mut bench = watching();
    bench.subscribe("two-parts", &format!("{QUADRATIC}[i[last()]]"), "match");
    bench.subscribe("slow", "//i[count(preceding-sibling::i[position() < 6]) = 0]", "match");
    assert_eq!(kinds(&bench.edit(insert("/r", &items(150)))), "failed changed failed");
    for steps_max in [0, 1000, u64::MAX] {
        let limits = Limits::builder().work_steps_max(steps_max).build().unwrap();
        let restored = Engine::builder().limits(limits).restore(&bench.0.save()).unwrap();
        assert_eq!(restored.events, []);
        let mut bench = Bench(restored.engine);
        for id in ["heavy", "two-parts"] {
            assert_eq!(bench.send(json!({"op": "status", "id": id, "doc": "d"}))["failed"], true);
        }
        assert_eq!(bench.stat("matching"), 2);
        assert_eq!(kinds(&bench.put(&format!("<r>{}</r>", items(2)))), "changed matched matched");
    }
}

#[test]
fn a_dry_run_that_fails_leaves_it_working() {
    let mut bench = watching();
    assert_eq!(kinds(&bench.send(plus(patch([insert("/r", &items(500))]), "dry_run", true))), "failed changed");
    assert_eq!(kinds(&bench.put("<r/>")), "unmatched unmatched");
}

#[test]
fn a_listing_is_bounded() {
    let mut bench = Bench::limited(|limits| limits.listing_bytes_max = 25);
    bench.put(&format!("<r>{}</r>", items(3)));
    let event = bench.subscribe("s", "//i", "nodes")["events"][0].take();
    assert_eq!(
        (&event["truncated"], &event["entered"][1]["path"], &event["entered"][2]),
        (&json!(true), &json!("/r[1]/i[2]"), &json!({"node": 4}))
    );
    assert_eq!(bench.refusal(json!({"op": "query", "doc": "d", "pattern": "//i"})).code(), Code::TooLarge);
}
