//! Partial documents, merged by key.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};
use twigwatch::{Code, Engine};

use crate::harness::{Bench, items, patch, plus, seeds, set};

const NETCONF: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";

/// `op=` stands for NETCONF's attribute.
fn merge(content: &str, identify: Value) -> Value {
    let xml = format!("<r xmlns:nc='{NETCONF}'>{}</r>", content.replace(" op=", " nc:operation="));
    json!({"op": "patch", "doc": "d", "merge": xml, "identify": identify})
}

#[test]
fn an_element_updates_the_one_of_its_identity_or_is_added() {
    let table = [
        ("<a x='1' y='2'>t</a><b/>", "<a y='3' z='4'/>", "<a x='1' y='3' z='4'>t</a><b/>"),
        ("<a>t</a>", "<a/>", "<a/>"),
        ("<a><b>1</b></a>", "<a/><c>2</c>", "<a><b>1</b></a><c>2</c>"),
        ("<p>a<b/>c</p>", "<p>x<i op='remove'/>y<b/></p>", "<p>xy<b/></p>"),
        ("<m id='1'/><z/>", "<m id='2'/><m id=' 1' k=''/>", "<m id=' 1' k=''/><m id='2'/><z/>"),
        ("<o k='h'>1.5</o><o k='a'>2.5</o>", "<o k='a'>1.5</o>", "<o k='h'>1.5</o><o k='a'>1.5</o>"),
        ("<if><name>lo</name></if>", "<if><name>e1</name></if>", "<if><name>lo</name></if><if><name>e1</name></if>"),
        (
            "<if><name>lo</name><vlan-id>1</vlan-id></if>",
            "<if><name>lo</name><vlan-id>2</vlan-id></if>",
            "<if><name>lo</name><vlan-id>2</vlan-id></if>",
        ),
        ("<s>a</s><s>b</s>", "<s>c</s><s op='delete'>a</s><s>b</s>", "<s>b</s><s>c</s>"),
        ("", "<s>a</s><s>b</s>", "<s>a</s><s>b</s>"),
        ("<d><MessageId>1</MessageId></d>", "<d><MessageId>2</MessageId></d>", "<d><MessageId>2</MessageId></d>"),
        (
            "\n <a id='1'/>\n <a id='2'/>\n",
            "<a id='1' op='remove'/><a id='3'/><b op='remove'/>",
            "\n <a id='2'/>\n <a id='3'/>\n",
        ),
        ("<a x='1'>t<b/><c>1</c><d/></a>", "<a op='replace'><d/><c>2</c></a>", "<a><d/><c>2</c></a>"),
        ("", "<a op='create'><b op='replace'/></a>", "<a><b/></a>"),
        ("<v:a xmlns:v='u'/>", "<a xmlns='u'><b/></a><a/>", "<v:a xmlns:v='u'><v:b/></v:a><a/>"),
        ("<t xmlns:i='old'>i:x</t>", "<t xmlns:i='u'>i:y</t>", "<t xmlns:i='u'>i:y</t>"),
        ("<a><b/></a>", "<a xmlns:i='u'><t>i:y</t></a>", "<a><b/><t xmlns:i='u'>i:y</t></a>"),
        ("<s p='1.5' t='A'/><s p='2.5' t='B'/>", "<s p='2.5' t='A'/>", "<s p='2.5' t='A'/><s p='2.5' t='B'/>"),
        (
            "<s><host-name>a</host-name><z/></s>",
            "<s><host-name>b</host-name></s>",
            "<s><host-name>b</host-name><z/></s>",
        ),
        (
            "<to><net>a</net></to><d>a</d>",
            "<to op='remove'><net>b</net></to><d op='remove'>b</d>",
            "<to><net>a</net></to><d>a</d>",
        ),
        ("<to><net>a</net></to>", "<to op='create'><net>b</net></to>", "<to><net>a</net></to><to><net>b</net></to>"),
        ("<t>x</t>", "<t xmlns:i='u'>i:y</t>", "<t xmlns:i='u'>i:y</t>"),
    ];
    for (stored, sent, expected) in table {
        let mut bench = Bench::with(&format!("<r>{stored}</r>"));
        bench.send(merge(sent, json!({})));
        assert_eq!(bench.xml(), Bench::with(&format!("<r>{expected}</r>")).xml(), "{sent}");
    }
}

