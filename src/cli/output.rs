//! Replies and events on standard output: tables for a terminal, and JSON for anything else.

use std::io::{IsTerminal, Write};

use console::{StyledObject, style};
use serde_json::Value;

use super::messages;
use super::table::table;
use super::terminal::{self, Syntax, printable};
use crate::engine::failures::FAILURE_REASON;

/// Starts the ids that `watch` makes up for its subscriptions.
pub(super) const WATCH_ID_PREFIX: &str = "watch-";

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Output {
    /// Print JSON also on a terminal
    #[arg(long, value_parser = clap::builder::BoolishValueParser::new(), env = "TWIGWATCH_JSON")]
    pub json: bool,
}

impl Output {
    pub fn is_json(self) -> bool {
        self.json || !std::io::stdout().is_terminal()
    }

    pub fn reply(self, reply: &Value) -> std::io::Result<()> {
        if self.is_json() {
            return print_json(reply);
        }
        let is_plain = |(name, value): &(&String, &Value)| {
            *name != "ok" && !matches!(value, Value::Null | Value::Array(_) | Value::Object(_))
        };
        let fields = reply.as_object().into_iter().flatten().filter(is_plain);
        let fields = fields.map(|(name, value)| vec![style(name.replace('_', " ")).dim().to_string(), text(value)]);
        let warning = |warning: &Value| messages::warning_line(warning.as_str().unwrap_or_default()) + "\n";
        let step = |step: &Value| {
            let indent = "  ".repeat(step["depth"].as_u64().unwrap_or(0) as usize);
            vec![
                format!("{indent}{}{}", if step["negated"] == true { "not " } else { "" }, text(&step["step"])),
                text(&step["count"]),
            ]
        };
        let paths =
            |trace: &Value| vec![items(trace).iter().map(|node| text(&node["path"])).collect::<Vec<_>>().join("  ")];
        let tables = [
            table(&[], fields.collect()),
            why_no_match(reply),
            node_table(items(&reply["nodes"])),
            table(&["VALUE"], items(&reply["values"]).iter().map(|value| vec![text(value)]).collect()),
            table(&["STEP", "NODES"], items(&reply["steps"]).iter().map(step).collect()),
            table(&["SOLUTION"], items(&reply["traces"]).iter().map(paths).collect()),
            items(&reply["events"]).iter().map(describe).collect(),
            items(&reply["warnings"]).iter().map(warning).collect(),
        ];
        let tables: Vec<_> = tables.into_iter().filter(|table| !table.is_empty()).collect();
        let mut out = std::io::stdout();
        if tables.is_empty() { writeln!(out, "done") } else { write!(out, "{}", tables.join("\n")) }
    }

    pub fn event(self, event: &Value) -> std::io::Result<()> {
        if self.is_json() { print_json(event) } else { std::io::stdout().write_all(describe(event).as_bytes()) }
    }
}

/// As one line.
pub(super) fn print_json(value: &Value) -> std::io::Result<()> {
    terminal::stdout(Syntax::Json).write_all(format!("{value}\n").as_bytes())
}

pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], |items| items)
}

pub(super) fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        other => printable(&other.to_string()),
    }
}

fn node_table(nodes: &[Value]) -> String {
    let names: Vec<_> =
        nodes.iter().take(1).filter_map(|node| node["fields"].as_object()).flat_map(|it| it.keys()).collect();
    let row = |node: &Value| {
        let own = ["node", "path", "text"].map(|member| text(&node[member]));
        let fields = names.iter().map(|name| field_text(&node["fields"][name]));
        own.into_iter().chain(fields).chain([text(&node["xml"])]).collect()
    };
    let names: Vec<_> = names.iter().map(|name| printable(name)).collect();
    let head: Vec<_> =
        ["NODE", "PATH", "TEXT"].into_iter().chain(names.iter().map(String::as_str)).chain(["XML"]).collect();
    table(&head, nodes.iter().map(row).collect())
}

fn field_text(value: &Value) -> String {
    if value.is_null() { "(none)".into() } else { text(value) }
}

/// Each with its earlier value, if that was another.
fn fields(node: &Value) -> impl Iterator<Item = String> {
    node["fields"].as_object().into_iter().flatten().map(move |(name, value)| {
        let before = node["before"].get(name).filter(|&before| before != value);
        let before = before.map(|before| format!("{} → ", field_text(before))).unwrap_or_default();
        format!("{} {before}{}", style(printable(name) + ":").dim(), field_text(value))
    })
}

/// A line for the event, and one for each of its nodes.
fn describe(event: &Value) -> String {
    let place = text(event.get("file").or(event.get("url")).unwrap_or(&event["doc"]));
    let kind = format!("{:<9}", text(&event["type"]));
    let mut lines = format!("{}  {place}  version {}", coloured(&kind), text(&event["version"]));
    for field in ["subscription", "solutions", "count"].into_iter().filter(|field| !event[field].is_null()) {
        // The id that `watch` makes up says nothing.
        if !text(&event[field]).starts_with(WATCH_ID_PREFIX) {
            lines += &format!("  {field} {}", text(&event[field]));
        }
    }
    if !event["reason"].is_null() {
        lines += &format!("\n  {}", text(&event["reason"]));
    }
    for (sign, list) in [(style('+').green(), "entered"), (style('~').cyan(), "updated"), (style('-').red(), "left")] {
        for node in items(&event[list]) {
            let parts = [format!("{sign} node {}", text(&node["node"])), text(&node["path"]), text(&node["text"])];
            let parts = parts.into_iter().chain(fields(node)).chain([text(&node["xml"])]);
            lines += "\n";
            lines.extend(parts.filter(|part| !part.is_empty()).map(|part| format!("  {part}")));
        }
    }
    lines + "\n"
}

/// An event's type, or the state of a subscription, a source or a webhook.
pub(super) fn coloured(word: &str) -> StyledObject<&str> {
    match word.trim_end() {
        "matched" | "matching" | "active" | "working" => style(word).green(),
        "changed" => style(word).cyan(),
        "unmatched" | "retrying" => style(word).yellow(),
        "failed" | "failing" | "disabled" => style(word).red().bold(),
        _ => style(word).dim(),
    }
}

/// For the reply to `status`.
fn why_no_match(reply: &Value) -> String {
    let diagnosis = &reply["diagnosis"];
    let found: Vec<_> = items(&diagnosis["found"]).iter().map(|value| printable(&value.to_string())).collect();
    let parts = if reply["filtered_out"] == true {
        vec![("why", "the subscription's `documents` filter leaves this document out".into())]
    } else if reply["failed"] == true {
        vec![("why", FAILURE_REASON.into())]
    } else {
        vec![
            ("no match at", text(&diagnosis["step"])),
            ("why", text(&diagnosis["message"])),
            ("found", found.join(", ")),
            ("this matches", text(&diagnosis["suggestion"])),
        ]
    };
    let given = parts.into_iter().filter(|(_, text)| !text.is_empty());
    table(&[], given.map(|(name, text)| vec![style(name).yellow().to_string(), text]).collect())
}
