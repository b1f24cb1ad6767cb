//! The commands that send one request to a running service.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::failure::{refusal_in, underline};
use super::options::{Common, IdentityOptions, NodeOptions, PatternOptions, SubscriptionOptions};
use crate::edit::{Action, Target};
use crate::engine::{Changes, Command, Conditions, Fields, Merge, Patch, Query, Remove, Status, Subscribe};
use crate::error::{Code, Error};
use crate::limits::Limits;
use crate::server::input::{Envelope, read_bounded, read_file, unpack};
use crate::server::json::refusal_json;

/// The service has its own limits. This only keeps a mistake from filling the memory.
const INPUT_BYTES_MAX: usize = 1 << 30;

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// Store a document, or a new snapshot of one
    Put {
        /// The document's id, such as shop.eu
        doc: String,
        /// XML in any encoding, perhaps gzipped; `-` for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
        /// Match the XML, and store nothing
        #[arg(long)]
        no_keep: bool,
        /// Repair what feeds get wrong, such as &nbsp; or a bare &
        #[arg(long)]
        lenient: bool,
        #[command(flatten)]
        identities: IdentityOptions,
        #[command(flatten)]
        write: WriteOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Edit a document
    Patch {
        /// The document's id
        doc: String,
        /// `{"edits": […]}` or an XML patch; `-` for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
        /// The XML is a partial document, to be merged by key
        #[arg(long)]
        merge: bool,
        #[command(flatten)]
        identities: IdentityOptions,
        #[command(flatten)]
        write: WriteOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Print a document's XML; with --json, the whole reply
    Get {
        /// The document's id
        doc: String,
        #[command(flatten)]
        common: Common,
    },
    /// Remove a document
    Remove {
        /// The document's id
        doc: String,
        #[command(flatten)]
        write: WriteOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Evaluate a pattern on a document once
    Query {
        /// The document's id
        doc: String,
        #[command(flatten)]
        pattern: PatternOptions,
        /// How many nodes to list
        #[arg(long, default_value_t = 1000, env = "TWIGWATCH_LIMIT")]
        limit: usize,
        #[command(flatten)]
        nodes: NodeOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Start or change a subscription
    Subscribe {
        /// The subscription's id
        id: String,
        #[command(flatten)]
        subscription: SubscriptionOptions,
        #[command(flatten)]
        common: Common,
    },
    /// End a subscription
    Unsubscribe {
        /// The subscription's id
        id: String,
        #[command(flatten)]
        common: Common,
    },
    /// Show how far a subscription matches a document
    Status {
        /// The subscription's id
        id: String,
        /// The document's id
        doc: String,
        /// How many solutions to trace
        #[arg(long, default_value_t = 10, env = "TWIGWATCH_LIMIT")]
        limit: usize,
        #[command(flatten)]
        common: Common,
    },
    /// Count what the service holds
    Stats(Common),
}

#[derive(clap::Args)]
pub(super) struct WriteOptions {
    /// Only if the document has this version; 0 if it must not exist
    #[arg(long, value_name = "N")]
    if_version: Option<u64>,
    /// Show the events that it would emit, and change nothing
    #[arg(long, value_parser = clap::builder::BoolishValueParser::new(), env = "TWIGWATCH_DRY_RUN")]
    dry_run: bool,
    /// A retry with the same key is applied once
    #[arg(long)]
    key: Option<String>,
}

impl WriteOptions {
    /// A `put` or `patch` of the file's content, with the options that only one of them has in `own`.
    fn read(
        self,
        op: &str,
        doc: String,
        file: &Path,
        identities: &IdentityOptions,
        own: Fields,
    ) -> anyhow::Result<Command> {
        let body = match file.to_str() {
            Some("-") => unpack(read_bounded(std::io::stdin(), INPUT_BYTES_MAX, Vec::new())?, INPUT_BYTES_MAX),
            _ => read_file(file, INPUT_BYTES_MAX),
        }?;
        let (if_version, dry_run, key) = (self.if_version, self.dry_run.then_some(true), self.key);
        let fields = Fields {
            op: Some(op.into()),
            doc: Some(doc),
            identify: identities.identify()?,
            if_version,
            dry_run,
            key,
            ..own
        };
        let shown = (body.len() < 1 << 20).then(|| String::from_utf8_lossy(&body).into_owned());
        let limits = Limits { document_bytes_max: INPUT_BYTES_MAX, ..Limits::default() };
        Envelope { fields, body, charset: None }.open(&limits).map_err(|error| underline(error.into(), |_| shown))
    }
}

pub(super) async fn main(verb: Verb) -> anyhow::Result<ExitCode> {
    let (command, common) = match verb {
        Verb::Put { doc, file, no_keep, lenient, identities, write, common } => {
            let own = Fields { keep: Some(!no_keep), lenient: Some(lenient), ..Fields::default() };
            (write.read("put", doc, &file, &identities, own), common)
        }
        Verb::Patch { doc, file, merge, identities, write, common } => {
            let own = Fields { merge: merge.then_some(Merge::Body(true)), ..Fields::default() };
            (write.read("patch", doc, &file, &identities, own), common)
        }
        Verb::Get { doc, common } => (Ok(Command::Get { doc }), common),
        Verb::Remove { doc, write: WriteOptions { if_version, dry_run, key }, common } => {
            (Ok(Remove { doc, conditions: Conditions { if_version, dry_run, key } }.into()), common)
        }
        Verb::Query { doc, pattern, limit, nodes, common } => {
            let (namespaces, variables) = (pattern.namespaces(), pattern.variables());
            let (include_xml, include_text, fields) = (nodes.include_xml, nodes.shows_text(), nodes.fields()?);
            let query = Query {
                doc,
                pattern: pattern.pattern,
                namespaces,
                variables,
                limit,
                include_xml,
                include_text,
                fields,
            };
            (Ok(query.into()), common)
        }
        Verb::Subscribe { id, subscription, common } => (subscription.subscribe(id).map(Into::into), common),
        Verb::Unsubscribe { id, common } => (Ok(Command::Unsubscribe { id }), common),
        Verb::Status { id, doc, limit, common } => (Ok(Status { id, doc, limit }.into()), common),
        Verb::Stats(common) => (Ok(Command::Stats), common),
    };
    let is_raw = matches!(command, Ok(Command::Get { .. })) && !common.output.json;
    let outcome = async {
        let command = command?;
        common
            .link
            .connect()
            .await?
            .send(&command)
            .await
            .map_err(|fault| underline(fault, |error| source_of(&command, error).cloned()))
    };
    match outcome.await {
        Ok(reply) if is_raw => writeln!(std::io::stdout(), "{}", reply["xml"].as_str().unwrap_or_default())?,
        Ok(reply) => common.output.reply(&reply)?,
        Err(fault) => {
            if let Some(error) = refusal_in(&fault).filter(|_| common.output.is_json() && !is_raw) {
                std::io::stdout().write_all(&[refusal_json(error), b"\n".into()].concat())?;
            }
            return Err(fault);
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The text that the error's line and column count in.
fn source_of<'a>(command: &'a Command, error: &Error) -> Option<&'a String> {
    match command {
        Command::Put(put) => Some(&put.xml),
        Command::Query(Query { pattern, .. }) | Command::Subscribe(Subscribe { pattern, .. }) => Some(pattern),
        Command::Patch(Patch { merge: Some(xml), .. }) => Some(xml),
        Command::Patch(patch) => match (&patch.changes, error.edit()) {
            (Changes::XmlPatch(xml), None) => Some(xml),
            (Changes::Edits(edits), Some(index)) => {
                match (error.code(), &edits.get(index)?.target, &edits[index].action) {
                    (Code::BadPattern, Target::At(text), _)
                    | (Code::BadXml, _, Action::Insert { xml: text, .. } | Action::Replace { xml: text }) => Some(text),
                    _ => None,
                }
            }
            _ => None,
        },
        _ => None,
    }
}
