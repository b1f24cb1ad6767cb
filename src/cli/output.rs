//! Replies and events on standard output: tables for a terminal, and JSON for anything else.

use std::io::{IsTerminal, Write};

use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use super::failure::printable;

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
        let mut out = std::io::stdout().lock();
        if self.is_json() {
            return writeln!(out, "{reply}");
        }
        let fields = reply
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(name, value)| *name != "ok" && !value.is_array() && !value.is_null());
        let fields: Vec<_> = fields.map(|(name, value)| vec![name.replace('_', " "), text(value)]).collect();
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
            table(&[], fields),
            node_table(items(&reply["nodes"])),
            table(&["VALUE"], items(&reply["values"]).iter().map(|value| vec![text(value)]).collect()),
            table(&["STEP", "NODES"], items(&reply["steps"]).iter().map(step).collect()),
            table(&["SOLUTION"], items(&reply["traces"]).iter().map(paths).collect()),
            items(&reply["events"]).iter().map(describe).collect(),
            items(&reply["warnings"]).iter().map(|warning| format!("warning: {}\n", text(warning))).collect(),
        ];
        let tables: Vec<_> = tables.into_iter().filter(|table| !table.is_empty()).collect();
        if tables.is_empty() { writeln!(out, "done") } else { write!(out, "{}", tables.join("\n")) }
    }

    pub fn event(self, event: &Value) -> std::io::Result<()> {
        let mut out = std::io::stdout().lock();
        if self.is_json() { writeln!(out, "{event}") } else { write!(out, "{}", describe(event)) }?;
        out.flush()
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], |items| items)
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        other => other.to_string(),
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
        format!("{}: {before}{}", printable(name), field_text(value))
    })
}

/// A line for the event, and one for each of its nodes.
fn describe(event: &Value) -> String {
    let place = text(event.get("file").or(event.get("url")).unwrap_or(&event["doc"]));
    let mut lines = format!("{:<9}  {place}  version {}", text(&event["type"]), event["version"]);
    for field in ["subscription", "solutions", "count"].into_iter().filter(|field| !event[field].is_null()) {
        // The id that `watch` makes up says nothing.
        if !text(&event[field]).starts_with(WATCH_ID_PREFIX) {
            lines += &format!("  {field} {}", text(&event[field]));
        }
    }
    for (sign, list) in [('+', "entered"), ('~', "updated"), ('-', "left")] {
        for node in items(&event[list]) {
            let parts = [format!("{sign} node {}", node["node"]), text(&node["path"]), text(&node["text"])];
            let parts = parts.into_iter().chain(fields(node)).chain([text(&node["xml"])]);
            lines += "\n";
            lines.extend(parts.filter(|part| !part.is_empty()).map(|part| format!("  {part}")));
        }
    }
    lines + "\n"
}

/// Empty if there are no rows. A column that no row fills is left out.
fn table(head: &[&str], mut rows: Vec<Vec<String>>) -> String {
    let Some(columns) = rows.first().map(Vec::len) else { return String::new() };
    let filled: Vec<_> = (0..columns).filter(|&column| rows.iter().any(|row| !row[column].is_empty())).collect();
    if !head.is_empty() {
        rows.insert(0, head.iter().map(|&name| name.into()).collect());
    }
    let widths: Vec<_> =
        (0..columns).map(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0)).collect();
    let line = |row: &Vec<String>| {
        let cells = filled.iter().map(|&column| {
            row[column].clone()
                + &" ".repeat(if Some(&column) == filled.last() { 0 } else { widths[column] - row[column].width() + 2 })
        });
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
