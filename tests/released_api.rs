//! A program that was written against the released library, and uses all of it. It must compile and pass unchanged.
//!
//! Types that were exhaustive are matched and built without `..` or `_`, so that a new variant or field breaks it.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::panic::UnwindSafe;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use twigwatch::{
    Action, Answer, Changes, Code, Command, Conditions, Edit, Engine, Error, Event, EventKind, Explanation, Limits,
    NodeRef, Notify, Outcome, Patch, Position, Put, Query, Remove, Reply, Report, Stats, Status, StepCount, Strategy,
    Subscribe, Target, Tier, Value, decode_xml, explain,
};

type Namespaces = BTreeMap<String, String>;

macro_rules! implements {
    ($($bounds:tt: $($kind:ty),+;)+) => {$($(implements!(@one $bounds $kind);)+)+};
    (@one [$($bound:tt)+] $kind:ty) => {
        const _: fn() = || {
            fn check<T: $($bound)+>() {}
            check::<$kind>();
        };
    };
}

implements! {
    [Default + Send + Unpin + UnwindSafe + 'static]: Engine;
    [Clone + Debug + PartialEq + Send + Sync]: Outcome;
    [From<Reply>]: Outcome;
    [Clone + Debug + PartialEq + Serialize + Send + Sync]:
        Action, Changes, Command, Conditions, Edit, Explanation, Patch, Put, Query, Remove, Status, Target;
    [Clone + Debug + PartialEq + Serialize + DeserializeOwned + Send + Sync]:
        Answer, Error, Event, Limits, NodeRef, Reply, Report, Stats, StepCount, Subscribe, Value;
    [Copy + Debug + Eq + Serialize + DeserializeOwned + Send + Sync]: Code, EventKind, Notify, Position, Strategy, Tier;
    [Default]: Conditions, Limits, Notify, Position, Report, Stats, Strategy;
    [Eq]: Limits;
    [Ord + Display]: Tier;
    [std::error::Error]: Error;
    [From<Subscribe> + From<Put> + From<Patch> + From<Remove> + From<Query> + From<Status>]: Command;
}

#[cfg(feature = "service")]
implements! {
    [clap::ValueEnum]: Notify, Strategy;
    [schemars::JsonSchema]:
        Answer, Code, Error, Event, EventKind, Explanation, NodeRef, Notify, Position, Reply, Report, Stats, StepCount,
        Subscribe, Tier, Value;
}

#[cfg(feature = "service")]
const _: fn() -> std::process::ExitCode = twigwatch::cli::main;

#[test]
fn the_exhaustive_types_have_the_same_parts() {
    let strategy = |strategy| match strategy {
        Strategy::PathMatch => "path-match",
        Strategy::NodeMatch => "node-match",
    };
    let notify = |notify| match notify {
        Notify::Match => "match",
        Notify::Solutions => "solutions",
        Notify::Nodes => "nodes",
    };
    let position = |position| match position {
        Position::Append => "append",
        Position::Prepend => "prepend",
        Position::Before => "before",
        Position::After => "after",
    };
    let tier = |tier| match tier {
        Tier::Counted => "counted",
        Tier::Local => "local",
        Tier::Document => "document",
    };
    assert_eq!(serde_json::json!(Strategy::default()), strategy(Strategy::PathMatch));
    assert_eq!(serde_json::json!(Notify::default()), notify(Notify::Match));
    assert_eq!(serde_json::json!(Position::default()), position(Position::Append));
    assert_eq!(Tier::Local.to_string(), tier(Tier::Local));
    assert!(Tier::Counted < Tier::Local && Tier::Local < Tier::Document);

    let value = |value| match value {
        Value::Boolean(truth) => bool::to_string(&truth),
        Value::Number(number) => f64::to_string(&number),
        Value::Text(text) => text,
    };
    assert_eq!(value(Value::Number(1.5)), "1.5");
    let target = |Edit { action: _, target }| match target {
        Target::At(pattern) => pattern,
        Target::Node(id) => u64::to_string(&id),
    };
    let first_target = |changes| match changes {
        Changes::Edits(mut edits) => target(Vec::remove(&mut edits, 0)),
        Changes::XmlPatch(xml) => xml,
    };
    assert_eq!(first_target(Changes::Edits(vec![Edit { action: Action::Delete, target: Target::Node(7) }])), "7");
}

fn run(engine: &mut Engine, command: impl Into<Command>) -> (Reply, Vec<Event>) {
    let result: Result<Outcome, Error> = engine.apply(&command.into());
    let Outcome { reply, events, .. } = result.unwrap();
    (reply, events)
}

fn engine_with_a_shop() -> Engine {
    let mut limits = Limits::default();
    let sizes: [&mut usize; 9] = [
        &mut limits.document_bytes_max,
        &mut limits.depth_max,
        &mut limits.entity_bytes_max,
        &mut limits.pattern_bytes_max,
        &mut limits.pattern_depth_max,
        &mut limits.edits_max,
        &mut limits.subscriptions_max,
        &mut limits.listing_bytes_max,
        &mut limits.keys_max,
    ];
    sizes.into_iter().for_each(|size| *size = usize::MAX);
    limits.work_steps_max = u64::MAX;
    let mut engine = Engine::new(Strategy::NodeMatch, limits);
    let mut put = Put::new("shop", decode_xml(b"<shop><item>\xE9</item></shop>".to_vec(), Some("latin1")).unwrap());
    let (_, _, _): (&String, &String, bool) = (&put.doc, &put.xml, put.keep);
    put.conditions = Conditions::default();
    (put.conditions.if_version, put.conditions.dry_run, put.conditions.key) =
        (Some(0u64), false, Some(String::from("k")));
    assert_eq!(run(&mut engine, put).0, Reply::Written { version: 1u64, emitted: 0usize });
    engine
}

#[test]
fn subscribing_and_editing() {
    let mut engine = engine_with_a_shop();
    let mut subscribe = Subscribe::new("s", String::from("//item"));
    let (_, _): (&String, &String) = (&subscribe.id, &subscribe.pattern);
    (subscribe.notify, subscribe.documents, subscribe.namespaces) =
        (Notify::Nodes, String::from(">"), Namespaces::new());
    (subscribe.include_xml, subscribe.owner, subscribe.ttl) = (true, Some(String::from("me")), Some(5u32));
    let (reply, mut events) = run(&mut engine, subscribe);
    assert_eq!(reply, Reply::Subscribed { tier: Tier::Counted, warnings: Vec::<String>::new(), renewed: false });

    let Event {
        kind,
        subscription,
        doc,
        version,
        solutions,
        solutions_capped,
        count,
        entered,
        updated,
        left,
        truncated,
        ..
    } = events.remove(0);
    assert_eq!((kind, subscription, doc, version), (EventKind::Matched, Arc::from("s"), Arc::from("shop"), 1u64));
    assert_eq!((solutions, solutions_capped, count, truncated), (None::<u64>, false, Some(1usize), false));
    assert_eq!([updated, left], [Vec::<NodeRef>::new(), Vec::new()]);
    let NodeRef { node, path, xml, .. } = entered[0].clone();
    assert_eq!((path, xml), (Some(String::from("/shop[1]/item[1]")), Some(String::from("<item>é</item>"))));
    assert!(![EventKind::Unmatched, EventKind::Changed, EventKind::Failed].contains(&kind));

    let edits = [
        Edit { action: Action::Set { value: String::from("x") }, target: Target::Node(node) },
        Edit::at("/shop", Action::Insert { xml: String::from("<a/><b/>"), position: Position::Prepend }),
        Edit::at("//a", Action::Replace { xml: String::from("<c/>") }),
        Edit::at("//c", Action::Rename { name: String::from("d") }),
        Edit::at("//d", Action::Wrap { name: String::from("e") }),
        Edit::at("//e", Action::Unwrap),
        Edit::at("//b", Action::Delete),
    ];
    let mut patch = Patch::new("shop", edits);
    let (_, _, _): (&String, &Namespaces, &Conditions) = (&patch.doc, &patch.namespaces, &patch.conditions);
    run(&mut engine, patch.clone());
    patch.changes = Changes::XmlPatch(String::from("<diff><add sel='/shop'><f/></add></diff>"));
    run(&mut engine, patch);
    let xml = String::from("<shop><d/><item>x</item><f/></shop>");
    assert_eq!(run(&mut engine, Command::Get { doc: String::from("shop") }).0, Reply::Document { xml, version: 3u64 });

    let remove = Remove::new("shop");
    let (_, _): (&String, &Conditions) = (&remove.doc, &remove.conditions);
    assert_eq!(run(&mut engine, remove).1[0].kind, EventKind::Unmatched);
    assert_eq!(run(&mut engine, Command::Unsubscribe { id: String::from("s") }).0, Reply::Done {});
}

#[test]
fn reading() {
    let mut engine = engine_with_a_shop();
    let mut query = Query::new("shop", "//item");
    let (_, _, _): (&String, &String, &Namespaces) = (&query.doc, &query.pattern, &query.namespaces);
    (query.limit, query.include_xml) = (0usize, true);
    let Reply::Answer(Answer { matched, version, count, nodes, value, .. }) = run(&mut engine, query).0 else {
        panic!()
    };
    assert_eq!(
        (matched, version, count, nodes, value),
        (true, 1u64, Some(1usize), Some(Vec::<NodeRef>::new()), None::<Value>)
    );

    run(&mut engine, Subscribe::new("s", "//item"));
    let mut status = Status::new("s", "shop");
    let (_, _): (&String, &String) = (&status.id, &status.doc);
    status.limit = 0usize;
    let Reply::Report(report) = run(&mut engine, status).0 else { panic!() };
    let Report { matched, version, failed, filtered_out, solutions, solutions_capped, steps, traces, .. } =
        *Box::clone(&report);
    assert_eq!((matched, version, failed, filtered_out), (true, 1u64, false, false));
    assert_eq!((solutions, solutions_capped, traces), (Some(1u64), false, Vec::<Vec<NodeRef>>::new()));
    let StepCount { step, depth, count, negated, .. } = steps[0].clone();
    assert_eq!((step, depth, count, negated), (String::from("//item"), 0usize, 1usize, false));

    let Reply::Stats(stats) = run(&mut engine, Command::Stats).0 else { panic!() };
    let stats: Box<Stats> = stats;
    assert_eq!([stats.documents, stats.subscriptions, stats.matching, stats.nodes], [1usize, 1, 1, 4]);
    assert_eq!([stats.writes, stats.events], [1u64, 1]);
    let _: [usize; 3] = [stats.probes, stats.twigs, stats.node_tests];
    let _: [u64; 4] = [stats.probes_touched, stats.twigs_weighed, stats.nodes_visited, stats.evaluations];

    let Explanation { tier, reasons, warnings, twig, .. } = explain("//a", Notify::Match, &Namespaces::new()).unwrap();
    assert_eq!((tier, reasons, warnings), (Tier::Counted, Vec::<String>::new(), Vec::<String>::new()));
    assert!(String::as_str(&twig).contains("//a"));
}

#[test]
fn commands_and_errors() {
    let mut command =
        Command::from_json(r#"{"op": "patch", "doc": "shop", "edits": [{"edit": "delete", "at": "a["}]}"#).unwrap();
    let op: &'static str = match &command {
        Command::Subscribe(_) | Command::Put(_) | Command::Remove(_) | Command::Query(_) | Command::Status(_) => {
            "another"
        }
        Command::Unsubscribe { id: _ } | Command::Get { doc: _ } | Command::Stats => "another",
        Command::Patch(_) => command.op(),
        _ => "a later one",
    };
    assert_eq!((op, command.document(), command.subscription()), ("patch", Some("shop"), None::<&str>));
    command.conditions_mut().unwrap().dry_run = true;
    assert!(command.is_dry_run() && command.conditions().is_some_and(|conditions| conditions.dry_run));

    let error = engine_with_a_shop().apply(&command).unwrap_err();
    assert_eq!(
        (error.code(), error.edit(), error.position()),
        (Code::BadPattern, Some(0usize), Some((1usize, 3usize)))
    );
    assert!(error.to_string().contains(error.message()));
    let codes = [
        Code::BadRequest,
        Code::BadXml,
        Code::BadPattern,
        Code::BadEdit,
        Code::NotFound,
        Code::NoTarget,
        Code::AmbiguousTarget,
        Code::VersionConflict,
        Code::TooLarge,
        Code::Unauthorized,
        Code::Forbidden,
        Code::Busy,
        Code::CursorExpired,
        Code::Internal,
    ];
    assert_eq!(codes.map(|code| code as usize), std::array::from_fn(|index| index));
}
