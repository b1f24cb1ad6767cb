//! `twigwatch watch`: a pattern's events, from a service or from files as they are saved.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use futures_util::TryStreamExt;

use super::failure::{is_passing, printable};
use super::link::{Events, Link};
use super::options::{Common, IdentityOptions, SubscriptionOptions};
use super::output::{Output, WATCH_ID_PREFIX};
use super::signals;
use super::watch_files::{Reading, follow_files};
use crate::engine::{Command, Notify, Subscribe};

const RETRY: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    subscription: SubscriptionOptions,
    /// Follow these files as they are saved, with no service
    files: Vec<PathBuf>,
    /// Repair what feeds get wrong in the files, such as &nbsp; or a bare &
    #[arg(long, requires = "files")]
    lenient: bool,
    #[command(flatten)]
    identities: IdentityOptions,
    /// If this process is killed or cut off, the service ends its subscription after so many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u32).range(2..), env = "TWIGWATCH_TTL")]
    ttl: u32,
    #[command(flatten)]
    common: Common,
}

impl Options {
    /// Someone at a terminal is shown the nodes without asking. A program gets only the events that it asks for.
    fn subscribe(&self) -> anyhow::Result<Subscribe> {
        let mut subscribe = self.subscription.subscribe(format!("{WATCH_ID_PREFIX}{}", nuid::next()))?;
        let with_nodes = subscribe.clone().notify(Notify::Nodes);
        if self.subscription.notify.is_none() && !self.common.output.is_json() && with_nodes.explain().is_ok() {
            subscribe = with_nodes;
        }
        subscribe.include_text = subscribe.notify == Notify::Nodes && self.subscription.nodes.shows_text();
        Ok(subscribe)
    }
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    let (stop, mut subscribe, identify) =
        (signals::asked_to_stop()?, options.subscribe()?, options.identities.identify()?);
    let (output, pattern) = (options.common.output, &options.subscription.pattern);
    if !options.files.is_empty() {
        let reading = Reading { lenient: options.lenient, identify: identify.unwrap_or_default() };
        let following = follow_files(subscribe, &options.files, &reading, output);
        return tokio::select! {
            fault = following => fault.map_err(|it| pattern.underline(it)),
            () = stop => Ok(ExitCode::SUCCESS),
        };
    }
    anyhow::ensure!(identify.is_none(), "--identify is for files; with a service, the publisher gives it to `put`");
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
