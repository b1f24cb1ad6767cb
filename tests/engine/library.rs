//! The typed methods, the builders, and saving and restoring.

use serde_json::json;
use twigwatch::{
    Action, Code, Command, Edit, Engine, EventKind, Limits, Notify, Patch, Put, Query, Remove, Status, Subscribe, Tier,
    Value,
};

fn shop() -> Engine {
    let mut engine = Engine::default();
    engine.subscribe(&Subscribe::new("cheap", "//item[price < 10]").include_xml()).unwrap();
    engine.put(&Put::new("shop", "<shop><item><price>9</price></item><item/></shop>").key("first")).unwrap();
    engine
}

#[test]
fn each_method_gives_its_own_reply() {
    let mut engine = shop();
    let subscribed = engine.subscribe(&Subscribe::new("all", "//item").notify(Notify::Solutions)).unwrap();
    assert_eq!((subscribed.tier, subscribed.events[0].solutions), (Tier::Counted, Some(2)));
    let item = engine.query(&Query::new("shop", "//item").limit(1)).unwrap().nodes.unwrap().remove(0);
    let written = engine.patch(&Patch::new("shop", [Edit::node(item.node, Action::Delete)]).if_version(1)).unwrap();
    let kinds: Vec<_> = written.events.iter().map(|event| event.kind).collect();
    assert_eq!((written.version, kinds), (2, vec![EventKind::Unmatched, EventKind::Changed]));
    let repeated = engine.put(&Put::new("shop", "<other/>").key("first")).unwrap();
    assert_eq!((repeated.version, repeated.emitted, repeated.events.len()), (1, 1, 0));

    let reader = &engine;
    assert_eq!(reader.get("shop").unwrap().xml, "<shop><item/></shop>");
    assert_eq!(reader.query(&Query::new("shop", "count(//item)")).unwrap().value, Some(Value::Number(1.0)));
    assert!(reader.status(&Status::new("all", "shop")).unwrap().matched);
    assert_eq!((reader.stats().matching, reader.get("absent").unwrap_err().code()), (1, Code::NotFound));
    assert!(format!("{engine:?}").starts_with("Engine { documents: 1, subscriptions: 2,"));

    engine.unsubscribe("all").unwrap();
    assert_eq!(engine.remove(&Remove::new("shop")).unwrap().emitted, 0);
}

#[test]
fn builders_make_the_commands_that_json_does() {
    let edits = [Edit::append("/a", "<b/>"), Edit::set("@k", "1"), Edit::delete("b")];
    let table: [(Command, _); 7] = [
        (
            Subscribe::new("s", "p:a").documents("d.*").namespace("p", "u").include_xml().into(),
            json!({"op": "subscribe", "id": "s", "pattern": "p:a", "documents": "d.*", "namespaces": {"p": "u"}, "notify": "nodes", "include_xml": true}),
        ),
        (
            Put::new("d", "<a/>").keep(false).dry_run().into(),
            json!({"op": "put", "doc": "d", "xml": "<a/>", "keep": false, "dry_run": true}),
        ),
        (
            Patch::new("d", edits).key("k").into(),
            json!({"op": "patch", "doc": "d", "key": "k", "edits": [
                {"edit": "insert", "at": "/a", "xml": "<b/>"}, {"edit": "set", "at": "@k", "value": "1"}, {"edit": "delete", "at": "b"},
            ]}),
        ),
        (
            Patch::xml("d", "<diff/>").namespace("", "u").into(),
            json!({"op": "patch", "doc": "d", "xml_patch": "<diff/>", "namespaces": {"": "u"}}),
        ),
        (Remove::new("d").if_version(3).into(), json!({"op": "remove", "doc": "d", "if_version": 3})),
        (
            Query::new("d", "a").limit(2).include_xml().into(),
            json!({"op": "query", "doc": "d", "pattern": "a", "limit": 2, "include_xml": true}),
        ),
        (Status::new("s", "d").limit(0).into(), json!({"op": "status", "id": "s", "doc": "d", "limit": 0})),
    ];
    for (built, json) in table {
        assert_eq!(built, Command::from_json(&json.to_string()).unwrap());
    }
}

#[test]
fn a_limit_out_of_its_range_is_refused_by_name() {
    let table = [
        (Limits::builder().document_bytes_max((1 << 30) + 1), "document_bytes_max"),
        (Limits::builder().depth_max(0), "depth_max is from 1 to 1000000, not 0"),
        (Limits::builder().pattern_depth_max(257), "pattern_depth_max"),
    ];
    for (builder, words) in table {
        assert!(builder.build().unwrap_err().message().contains(words), "{words}");
    }
    let mut by_hand = Limits::default();
    by_hand.entity_bytes_max = usize::MAX;
    let builder = Engine::builder().limits(by_hand);
    assert!(builder.clone().build().unwrap_err().message().contains("entity_bytes_max"));
    assert!(builder.restore(&shop().save()).unwrap_err().message().contains("entity_bytes_max"));
}

#[test]
fn what_was_saved_is_not_held_to_the_new_limits() {
    let tight =
        Limits::builder().document_bytes_max(1).depth_max(1).pattern_bytes_max(1).subscriptions_max(0).keys_max(0);
    let restored = Engine::builder().limits(tight.build().unwrap()).restore(&shop().save()).unwrap();
    let mut engine = restored.engine;
    assert_eq!((engine.get("shop"), restored.events), (shop().get("shop"), vec![]));
    assert!(engine.status(&Status::new("cheap", "shop")).unwrap().matched);
    assert_eq!(engine.put(&Put::new("shop", "<a/>").key("first")).unwrap().version, 1);
    assert_eq!(engine.put(&Put::new("shop", "<a/>")).unwrap_err().code(), Code::TooLarge);
}

#[test]
fn damage_anywhere_in_a_saved_engine_is_noticed() {
    let saved = shop().save();
    let first_record = saved.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    for place in 0..saved.len() {
        assert_eq!(Engine::restore(&saved[..place]).unwrap_err().code(), Code::BadRequest, "cut at {place}");
        let mut flipped = saved.clone();
        flipped[place] ^= if place < first_record { 2 } else { 1 << (place % 8) };
        assert_eq!(Engine::restore(&flipped).unwrap_err().code(), Code::BadRequest, "flipped at {place}");
    }
    let twice = [&saved, &saved[first_record..]].concat();
    assert!(Engine::restore(&twice).unwrap_err().message().contains("after its end"));
    let later = [b"twigwatch engine, format 99\n", &saved[first_record..]].concat();
    assert!(Engine::restore(&later).unwrap_err().message().contains("format version is 99"));
}

#[test]
fn subscriptions_with_one_pattern_are_saved_with_one_answer() {
    let bytes_for = |subscriptions: usize, documents: usize| {
        let mut engine = Engine::default();
        (0..subscriptions)
            .for_each(|n| drop(engine.subscribe(&Subscribe::new(format!("s{n}"), "//i").include_xml()).unwrap()));
        (0..documents).for_each(|n| drop(engine.put(&Put::new(format!("d{n}"), "<r><i/><i/></r>")).unwrap()));
        let saved = engine.save();
        let restored = Engine::restore(&saved).unwrap();
        assert_eq!((restored.engine.stats().matching, restored.events.len()), (subscriptions * documents, 0));
        saved.len()
    };
    assert_eq!(bytes_for(50, 40) - bytes_for(50, 0), bytes_for(1, 40) - bytes_for(1, 0));
}
