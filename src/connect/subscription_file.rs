//! Subscriptions and sources written in TOML.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use toml::Spanned;

use crate::engine::endpoints::{Headers, Source, WEBHOOK_EXPECTED, Webhook};
use crate::engine::times::Span;
use crate::engine::{Command, Engine, Notify, Subscribe};
use crate::error::{Code, Error, Result, quoted};
use crate::limits::Limits;
use crate::outbound::Outbound;
use crate::probe::Strategy;
use crate::server::endpoints::check_endpoint;
use crate::server::quotas::Size;
use crate::xpath::{Namespaces, Variables};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    /// Defaults for all of the file's subscriptions.
    documents: Option<String>,
    #[serde(default)]
    namespaces: Namespaces,
    #[serde(default)]
    variables: Variables,
    #[serde(default)]
    subscription: Vec<Entry>,
    #[serde(default)]
    source: Vec<SourceEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    id: Spanned<String>,
    pattern: Spanned<String>,
    #[serde(default)]
    notify: Notify,
    documents: Option<String>,
    #[serde(default)]
    namespaces: Namespaces,
    #[serde(default)]
    variables: Variables,
    #[serde(default)]
    include_xml: bool,
    #[serde(default)]
    include_text: bool,
    fields: Option<Spanned<BTreeMap<String, String>>>,
    r#for: Option<Span>,
    keep_for: Option<Span>,
    dampen: Option<Span>,
    webhook: Option<Box<Webhook>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SourceEntry {
    doc: Spanned<String>,
    url: String,
    every: Option<Span>,
    #[serde(default)]
    headers: Headers,
    #[serde(default)]
    identify: BTreeMap<String, String>,
    lenient: Option<bool>,
    follow: Option<String>,
    #[serde(default)]
    namespaces: Namespaces,
    timeout: Option<Span>,
    bytes_max: Option<Size>,
}

/// Tells a `subscribe` or a `source` from all others.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Name {
    Subscription(String),
    Source(String),
}

impl Name {
    pub fn of(command: &Command) -> Self {
        match command.subscription() {
            Some(id) => Self::Subscription(id.into()),
            None => Self::Source(command.document().unwrap_or_default().into()),
        }
    }

    pub fn id(&self) -> &str {
        let (Self::Subscription(id) | Self::Source(id)) = self;
        id
    }
}

/// The `subscribe` and `source` commands. Each is tried on an empty engine, so that a fault is found before any of them
/// takes effect. `is_taken` says whether another file has the name.
pub(crate) fn parse(
    text: &str,
    (limits, outbound): (&Limits, &Outbound),
    is_taken: impl Fn(&Name) -> bool,
) -> Result<Vec<Command>> {
    let mut file: File = toml::from_str(text).map_err(|fault| {
        let message = if fault.message().contains(WEBHOOK_EXPECTED) { WEBHOOK_EXPECTED } else { fault.message() };
        Error::new(Code::BadRequest, message.trim_end()).at(text, fault.span().map_or(0, |span| span.start))
    })?;
    let (mut engine, mut names) = (Engine::new(Strategy::default(), limits.clone()), BTreeSet::new());
    let mut check = |command: Command, id_at: usize| {
        let name = Name::of(&command);
        if is_taken(&name) || !names.insert(name.clone()) {
            return Err(
                Error::new(Code::BadRequest, format!("the id {} is used twice", quoted(name.id()))).at(text, id_at)
            );
        }
        check_endpoint(&command, outbound, limits).map_err(|error| placed(&error, text, id_at))?;
        Ok(command)
    };
    let mut commands = Vec::new();
    for entry in std::mem::take(&mut file.subscription) {
        let (id_at, pattern_at) = (entry.id.span().start, entry.pattern.span().start);
        let fields_at = entry.fields.as_ref().map(|fields| fields.span().start);
        let subscribe = file.subscribe(entry);
        commands.push(check(subscribe.clone().into(), id_at)?);
        engine.subscribe(&Subscribe { webhook: None, ..subscribe.clone() }).map_err(|error| {
            let elsewhere = if error.code() == Code::BadPattern { pattern_at } else { id_at };
            placed(&error, text, fields_at.filter(|_| error.message().contains("`fields`")).unwrap_or(elsewhere))
        })?;
        engine.unsubscribe(&subscribe.id)?;
    }
    for entry in std::mem::take(&mut file.source) {
        let doc_at = entry.doc.span().start;
        commands.push(check(Command::Source(file.source(entry).into()), doc_at)?);
    }
    Ok(commands)
}

/// The error's own place counts in a pattern, and so goes into its message.
fn placed(error: &Error, text: &str, offset: usize) -> Error {
    Error::new(error.code(), error.to_string()).at(text, offset)
}

impl File {
    fn subscribe(&self, entry: Entry) -> Subscribe {
        let [held_for, keep_for, dampen] = [entry.r#for, entry.keep_for, entry.dampen].map(|span| Some(span?.0));
        Subscribe {
            notify: entry.notify,
            documents: entry.documents.or_else(|| self.documents.clone()).unwrap_or_else(|| ">".into()),
            namespaces: self.namespaces.clone().into_iter().chain(entry.namespaces).collect(),
            variables: self.variables.clone().into_iter().chain(entry.variables).collect(),
            include_xml: entry.include_xml,
            include_text: entry.include_text,
            fields: entry.fields.map(Spanned::into_inner).unwrap_or_default(),
            held_for,
            keep_for,
            dampen,
            webhook: entry.webhook,
            ..Subscribe::new(entry.id.into_inner(), entry.pattern.into_inner())
        }
    }

    fn source(&self, entry: SourceEntry) -> Source {
        let source = Source::new(entry.doc.into_inner(), entry.url);
        let inherited = self.namespaces.clone().into_iter().filter(|_| entry.follow.is_some());
        Source {
            every: entry.every.unwrap_or(source.every),
            headers: entry.headers,
            identify: entry.identify,
            lenient: entry.lenient.unwrap_or(source.lenient),
            namespaces: inherited.chain(entry.namespaces).collect(),
            follow: entry.follow,
            timeout: entry.timeout,
            bytes_max: entry.bytes_max.map(|size| usize::try_from(size.0).unwrap_or(usize::MAX)),
            ..source
        }
    }
}
