//! `twigwatch explain`.

use std::io::Write;
use std::process::ExitCode;

use console::style;

use super::messages;
use super::options::PatternOptions;
use super::terminal::{self, Syntax, printable};
use crate::engine::Notify;
use crate::twig::Tier;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    pattern: PatternOptions,
    /// What a subscription would be told
    #[arg(long, value_enum, default_value_t, env = "TWIGWATCH_NOTIFY")]
    notify: Notify,
    /// Print JSON
    #[arg(long, value_parser = clap::builder::BoolishValueParser::new(), env = "TWIGWATCH_JSON")]
    json: bool,
}

pub(super) fn main(Options { pattern, notify, json }: Options) -> anyhow::Result<ExitCode> {
    let explanation =
        pattern.subscribe("explained").notify(notify).explain().map_err(|error| pattern.underline(error))?;
    let cost = match explanation.tier {
        Tier::Counted => "an edit costs its depth, usually less",
        Tier::Local => "part of it is evaluated again around an edit",
        Tier::Document => "it is evaluated again when an edit touches a name that it reads",
    };
    if json {
        writeln!(terminal::stdout(Syntax::Json), "{}", serde_json::to_string(&explanation)?)?;
        return Ok(ExitCode::SUCCESS);
    }
    let labelled = |label: &str, text: &str| format!("{} {}", style(label).bold(), printable(text));
    let mut lines: Vec<_> = explanation.twig.lines().map(printable).collect();
    lines.extend([String::new(), labelled("tier:", &format!("{} ({cost})", explanation.tier))]);
    lines.extend(explanation.reasons.iter().map(|reason| labelled("because", reason)));
    if let Some(rewritten) = &explanation.rewritten {
        lines.push(labelled("watched as:", &format!("{rewritten} ({})", explanation.rules.join(", "))));
    }
    lines.extend(explanation.tables.iter().map(|table| labelled("table:", table)));
    lines.extend(explanation.warnings.iter().map(messages::warning_line));
    writeln!(std::io::stdout(), "{}", lines.join("\n"))?;
    Ok(ExitCode::SUCCESS)
}