#[test]
fn a_refused_merge_names_the_element_and_changes_nothing() {
    let mut bench = Bench::with("<r><a>1</a><e><x>1</x></e><e><x>1</x></e><m id='1'/><m id='1'/></r>");
    let before = bench.xml();
    for (sent, code, words) in [
        ("<a op='create'/>", Code::BadEdit, "\"/r[1]/a[1]\" of the message"),
        ("<b op='delete'/>", Code::NoTarget, "does not exist"),
        ("<b><c op='delete'/></b>", Code::NoTarget, "/b[1]/c[1]"),
        ("<b op='add'/>", Code::BadEdit, "not \"add\""),
        ("<e><x>2</x></e>", Code::AmbiguousTarget, "`identify`"),
        ("<m id='1'/>", Code::AmbiguousTarget, "several"),
        ("<n id='2' s='a'/><n id='2' s='b'/>", Code::AmbiguousTarget, "an earlier element"),
        ("<b>", Code::BadXml, "\"b\""),
    ] {
        let error = bench.refusal(merge(&format!("<y/>{sent}<z/>"), json!({})));
        assert!(error.code() == code && error.message().contains(words), "{sent}: {error}");
    }
    assert!(
        bench.refusal(json!({"op": "patch", "doc": "d", "merge": "<r xmlns='u'/>"})).message().contains("no namespace")
    );
    assert_eq!(bench.refusal(plus(patch([set("a", "2")]), "merge", "<r/>")).code(), Code::BadRequest);
    assert_eq!(bench.refusal(plus(patch([set("a", "2")]), "identify", json!({"a": "."}))).code(), Code::BadRequest);
    assert_eq!(bench.xml(), before);
}

#[test]
fn a_key_that_is_named_after_its_element_is_found_below_a_wrapper() {
    let vehicle = |(code, line)| {
        format!("<VehicleActivity><J><LineRef>{line}</LineRef><VehicleRef>{code}</VehicleRef></J></VehicleActivity>")
    };
    for stored in [&[("v1", 1)][..], &[("v1", 1), ("v2", 2)]] {
        let stored: String = stored.iter().copied().map(vehicle).collect();
        let mut bench = Bench::with(&format!("<r><VehicleDelivery>{stored}</VehicleDelivery></r>"));
        bench.send(merge(&format!("<VehicleDelivery>{}</VehicleDelivery>", vehicle(("v3", 1))), json!({})));
        assert_eq!(bench.xml(), format!("<r><VehicleDelivery>{stored}{}</VehicleDelivery></r>", vehicle(("v3", 1))));
    }
    let reply = Bench::with("<r><a/></r>").send(merge("<a operation='delete'/>", json!({})));
    assert!(reply["warnings"][0].as_str().unwrap().contains("is stored as an attribute"), "{reply}");
}

#[test]
fn netconf_sends_as_config_what_is_stored_as_data() {
    let mut bench = Bench::with(&format!("<data xmlns='{NETCONF}'><top xmlns='u'><a>1</a></top></data>"));
    bench.subscribe("s", "//a", "nodes");
    let config = format!(
        "<config xmlns='{NETCONF}' xmlns:x='{NETCONF}'><top xmlns='u' x:operation='replace'><a>2</a></top></config>"
    );
    let event = bench.send(json!({"op": "patch", "doc": "d", "merge": config}))["events"][0].take();
    assert_eq!(["entered", "updated", "left"].map(|list| items(&event[list]).len()), [0, 1, 0]);
}

