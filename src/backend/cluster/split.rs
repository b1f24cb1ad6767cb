//! Events as messages. One that is too large for a message is split.

use std::borrow::Cow;
use std::collections::BTreeMap;

use async_nats::Subject;
use bytes::Bytes;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::jetstream::{EventMessage, JetStream};
use crate::backend::feed::Line;

/// For one of the lines.
pub(super) fn event_messages(
    store: &JetStream,
    lines: &Bytes,
    line: &Line<'_>,
) -> impl Iterator<Item = EventMessage> + use<> {
    let subject = Subject::from([&store.prefix, "events", line.subscription, line.doc].join("."));
    let parts = split_event(lines.slice_ref(line.json), store.layout.message_bytes_max);
    parts.into_iter().map(move |json| EventMessage { subject: subject.clone(), json })
}

#[derive(Serialize)]
struct Part<'a> {
    #[serde(flatten)]
    head: &'a BTreeMap<&'a str, &'a RawValue>,
    #[serde(flatten)]
    lists: BTreeMap<&'a str, Vec<Cow<'a, RawValue>>>,
    #[serde(flatten)]
    flags: BTreeMap<&'a str, bool>,
}

/// Parts that each have the event's own fields and a stretch of its lists, all but the last with `"more": true`.
/// A node whose XML alone is too large comes several times, each with a piece of it, all but the last with
/// `"xml_more": true`. The result depends on nothing but the arguments.
fn split_event(json: Bytes, bytes_max: usize) -> Vec<Bytes> {
    if json.len() <= bytes_max {
        return vec![json];
    }
    let mut head: BTreeMap<&str, &RawValue> = serde_json::from_slice(&json).expect("an event is JSON");
    let lists = ["entered", "updated", "left"].map(|name| (name, head.remove(name)));
    // For the lists' names and the flags.
    let room = bytes_max - raw(&head).get().len() - 128;
    let empty_part = || Part { head: &head, lists: BTreeMap::new(), flags: BTreeMap::new() };
    let encode = |part: Part<'_>| Bytes::from(serde_json::to_vec(&part).expect("a part serialises to JSON"));
    let (mut parts, mut part, mut used) = (Vec::new(), empty_part(), 0);
    for (name, nodes) in lists {
        let nodes: Vec<&RawValue> = nodes.map_or_else(Vec::new, |it| serde_json::from_str(it.get()).expect("a list"));
        for (node, is_cut) in nodes.into_iter().flat_map(|node| split_node(node, room)) {
            let size = node.get().len() + 1;
            if used + size > room {
                part.flags.insert("more", true);
                parts.push(encode(std::mem::replace(&mut part, empty_part())));
                used = 0;
            }
            used += size;
            if is_cut && !head.contains_key("truncated") {
                part.flags.insert("truncated", true);
            }
            part.lists.entry(name).or_default().push(node);
        }
    }
    parts.push(encode(part));
    parts
}

fn raw(value: &impl Serialize) -> Cow<'static, RawValue> {
    Cow::Owned(to_raw_value(value).expect("it serialises to JSON"))
}

/// Each piece says whether it is only the id of a node that cannot be split.
fn split_node(node: &RawValue, room: usize) -> Vec<(Cow<'_, RawValue>, bool)> {
    if node.get().len() < room {
        return vec![(Cow::Borrowed(node), false)];
    }
    let mut node: Value = serde_json::from_str(node.get()).expect("a node is JSON");
    let xml = node["xml"].take();
    let (Some(mut xml), true) = (xml.as_str(), node.to_string().len() < room / 2) else {
        return vec![(raw(&json!({"node": node["node"]})), true)];
    };
    // In JSON, a character of XML takes twice its bytes at most.
    let (piece_bytes, mut pieces) = ((room - node.to_string().len() - 32) / 2, Vec::new());
    while !xml.is_empty() {
        let (piece, mut copy);
        ((piece, xml), copy) = (xml.split_at(xml.floor_char_boundary(piece_bytes)), node.clone());
        copy["xml"] = json!(piece);
        if !xml.is_empty() {
            copy["xml_more"] = json!(true);
        }
        pieces.push((raw(&copy), false));
    }
    pieces
}
