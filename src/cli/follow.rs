//! `twigwatch follow`: the events of a subscription that exists.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use serde_json::Value;
use tempfile::NamedTempFile;
use tokio::task::block_in_place;
use tokio::time::Instant;

use super::action::ActionOptions;
use super::failure::refusal_in;
use super::hearing::Hearing;
use super::link::Link;
use super::options::Common;
use super::signals;
use super::transfer::behind_links;
use crate::engine::Status;
use crate::engine::names::check_subscription_id;
use crate::error::{Code, Error};

const CHECK_INTERVAL: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(super) struct Options {
    /// The subscription's id
    id: String,
    /// Keep the place in this file, and go on from there next time. A program of --exec that fails then ends this
    /// command, and gets its event again
    #[arg(long, visible_alias = "cursor-file", value_name = "FILE")]
    cursor: Option<PathBuf>,
    /// Start after this event, unless the file of --cursor exists
    #[arg(long, value_name = "ID", conflicts_with = "new_only")]
    after: Option<u64>,
    #[command(flatten)]
    action: ActionOptions,
    #[command(flatten)]
    common: Common,
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    let stop = signals::asked_to_stop()?;
    // On a task of its own, since acting can block for as long as the reader likes.
    let mut following = tokio::spawn(async move { options.follow().await });
    tokio::select! {
        fault = &mut following => fault??,
        () = stop => {
            // An event that is being acted on gets a moment to have its cursor kept.
            following.abort();
            let _ = tokio::time::timeout(Duration::from_secs(1), following).await;
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl Options {
    async fn follow(&self) -> anyhow::Result<()> {
        check_subscription_id(&self.id)?;
        let (link, kept) = (self.common.link.connect().await?, self.cursor.as_deref().map(read_cursor).transpose()?);
        // A folder that takes no file must show before any event is acted on.
        self.cursor
            .iter()
            .try_for_each(|path| draft_of(path).map(drop).with_context(|| format!("cannot write {path:?}")))?;
        self.check_it_exists(&link).await?;
        let mut hearing = match kept.flatten().or(self.after) {
            None if !self.action.new_only && matches!(link, Link::Http(_)) => {
                Hearing::after_matches(link.clone(), &self.id, |event| self.act(&event)).await?
            }
            after => Hearing::start(link.clone(), &self.id, after).await?,
        };
        let mut written = None;
        let mut keep_place = |hearing: &Hearing| match &self.cursor {
            Some(path) if hearing.is_past_matches() && written.replace(hearing.cursor) != Some(hearing.cursor) => {
                write_cursor(path, hearing.cursor).with_context(|| format!("cannot write {path:?}"))
            }
            _ => Ok(()),
        };
        keep_place(&hearing)?;
        eprintln!("following {} after event {}; Ctrl-C ends it", self.id, hearing.cursor);
        let mut quiet_since = Instant::now();
        loop {
            let event = tokio::select! {
                biased;
                event = hearing.next() => event?,
                fault = self.await_its_end(&link, &mut quiet_since) => return fault,
            };
            block_in_place(|| event.iter().try_for_each(|event| self.act(event)).and_then(|()| keep_place(&hearing)))?;
            if event.is_some() {
                quiet_since = Instant::now();
            }
        }
    }

    /// A stream of events says nothing of that. It asks only when all is quiet, so that no last event is left behind.
    async fn await_its_end(&self, link: &Link, quiet_since: &mut Instant) -> anyhow::Result<()> {
        loop {
            tokio::time::sleep_until(*quiet_since + CHECK_INTERVAL).await;
            *quiet_since = Instant::now();
            self.check_it_exists(link).await?;
        }
    }

    /// Other faults are left to the stream of events.
    async fn check_it_exists(&self, link: &Link) -> anyhow::Result<()> {
        let is_missing = |error: &Error| error.code() == Code::NotFound && error.message().contains("no subscription");
        // No document is needed to learn that there is no such subscription.
        match link.send(&Status::new(&self.id, "none").into()).await {
            Err(fault) if refusal_in(&fault).is_some_and(is_missing) => Err(fault),
            _ => Ok(()),
        }
    }

    fn act(&self, event: &Value) -> anyhow::Result<()> {
        match self.cursor {
            Some(_) => self.action.act(event, self.common.output),
            None => self.action.act_and_go_on(event, self.common.output),
        }
    }
}

/// `None` if there is none yet.
fn read_cursor(path: &Path) -> anyhow::Result<Option<u64>> {
    let text = match std::fs::read(path) {
        Err(fault) if fault.kind() == ErrorKind::NotFound => return Ok(None),
        bytes => crate::xml::decode_text(bytes.with_context(|| format!("cannot read {path:?}"))?)?,
    };
    let cursor = Some(text.trim()).filter(|text| !text.is_empty()).map(str::parse).transpose();
    cursor.with_context(|| format!("{path:?} holds no cursor"))
}

/// The file is never seen half written.
fn write_cursor(path: &Path, cursor: u64) -> anyhow::Result<()> {
    let mut file = draft_of(path)?;
    writeln!(file, "{cursor}")?;
    file.as_file().sync_data()?;
    file.persist(behind_links(path))?;
    Ok(())
}

fn draft_of(path: &Path) -> anyhow::Result<NamedTempFile> {
    let path = std::path::absolute(behind_links(path))?;
    anyhow::ensure!(path.metadata().ok().is_none_or(|found| found.is_file()), "it is not a regular file");
    Ok(NamedTempFile::new_in(path.parent().context("it has no folder")?)?)
}