/// The same list as a map, through messages, plain edits of keys, dry runs and restarts.
fn play(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let (open, identify) = [
        ("<e id='KEY'>", json!({})),
        ("<e><Code>KEY</Code>", json!({})),
        ("<e><h z='KEY'/>", json!({"e": "upper-case(h/@z)"})),
        ("<e z='KEY'>", json!({"e": "concat(name(..), @z)"})),
    ][seed as usize % 4]
        .clone();
    let key_path = ["@id", "Code", "h/@z", "@z"][seed as usize % 4];
    let entry = |key: usize, operation: &str, value: u8| {
        let start = open.replace("KEY", &format!("K{key}")).replacen("<e", &format!("<e{operation}"), 1);
        format!("{start}<v>{value}</v></e>")
    };
    // Both sides of the width from which a parent has indexes.
    let size = rng.choice([8, 64, 200]).unwrap();
    let mut model: BTreeMap<usize, u8> = (0..size).map(|key| (key, 0)).collect();
    let mut bench = Bench::with(&format!("<r>{}</r>", model.keys().map(|&key| entry(key, "", 0)).collect::<String>()));
    for step in 0..40 {
        let (mut next, mut content, mut is_valid) = (model.clone(), String::new(), true);
        for key in rng.choose_multiple(2..size * 2, 3) {
            let (value, operation) =
                (rng.u8(..), rng.choice(["merge", "merge", "replace", "remove", "create", "delete"]).unwrap());
            let existed =
                if matches!(operation, "remove" | "delete") { next.remove(&key) } else { next.insert(key, value) };
            is_valid &= operation != if existed.is_some() { "create" } else { "delete" };
            content += &entry(key, &format!(" op='{operation}'"), value);
        }
        let is_dry = rng.u8(..5) == 0;
        assert_eq!(
            bench.attempt(plus(merge(&content, identify.clone()), "dry_run", is_dry)).is_ok(),
            is_valid,
            "{content}"
        );
        if is_valid && !is_dry {
            model = next;
        }
        let (from, to) = (rng.usize(2..size * 2), rng.usize(2..size * 2));
        if !model.contains_key(&to)
            && let Some(value) = model.remove(&from)
        {
            bench.edit(set(&format!("/r/e/{key_path}[. = 'K{from}']"), &format!("K{to}")));
            model.insert(to, value);
        }
        if step == 20 {
            bench = Bench(Engine::restore(&bench.0.save()).unwrap().engine);
        }
        let mut stored = items(&bench.query(&format!("/r/e/concat({key_path}, '=', v)"))["values"]).to_vec();
        let mut expected: Vec<Value> = model.iter().map(|(key, value)| format!("K{key}={value}").into()).collect();
        [&mut stored, &mut expected].into_iter().for_each(|list| list.sort_by_key(Value::to_string));
        assert_eq!(stored, expected, "seed {seed}");
    }
}

#[test]
fn messages_do_to_a_list_what_they_would_do_to_a_map() {
    seeds(48).for_each(play);
}

/// The steps of one command suffice for 20 passes over the list, so 500 elements cannot each have scanned it.
#[test]
fn a_message_does_not_read_the_whole_list() {
    let mut bench = Bench::limited(|limits| limits.work_steps_max = 0);
    let entries = |keys: std::ops::Range<usize>, value| {
        keys.map(|key| format!("<e><k>{key}</k><v>{value}</v></e>")).collect::<String>()
    };
    bench.put(&format!("<r>{}</r>", entries(0..5000, 1)));
    bench.send(merge(&entries(4750..5250, 2), json!({"e": "string(k)"})));
    assert_eq!(bench.query("sum(//v)")["value"], 4750 + 1000);
    assert_eq!(
        bench.refusal(merge(&entries(4750..5250, 2), json!({"e": "concat(name(..), k)"}))).code(),
        Code::TooLarge
    );
}
