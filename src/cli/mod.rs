//! The command line. It is not part of the library's API.

mod demo;
mod explain;
mod run;
mod serve;
mod sse;

use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::limits::Limits;
use crate::probe::Strategy;

/// Keeps standing XPath queries answered on XML documents that keep changing.
#[derive(Parser)]
#[command(name = "twigwatch", version)]
struct Cli {
    #[command(subcommand)]
    command: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Start a service, subscribe, publish and edit, and show the events
    Demo,
    /// Run the service
    Serve(serve::Options),
    /// Carry out JSON commands, one a line, with no server and nothing stored
    Run(run::Options),
    /// Draw a pattern's twig and name its tier
    Explain(explain::Options),
}

#[derive(Args)]
struct EngineOptions {
    /// Which nodes keep probes
    #[arg(long, value_enum, default_value_t, env = "TWIGWATCH_STRATEGY")]
    strategy: Strategy,
}

impl EngineOptions {
    fn limits(&self) -> Limits {
        Limits::default()
    }
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Verb::Demo => on_runtime(demo::main()),
        Verb::Serve(options) => on_runtime(serve::main(options)),
        Verb::Run(options) => run::main(&options),
        Verb::Explain(options) => explain::main(&options),
    };
    result.unwrap_or_else(|fault| {
        eprintln!("twigwatch: {fault:#}");
        ExitCode::FAILURE
    })
}

fn on_runtime(task: impl Future<Output = anyhow::Result<ExitCode>>) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(task);
    runtime.shutdown_background();
    result
}

/// Reads `PREFIX=URI`.
fn parse_binding(text: &str) -> Result<(String, String), String> {
    text.split_once('=').map(|(prefix, uri)| (prefix.into(), uri.into())).ok_or_else(|| "expected PREFIX=URI".into())
}
