//! Joins the parts of an event that has been [split](super::split).

use std::collections::BTreeMap;

use serde_json::{Value, json};

/// By document, the start of an event.
#[derive(Default)]
pub(crate) struct Parts(BTreeMap<String, Value>);

impl Parts {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the event once it is whole.
    pub fn add(&mut self, mut part: Value) -> Option<Value> {
        let (doc, has_more) = (part["doc"].to_string(), part["more"] == true);
        let mut earlier = self.0.remove(&doc).unwrap_or_else(|| json!({}));
        for list in ["entered", "updated", "left"] {
            let mut nodes = Vec::<Value>::new();
            for event in [&mut earlier, &mut part] {
                let Value::Array(more) = event[list].take() else { continue };
                for node in more {
                    match (nodes.last_mut().filter(|last| last["xml_more"] == true), node["xml"].as_str()) {
                        (Some(last), Some(piece)) => {
                            if let Value::String(xml) = &mut last["xml"] {
                                xml.push_str(piece);
                            }
                            last["xml_more"] = node["xml_more"].clone();
                        }
                        _ => nodes.push(node),
                    }
                }
            }
            part[list] = nodes.into();
        }
        part["truncated"] = json!(earlier["truncated"] == true || part["truncated"] == true);
        if !has_more {
            return Some(part);
        }
        self.0.insert(doc, part);
        None
    }
}
