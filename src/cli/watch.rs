//! `twigwatch watch`: a pattern's events, from a service or from files as they are saved.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use futures_util::TryStreamExt;
use serde_json::json;

use super::failure::{is_passing, printable, underline};
use super::link::{Events, Link};
use super::options::{Common, SubscriptionOptions};
use super::output::{Output, WATCH_ID_PREFIX};
use super::signals;
use crate::connect::saving::{Observed, Stamp, stamp};
use crate::engine::names::as_token;
use crate::engine::{Command, Engine, Put, Remove, Reply, Subscribe};
use crate::limits::Limits;
use crate::server::input::read_file;

const RETRY: Duration = Duration::from_millis(300);
const FILE_INTERVAL: Duration = Duration::from_millis(50);
/// An editor can take a file away for a moment while it saves.
const INTERVALS_UNTIL_GONE: u32 = 10;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    subscription: SubscriptionOptions,
    /// Follow these files as they are saved, with no service
    files: Vec<PathBuf>,
    /// If this process is killed or cut off, the service ends its subscription after so many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u32).range(2..), env = "TWIGWATCH_TTL")]
    ttl: u32,
    #[command(flatten)]
    common: Common,
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    let (stop, mut subscribe) =
        (signals::asked_to_stop()?, options.subscription.subscribe(format!("{WATCH_ID_PREFIX}{}", nuid::next())));
    let (output, pattern) = (options.common.output, &options.subscription.pattern);
    if !options.files.is_empty() {
        tokio::select! { fault = follow_files(subscribe, &options.files, output) => return fault.map_err(|fault| pattern.underline(fault)), () = stop => return Ok(ExitCode::SUCCESS) }
    }
    subscribe.ttl = Some(options.ttl);
    let (link, id, subscribe) = (options.common.link.connect().await?, subscribe.id.clone(), Command::from(subscribe));
    // The stream comes first, so that it has the events of the documents that match already.
    let events = link.follow(&id, None).await?;
    let reply = link.send(&subscribe).await.map_err(|fault| pattern.underline(fault))?;
    reply["warnings"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|warning| warning.as_str())
        .for_each(|warning| eprintln!("warning: {}", printable(warning)));
    eprintln!("watching as {id}; Ctrl-C ends it");
    let renewal = tokio::spawn(renew(link.clone(), subscribe, Duration::from_secs(options.ttl.into()) / 4));
    // On a task of its own, since printing can block for as long as the reader likes.
    let printing = tokio::spawn(print_events(link.clone(), id.clone(), events, output));
    let outcome = tokio::select! { ended = printing => ended?, () = stop => Ok(()) };
    renewal.abort();
    let _ = tokio::time::timeout(Duration::from_secs(3), link.send(&Command::Unsubscribe { id })).await;
    outcome.map(|()| ExitCode::SUCCESS)
}

async fn renew(link: Link, subscribe: Command, interval: Duration) {
    let mut pause = interval;
    loop {
        tokio::time::sleep(pause).await;
        let renewed = tokio::time::timeout(2 * interval, link.send(&subscribe)).await.ok().and_then(Result::ok);
        if renewed.as_ref().is_some_and(|reply| reply["renewed"] != true) {
            eprintln!("the subscription had ended, so events are missing; it starts again from the current matches");
        }
        pause = if renewed.is_some() { interval } else { RETRY };
    }
}

async fn print_events(link: Link, id: String, mut events: Events, output: Output) -> anyhow::Result<()> {
    let mut cursor = None;
    loop {
        while let Ok(Some((after, event))) = events.try_next().await {
            cursor = Some(after);
            event.map(|event| tokio::task::block_in_place(|| output.event(&event))).transpose()?;
        }
        eprintln!("the connection broke; resuming where it stopped");
        events = loop {
            tokio::time::sleep(RETRY).await;
            match link.follow(&id, cursor).await {
                Err(fault) if is_passing(&fault) => {}
                outcome => break outcome?,
            }
        };
    }
}

struct Followed<'a> {
    path: &'a PathBuf,
    doc: String,
    observed: Observed<Stamp>,
}

async fn follow_files(subscribe: Subscribe, paths: &[PathBuf], output: Output) -> anyhow::Result<ExitCode> {
    let (mut engine, mut files) = (Engine::default(), Vec::<Followed<'_>>::new());
    if let Reply::Subscribed { warnings, .. } = engine.apply(&subscribe.into())?.reply {
        warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
    }
    for path in paths {
        let name = as_token(&path.file_stem().unwrap_or_default().to_string_lossy());
        let doc = if files.iter().any(|file| file.doc == name) { format!("{name}.{}", files.len() + 1) } else { name };
        anyhow::ensure!(path.is_file(), "{path:?} is not a file");
        files.push(Followed { path, doc, observed: Observed::new(None, stamp(path)) });
    }
    loop {
        for file in &mut files {
            let now = stamp(file.path);
            if file.observed.is_saved(&now, if now.is_some() { 1 } else { INTERVALS_UNTIL_GONE }) {
                file.observed.note_loaded();
                file.load(now.is_some(), &mut engine, output)?;
            }
        }
        tokio::time::sleep(FILE_INTERVAL).await;
    }
}

impl Followed<'_> {
    /// A file that cannot be read is reported, and its last good version stands.
    fn load(&self, exists: bool, engine: &mut Engine, output: Output) -> std::io::Result<()> {
        let read = || crate::xml::decode(read_file(self.path, Limits::default().document_bytes_max)?, None);
        let command = if exists {
            read().map(|xml| Put::new(&self.doc, xml).into())
        } else {
            Ok(Command::from(Remove::new(&self.doc)))
        };
        match command.as_ref().map_err(Clone::clone).and_then(|command| engine.apply(command)) {
            Ok(outcome) => outcome.events.iter().try_for_each(|event| {
                let mut event = json!(event);
                event["file"] = json!(self.path.to_string_lossy());
                output.event(&event)
            }),
            Err(error) => {
                let xml = if let Ok(Command::Put(put)) = command { Some(put.xml) } else { None };
                eprintln!("{:?}: {}", self.path, underline(error.into(), |_| xml));
                Ok(())
            }
        }
    }
}
