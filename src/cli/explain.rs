//! `twigwatch explain`.

use std::process::ExitCode;

use crate::engine::{Notify, explain};
use crate::twig::Tier;

#[derive(clap::Args)]
pub(super) struct Options {
    /// An XPath 1.0 expression
    pattern: String,
    /// What a subscription would be told
    #[arg(long, value_enum, default_value_t)]
    notify: Notify,
    /// Bind a prefix; may be repeated
    #[arg(short, long = "namespace", value_name = "PREFIX=URI", value_parser = super::parse_binding)]
    namespaces: Vec<(String, String)>,
}

pub(super) fn main(options: &Options) -> anyhow::Result<ExitCode> {
    let explanation = explain(&options.pattern, options.notify, &options.namespaces.iter().cloned().collect())?;
    let cost = match explanation.tier {
        Tier::Counted => "an edit costs its depth, usually less",
        Tier::Local => "part of it is evaluated again around an edit",
        Tier::Document => "it is evaluated again when an edit touches a name that it reads",
    };
    println!("{}\ntier: {} ({cost})", explanation.twig, explanation.tier);
    explanation.reasons.iter().for_each(|reason| println!("because {reason}"));
    explanation.warnings.iter().for_each(|warning| println!("warning: {warning}"));
    Ok(ExitCode::SUCCESS)
}
