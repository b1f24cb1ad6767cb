//! `twigwatch watch`: a pattern's events, from a service, or from files and URLs.

use std::process::ExitCode;
use std::time::Duration;

use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::{block_in_place, spawn_blocking};

use super::action::ActionOptions;
use super::hearing::{Hearing, print_warnings, renew};
use super::options::{Common, SubscriptionOptions};
use super::output::{Output, WATCH_ID_PREFIX};
use super::places::{News, PlaceOptions};
use super::signals;
use crate::engine::{Command, Notify, Subscribe};

/// A service emits what has fallen due within so long, unless it is overloaded.
const TIMER_LAG: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    subscription: SubscriptionOptions,
    #[command(flatten)]
    action: ActionOptions,
    /// If this process is killed or cut off, the service ends its subscription after so many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u32).range(2..), env = "TWIGWATCH_TTL")]
    ttl: u32,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    places: PlaceOptions,
}

impl Options {
    /// Someone at a terminal is shown the nodes without asking. A program gets only the events that it asks for.
    fn subscribe(&self) -> anyhow::Result<Subscribe> {
        let mut subscribe = self.subscription.subscribe(format!("{WATCH_ID_PREFIX}{}", nuid::next()))?;
        let with_nodes = subscribe.clone().notify(Notify::Nodes);
        let is_for_a_program = self.common.output.is_json() || self.action.runs_a_program();
        if self.subscription.notify.is_none() && !is_for_a_program && with_nodes.explain().is_ok() {
            subscribe = with_nodes;
        }
        subscribe.include_text = subscribe.notify == Notify::Nodes && self.subscription.nodes.shows_text();
        Ok(subscribe)
    }
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    let (stop, subscribe) = (signals::asked_to_stop()?, options.subscribe()?);
    options.places.check()?;
    let outcome = match options.places.places.is_empty() {
        true => from_service(&options, subscribe, stop).await,
        false => from_places(&options, subscribe, stop).await,
    };
    outcome.map(|()| ExitCode::SUCCESS).map_err(|fault| options.subscription.pattern.underline(fault))
}

async fn from_places(options: &Options, subscribe: Subscribe, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let (action, output, (sender, mut news)) = (options.action.clone(), options.common.output, mpsc::channel(16));
    let acting = spawn_blocking(move || {
        while let Some(news) = news.blocking_recv() {
            match news {
                News::Event { is_initial: true, .. } if action.new_only => {}
                News::Event { event, place, .. } => {
                    let mut event = json!(event);
                    place.into_iter().for_each(|(kind, place)| event[kind] = json!(place));
                    action.act_and_go_on(&event, output)?;
                }
                News::AllRead if action.new_only => eprintln!("watching for what is new; Ctrl-C ends it"),
                News::AllRead => {}
            }
        }
        anyhow::Ok(())
    });
    tokio::select! {
        fault = options.places.follow(&subscribe, false, sender) => fault,
        fault = acting => fault?,
        () = stop => Ok(()),
    }
}

async fn from_service(options: &Options, subscribe: Subscribe, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let (link, id) = (options.common.link.connect().await?, subscribe.id.clone());
    let settling = subscribe.held_for.filter(|_| options.action.new_only).map(|held_for| held_for + TIMER_LAG);
    let subscribe = Command::from(Subscribe { ttl: Some(options.ttl), ..subscribe });
    // A stream that starts before the subscription has the events of the documents that match already.
    let mut hearing = Hearing::start(link.clone(), &id, None).await?;
    print_warnings(&link.send(&subscribe).await?);
    if options.action.new_only {
        hearing = Hearing::start(link.clone(), &id, None).await?;
    }
    eprintln!("watching as {id}; Ctrl-C ends it");
    // On a task of its own, since acting can block for as long as the reader likes.
    let (action, output, own_link, own_id) = (options.action.clone(), options.common.output, link.clone(), id.clone());
    let acting = tokio::spawn(async move {
        // With `for`, what matched at the start is announced only after that time.
        if let Some(settling) = settling {
            tokio::time::sleep(settling).await;
            hearing = Hearing::start(own_link, &own_id, None).await?;
        }
        act_on_events(hearing, action, output).await
    });
    let renewing = async {
        loop {
            renew(&link, &subscribe, Duration::from_secs(options.ttl.into()) / 4).await;
            eprintln!("the subscription had ended, so events are missing; it starts again from the current matches");
        }
    };
    let outcome = tokio::select! { ended = acting => ended?, () = stop => Ok(()), () = renewing => Ok(()) };
    let _ = tokio::time::timeout(Duration::from_secs(3), link.send(&Command::Unsubscribe { id })).await;
    outcome
}

async fn act_on_events(mut hearing: Hearing, action: ActionOptions, output: Output) -> anyhow::Result<()> {
    loop {
        if let Some(event) = hearing.next().await? {
            block_in_place(|| action.act_and_go_on(&event, output))?;
        }
    }
}
