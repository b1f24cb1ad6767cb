//! Any text is refused, or is a pattern on which probes and the evaluator agree, before and after a change.
#![no_main]

use twigwatch::{Command, EventKind, Notify, Put, Query, Reply, Status, Subscribe};
use twigwatch_fuzz::{DOCUMENT, engine};

libfuzzer_sys::fuzz_target!(|pattern: &str| {
    let _ = twigwatch::explain(pattern, Notify::Match, &Default::default());
    for notify in [Notify::Match, Notify::Nodes, Notify::Solutions] {
        let (mut engine, mut subscribe, mut matches, mut count) = (engine(), Subscribe::new("s", pattern), false, 0);
        subscribe.notify = notify;
        engine.apply(&Put::new("d", DOCUMENT).into()).unwrap();
        for command in [
            subscribe.into(),
            Put::new("d", DOCUMENT.replace("<b>x</b>", "<a><b>3</b></a>").replace("k=\"1", "k=\"x")).into(),
        ] {
            let Ok(outcome) = engine.apply(&command) else { return };
            match outcome.events.first() {
                Some(event) if event.kind == EventKind::Failed => return,
                Some(event) => (matches, count) = (event.kind != EventKind::Unmatched, event.count.unwrap_or(0)),
                None => {}
            }
            // A sequence can have a node twice, and a subscription cannot.
            let selected = if notify == Notify::Nodes { format!("({pattern})/.") } else { pattern.into() };
            let Ok(answer) = engine.query(&Query::new("d", selected)) else { return };
            assert_eq!(matches, answer.matched);
            assert!(notify != Notify::Nodes || answer.count == Some(count));
        }
        let _ = engine.apply(&Status::new("s", "d").into());
        engine.apply(&Command::Unsubscribe { id: "s".into() }).unwrap();
        assert!(
            matches!(engine.apply(&Command::Stats).unwrap().reply, Reply::Stats(stats) if stats.probes + stats.twigs + stats.node_tests == 0)
        );
    }
});
