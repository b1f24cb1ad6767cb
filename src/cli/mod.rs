//! The command line. It is not part of the library's API.

mod broker;
mod demo;
mod explain;
mod remote;
mod run;
mod serve;
mod settings;
mod signals;
mod sse;
mod transfer;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
    /// Write all subscriptions and documents as a file of commands
    Export(transfer::Options),
    /// Carry out a file of commands, such as an export
    Import(transfer::Options),
    /// Exit with 0 if the service is ready for writes
    Ready(remote::HttpOptions),
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Verb::Demo => on_runtime(demo::main()),
        Verb::Serve(options) => on_runtime(serve::main(options)),
        Verb::Export(options) => on_runtime(transfer::export(options)),
        Verb::Import(options) => on_runtime(transfer::import(options)),
        Verb::Ready(options) => on_runtime(options.check_ready()),
        Verb::Run(options) => run::main(&options),
        Verb::Explain(options) => explain::main(&options),
    };
    result.unwrap_or_else(|fault| {
        eprintln!("twigwatch: {fault:#}");
        ExitCode::FAILURE
    })
}

fn on_runtime(task: impl Future<Output = anyhow::Result<ExitCode>>) -> anyhow::Result<ExitCode> {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but the alternative takes minutes to build")]
    let _ = tokio_rustls::rustls::crypto::ring::default_provider().install_default();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(crate::service::ENGINE_STACK_BYTES)
        .enable_all()
        .build()?;
    let result = runtime.block_on(task);
    runtime.shutdown_background();
    result
}

/// Reads `PREFIX=URI`.
fn parse_binding(text: &str) -> Result<(String, String), String> {
    text.split_once('=').map(|(prefix, uri)| (prefix.into(), uri.into())).ok_or_else(|| "expected PREFIX=URI".into())
}
