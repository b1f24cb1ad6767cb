//! What the fuzz targets share. `scripts/fuzz` runs them.

use twigwatch::{Command, Engine, Limits, Put, Query, Reply, Strategy};

pub const DOCUMENT: &str = r#"<r xmlns:p="u" xml:lang="en"><a k="1">1<b>x</b><b p:k="2">2</b></a> <!--c--><p:a xmlns="v"><c/>t<a><b/></a></p:a><?i d?></r>"#;

/// With limits low enough that a bomb is refused before the fuzzer calls it a time-out.
pub fn engine() -> Engine {
    let mut limits = Limits::default();
    (limits.entity_bytes_max, limits.work_steps_max) = (10_000, 100_000);
    Engine::new(Strategy::PathMatch, limits)
}

pub fn stored(engine: &mut Engine) -> String {
    match engine.apply(&Command::Get { doc: "d".into() }).unwrap().reply {
        Reply::Document { xml, .. } => xml,
        other => panic!("{other:?}"),
    }
}

/// The stored document must read back as one with the same nodes in the same namespaces.
pub fn check_round_trip(live: &mut Engine) {
    let mut fresh = engine();
    fresh.apply(&Put::new("d", stored(live)).into()).unwrap();
    for pattern in [
        "count(//node())",
        "count(//@*)",
        "string(/)",
        "count(//*[namespace-uri() = ''])",
        "count((//* | //@*)[namespace-uri() = 'u'])",
    ] {
        let value = |engine: &mut Engine| match engine.apply(&Query::new("d", pattern).into()).unwrap().reply {
            Reply::Answer(answer) => answer.value,
            other => panic!("{other:?}"),
        };
        assert_eq!(value(live), value(&mut fresh), "{pattern}");
    }
}
