//! Subscriptions written in TOML.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use crate::collections::Set;
use crate::engine::{Command, Engine, Notify, Subscribe};
use crate::error::{Code, Error, Result, quoted};
use crate::limits::Limits;
use crate::probe::Strategy;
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
}

/// Each subscription is tried on an empty engine, so that a fault is found before any of them takes effect.
/// `is_taken` says whether another file has the id.
pub(crate) fn parse(text: &str, limits: &Limits, is_taken: impl Fn(&str) -> bool) -> Result<Vec<Subscribe>> {
    let file: File = toml::from_str(text).map_err(|fault| {
        Error::new(Code::BadRequest, fault.message().trim_end()).at(text, fault.span().map_or(0, |span| span.start))
    })?;
    let (mut engine, mut ids) = (Engine::new(Strategy::default(), limits.clone()), Set::default());
    let check = |entry: Entry| {
        let (id_at, pattern_at) = (entry.id.span().start, entry.pattern.span().start);
        let fields_at = entry.fields.as_ref().map(|fields| fields.span().start);
        let subscribe = Subscribe {
            notify: entry.notify,
            documents: entry.documents.or_else(|| file.documents.clone()).unwrap_or_else(|| ">".into()),
            namespaces: file.namespaces.clone().into_iter().chain(entry.namespaces).collect(),
            variables: file.variables.clone().into_iter().chain(entry.variables).collect(),
            include_xml: entry.include_xml,
            include_text: entry.include_text,
            fields: entry.fields.map(Spanned::into_inner).unwrap_or_default(),
            ..Subscribe::new(entry.id.into_inner(), entry.pattern.into_inner())
        };
        if is_taken(&subscribe.id) || !ids.insert(subscribe.id.clone()) {
            return Err(
                Error::new(Code::BadRequest, format!("the id {} is used twice", quoted(&subscribe.id))).at(text, id_at)
            );
        }
        engine.apply(&subscribe.clone().into()).map_err(|error| {
            let elsewhere = if error.code() == Code::BadPattern { pattern_at } else { id_at };
            let at = fields_at.filter(|_| error.message().contains("`fields`")).unwrap_or(elsewhere);
            Error::new(error.code(), error.to_string()).at(text, at)
        })?;
        engine.apply(&Command::Unsubscribe { id: subscribe.id.clone() }).map(|_| subscribe)
    };
    file.subscription.into_iter().map(check).collect()
}
