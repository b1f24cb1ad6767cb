//! `twigwatch explain`.

use std::io::Write;
use std::process::ExitCode;

use super::failure::printable;
use super::options::PatternOptions;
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
    let mut lines: Vec<_> = explanation
        .twig
        .lines()
        .map(String::from)
        .chain([String::new(), format!("tier: {} ({cost})", explanation.tier)])
        .collect();
    lines.extend(explanation.reasons.iter().map(|reason| format!("because {reason}")));
    lines.extend(
        explanation.rewritten.iter().map(|text| format!("watched as: {text} ({})", explanation.rules.join(", "))),
    );
    lines.extend(explanation.tables.iter().map(|table| format!("table: {table}")));
    lines.extend(explanation.warnings.iter().map(|warning| format!("warning: {warning}")));
    let text = if json {
        serde_json::to_string(&explanation)?
    } else {
        lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
    };
    writeln!(std::io::stdout(), "{text}")?;
    Ok(ExitCode::SUCCESS)
}
