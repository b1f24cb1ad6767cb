//! Events as messages. One that is too large for a message is split.

use async_nats::Subject;
use bytes::Bytes;
use serde_json::{Value, json};

use super::jetstream::{EventMessage, JetStream};
use crate::backend::feed::{Lines, split_lines};

pub(super) fn event_messages(store: &JetStream, lines: Lines) -> Vec<EventMessage> {
    let lines = Bytes::from(lines.bytes);
    let messages = split_lines(&lines).flat_map(|line| {
        let subject = Subject::from(format!("{}.events.{}.{}", store.prefix, line.subscription, line.doc));
        let parts = split_event(lines.slice_ref(line.json), store.layout.message_bytes_max);
        parts.into_iter().map(move |json| EventMessage { subject: subject.clone(), json })
    });
    messages.collect()
}

/// Parts that each have the event's own fields and a stretch of its lists, all but the last with `"more": true`.
/// A node whose XML alone is too large comes several times, each with a piece of it, all but the last with
/// `"xml_more": true`. The result depends on nothing but the arguments.
fn split_event(json: Bytes, bytes_max: usize) -> Vec<Bytes> {
    if json.len() <= bytes_max {
        return vec![json];
    }
    let mut head: Value = serde_json::from_slice(&json).expect("an event is JSON");
    let lists =
        ["entered", "updated", "left"].map(|name| (name, head.as_object_mut().and_then(|fields| fields.remove(name))));
    // For the lists' names and the flags.
    let room = bytes_max - head.to_string().len() - 128;
    let (mut parts, mut part, mut used) = (Vec::new(), head.clone(), 0);
    for (name, nodes) in lists {
        let Some(Value::Array(nodes)) = nodes else { continue };
        for (node, is_cut) in nodes.into_iter().flat_map(|node| split_node(node, room)) {
            let size = node.to_string().len() + 1;
            if used + size > room {
                part["more"] = json!(true);
                parts.push(std::mem::replace(&mut part, head.clone()));
                used = 0;
            }
            used += size;
            if is_cut {
                part["truncated"] = json!(true);
            }
            match &mut part[name] {
                Value::Array(listed) => listed.push(node),
                absent => *absent = json!([node]),
            }
        }
    }
    parts.into_iter().chain([part]).map(|part| part.to_string().into()).collect()
}

/// Each piece says whether it is only the id of a node that cannot be split.
fn split_node(mut node: Value, room: usize) -> Vec<(Value, bool)> {
    if node.to_string().len() < room {
        return vec![(node, false)];
    }
    let xml = node["xml"].take();
    let (Some(mut xml), true) = (xml.as_str(), node.to_string().len() < room / 2) else {
        return vec![(json!({"node": node["node"]}), true)];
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
        pieces.push((copy, false));
    }
    pieces
}
