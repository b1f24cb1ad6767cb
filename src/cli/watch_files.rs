//! `twigwatch watch` on files, in an engine of its own.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use serde_json::json;

use super::failure::{printable, underline};
use super::output::Output;
use crate::connect::saving::{Observed, Stamp, stamp};
use crate::engine::names::as_token;
use crate::engine::{Engine, Put, Remove, Subscribe, Written};
use crate::limits::Limits;
use crate::server::input::read_file;
use crate::xml::decode_with_advice;

const FILE_INTERVAL: Duration = Duration::from_millis(50);
/// An editor can take a file away for a moment while it saves.
const INTERVALS_UNTIL_GONE: u32 = 10;

/// The options of each `put`.
pub(super) struct Reading {
    pub lenient: bool,
    pub identify: BTreeMap<String, String>,
}

struct Followed<'a> {
    path: &'a PathBuf,
    doc: String,
    observed: Observed<Stamp>,
}

pub(super) async fn follow_files(
    subscribe: Subscribe,
    paths: &[PathBuf],
    reading: &Reading,
    output: Output,
) -> anyhow::Result<ExitCode> {
    let (mut engine, mut files) = (Engine::default(), Vec::<Followed<'_>>::new());
    engine.subscribe(&subscribe)?.warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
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
                file.load(now.is_some().then_some(reading), &mut engine, output)?;
            }
        }
        tokio::time::sleep(FILE_INTERVAL).await;
    }
}

impl Followed<'_> {
    /// Without `reading`, the file is gone. One that cannot be read is reported, and its last good version stands.
    fn load(&self, reading: Option<&Reading>, engine: &mut Engine, output: Output) -> std::io::Result<()> {
        let written = match reading {
            Some(reading) => self.put(reading, engine),
            None => engine.remove(&Remove::new(&self.doc)).map_err(Into::into),
        };
        let Ok(written) = written.inspect_err(|fault| eprintln!("{:?}: {fault}", self.path)) else { return Ok(()) };
        written.warnings.iter().for_each(|warning| eprintln!("{:?}: warning: {}", self.path, printable(warning)));
        written.events.iter().try_for_each(|event| {
            let mut event = json!(event);
            event["file"] = json!(self.path.to_string_lossy());
            output.event(&event)
        })
    }

    fn put(&self, reading: &Reading, engine: &mut Engine) -> anyhow::Result<Written> {
        let bytes = read_file(self.path, Limits::default().document_bytes_max)?;
        let put = match reading.lenient {
            true => Put::from_lenient_bytes(&self.doc, bytes, None)?,
            false => Put::new(&self.doc, decode_with_advice(bytes, None)?),
        };
        let put = Put { identify: reading.identify.clone(), ..put };
        engine.put(&put).map_err(|error| underline(error.into(), |_| Some(put.xml)))
    }
}
