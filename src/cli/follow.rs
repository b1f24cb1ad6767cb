//! `twigwatch follow`: the events of a subscription that exists.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use serde_json::Value;
use tokio::task::block_in_place;

use super::action::ActionOptions;
use super::failure::refusal_in;
use super::hearing::Hearing;
use super::link::Link;
use super::options::Common;
use super::signals;
use super::transfer::behind_links;
use crate::engine::Status;
use crate::engine::names::check_subscription_id;
use crate::error::Code;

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
            let _ = tokio::time::timeout(std::time::Duration::from_secs(1), following).await;
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl Options {
    async fn follow(&self) -> anyhow::Result<()> {
        check_subscription_id(&self.id)?;
        let (link, kept) = (self.common.link.connect().await?, self.cursor.as_deref().map(read_cursor).transpose()?);
        // No document is needed to learn that there is no such subscription.
        if let Err(fault) = link.send(&Status::new(&self.id, "none").into()).await
            && refusal_in(&fault)
                .is_some_and(|it| it.code() == Code::NotFound && it.message().contains("no subscription"))
        {
            return Err(fault);
        }
        let mut hearing = match kept.flatten().or(self.after) {
            None if !self.action.new_only && matches!(link, Link::Http(_)) => {
                Hearing::after_matches(link, &self.id, |event| self.act(&event)).await?
            }
            after => Hearing::start(link, &self.id, after).await?,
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
        loop {
            let event = hearing.next().await?;
            block_in_place(|| event.iter().try_for_each(|event| self.act(event)).and_then(|()| keep_place(&hearing)))?;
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
    let path = behind_links(path);
    anyhow::ensure!(path.metadata().ok().is_none_or(|found| found.is_file()), "it is not a regular file");
    let mut file = tempfile::NamedTempFile::new_in(std::path::absolute(&path)?.parent().context("it has no folder")?)?;
    writeln!(file, "{cursor}")?;
    file.as_file().sync_data()?;
    file.persist(path)?;
    Ok(())
}
