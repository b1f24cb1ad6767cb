//! JSON Schemas from our own types, and the AsyncAPI document.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::nats::{ENDPOINTS, HEADERS};
use crate::engine::{Event, Fields, Reply};
use crate::error::Error;

pub(super) struct Schemas(SchemaGenerator);

impl Schemas {
    pub fn new() -> Self {
        let mut schemas = Self(
            SchemaSettings::draft2020_12()
                .with(|settings| settings.definitions_path = "/components/schemas".into())
                .into_generator(),
        );
        schemas.of::<Error>();
        schemas
    }

    pub fn of<T: JsonSchema>(&mut self) -> Value {
        self.0.subschema_for::<T>().into()
    }

    pub fn refusal() -> Value {
        json!({"type": "object", "required": ["ok", "error"], "properties": {"ok": {"const": false}, "error": {"$ref": "#/components/schemas/Error"}}})
    }

    fn properties<T: JsonSchema>(&mut self) -> Map<String, Value> {
        T::json_schema(&mut self.0).get("properties").and_then(Value::as_object).cloned().unwrap_or_default()
    }

    /// OpenAPI's parameters for a struct that is read from the query string.
    pub fn query<T: JsonSchema>(&mut self) -> Vec<Value> {
        self.properties::<T>()
            .into_iter()
            .map(|(name, schema)| json!({"name": name, "in": "query", "schema": schema}))
            .collect()
    }

    /// The JSON body of an operation whose ids come in the route or subject.
    pub fn body_of(&mut self, op: &str) -> Value {
        let fields: &[&str] = match op {
            "subscribe" => &[
                "pattern",
                "notify",
                "documents",
                "namespaces",
                "variables",
                "include_xml",
                "include_text",
                "fields",
                "owner",
                "ttl",
                "for",
                "keep_for",
                "dampen",
                "webhook",
            ],
            "source" => &[
                "url",
                "every",
                "headers",
                "identify",
                "lenient",
                "follow",
                "namespaces",
                "timeout",
                "bytes_max",
                "owner",
            ],
            "patch" => {
                &["edits", "xml_patch", "merge", "identify", "namespaces", "variables", "if_version", "dry_run", "key"]
            }
            "remove" => &["if_version", "dry_run", "key"],
            "query" => &["pattern", "namespaces", "variables", "limit", "include_xml", "include_text", "fields"],
            "status" => &["limit"],
            "command" => return self.of::<Fields>(),
            _ => &[],
        };
        let all = self.properties::<Fields>();
        let properties: Map<_, _> = fields.iter().map(|&name| (name.into(), all[name].clone())).collect();
        json!({"type": "object", "properties": properties, "required": fields.iter().filter(|&&name| matches!(name, "pattern" | "url")).collect::<Vec<_>>()})
    }

    pub fn finish(mut self) -> Map<String, Value> {
        self.0.take_definitions(true)
    }
}

pub(super) fn info() -> Value {
    json!({"title": "twigwatch", "version": env!("CARGO_PKG_VERSION"), "description": env!("CARGO_PKG_DESCRIPTION")})
}

/// From the service's side, with the default prefix.
pub(super) fn asyncapi() -> Value {
    let (mut schemas, mut operations) = (Schemas::new(), json!({}));
    let channel = |name: &str| json!({"$ref": format!("#/channels/{name}")});
    let parameters = |address: &str| {
        let all = [("id", "A subscription id"), ("doc", "A document id, which may hold dots")].into_iter();
        all.filter(|(name, _)| address.contains(&format!("{{{name}}}")))
            .map(|(name, meaning)| (name.into(), json!({"description": meaning})))
            .collect::<Map<_, _>>()
    };
    let events = "twig.events.{id}.{doc}";
    let mut channels = json!({
        "reply": {"address": null, "messages": {"reply": {"payload": {"anyOf": [schemas.of::<Reply>(), Schemas::refusal()]}}}},
        "events": {"address": events, "description": "Kept in the stream TWIG_EVENTS", "parameters": parameters(events), "messages": {"event": {"payload": schemas.of::<Event>()}}},
    });
    operations["events"] = json!({"action": "send", "channel": channel("events")});
    let headers: Map<_, _> = HEADERS.into_iter().map(|name| (name.into(), json!({"type": "string"}))).collect();
    for (op, rest) in ENDPOINTS {
        let address = format!("twig.{op}{}", rest.replace('*', "{id}").replace('>', "{doc}"));
        let mut messages = json!({});
        let bodies = [
            (op != "put").then(|| ("json", schemas.body_of(op))),
            matches!(op, "put" | "patch").then(|| ("xml", json!({"type": "string"}))),
        ];
        for (kind, payload) in bodies.into_iter().flatten() {
            messages[kind] = json!({"contentType": format!("application/{kind}"), "headers": {"type": "object", "properties": headers}, "payload": payload});
        }
        channels[op] = json!({"address": address, "parameters": parameters(&address), "messages": messages});
        operations[op] = json!({"action": "receive", "channel": channel(op), "reply": {"channel": channel("reply")}});
    }
    json!({"asyncapi": "3.0.0", "info": info(), "defaultContentType": "application/json", "channels": channels, "operations": operations, "components": {"schemas": schemas.finish()}})
}
