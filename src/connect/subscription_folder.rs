//! Keeps the subscriptions of a folder of TOML files in force.
//!
//! Each is owned by `file-` and its file's name. That tells them from those made through the API, also after a restart.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use futures_util::TryStreamExt;

use super::saving::{Observed, Stamp, stamp};
use super::subscription_file;
use crate::backend::request::Inspection;
use crate::engine::inspect::Page;
use crate::engine::names::as_token;
use crate::engine::{Command, Subscribe};
use crate::error::{Code, Result};
use crate::server::input::read_text_file;
use crate::server::{Session, export};

const OWNER: &str = "file-";
const INTERVAL: Duration = Duration::from_millis(300);

pub(crate) struct SubscriptionFolder {
    session: Session,
    path: PathBuf,
    files: Observed<BTreeMap<PathBuf, Stamp>>,
}

impl SubscriptionFolder {
    /// Returns once the files are in force.
    pub async fn load(session: Session, path: &Path) -> anyhow::Result<Self> {
        let stamps = scan(path).with_context(|| format!("cannot read the folder {path:?}"))?;
        let mut this = Self { session, path: path.into(), files: Observed::new(BTreeMap::new(), stamps.clone()) };
        this.reload(&stamps).await?;
        Ok(this)
    }

    pub async fn keep_in_force(mut self) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let Ok(stamps) = tokio::task::block_in_place(|| scan(&self.path)) else { continue };
            if self.files.is_saved(&stamps, 1)
                && let Err(error) = self.reload(&stamps).await
            {
                tracing::warn!(error = error.to_string(), "the subscription files will be loaded again");
            }
        }
    }

    /// Asked afresh each time, so that a reload also undoes what was changed through the API.
    async fn in_force(&self) -> Result<BTreeMap<String, Subscribe>> {
        let mut in_force = BTreeMap::new();
        let ours = Page { owned_by: OWNER.into(), ..Page::ALL };
        let mut listed = std::pin::pin!(export::listed(self.session.clone(), Inspection::Subscriptions, ours));
        while let Some(Command::Subscribe(subscribe)) = listed.try_next().await? {
            in_force.insert(subscribe.id.clone(), subscribe);
        }
        Ok(in_force)
    }

    async fn reload(&mut self, stamps: &BTreeMap<PathBuf, Stamp>) -> Result<()> {
        let in_force = self.in_force().await?;
        let wanted = tokio::task::block_in_place(|| self.wanted(stamps.keys(), &in_force));
        let ended =
            in_force.keys().filter(|&id| !wanted.contains_key(id)).map(|id| Command::Unsubscribe { id: id.clone() });
        let changed = wanted.values().filter(|&new| in_force.get(&new.id) != Some(new)).map(|new| new.clone().into());
        let commands: Vec<Command> = ended.chain(changed).collect();
        let mut tickets = Vec::new();
        for command in commands {
            let id = command.subscription().unwrap_or_default().to_owned();
            tickets.push((id, self.session.submit_when_room(command.into()).await?));
        }
        for (id, ticket) in tickets {
            match ticket.await {
                Err(error) if error.code() == Code::Busy => return Err(error),
                // Another worker with the same files may have ended it first.
                Err(error) if error.code() != Code::NotFound => {
                    tracing::error!(id, error = error.to_string(), "a subscription from a file was refused");
                }
                _ => {}
            }
        }
        tracing::info!(files = stamps.len(), subscriptions = wanted.len(), "loaded the subscription files");
        self.files.note_loaded();
        Ok(())
    }

    /// A broken file keeps what it had.
    fn wanted<'a>(
        &self,
        files: impl Iterator<Item = &'a PathBuf>,
        in_force: &BTreeMap<String, Subscribe>,
    ) -> BTreeMap<String, Subscribe> {
        let mut wanted = BTreeMap::<String, Subscribe>::new();
        for path in files {
            let owner = Some(format!("{OWNER}{}", as_token(&path.file_stem().unwrap_or_default().to_string_lossy())));
            let read = || -> Result<_> {
                subscription_file::parse(&read_text_file(path)?, &self.session.service.limits, |id| {
                    wanted.contains_key(id)
                })
            };
            let subscriptions = read().unwrap_or_else(|error| {
                let (line, column) = error.position().unwrap_or((1, 1));
                tracing::error!(
                    error = error.message(),
                    "{}:{line}:{column} is broken, and changes nothing",
                    path.to_string_lossy().escape_debug()
                );
                in_force.values().filter(|old| old.owner == owner && !wanted.contains_key(&old.id)).cloned().collect()
            });
            wanted.extend(
                subscriptions
                    .into_iter()
                    .map(|subscribe| (subscribe.id.clone(), Subscribe { owner: owner.clone(), ..subscribe })),
            );
        }
        wanted
    }
}

fn scan(folder: &Path) -> std::io::Result<BTreeMap<PathBuf, Stamp>> {
    let paths = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    let is_ours = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        name.ends_with(".toml") && !name.starts_with('.')
    };
    Ok(paths.into_iter().filter(is_ours).map(|path| (path.clone(), stamp(&path))).collect())
}
