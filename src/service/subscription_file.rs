//! Subscriptions written in TOML.

use serde::Deserialize;
use toml::Spanned;

use crate::engine::{Notify, Subscribe};
use crate::error::{Code, Error, Result};
use crate::xpath::Namespaces;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    /// Defaults for all of the file's subscriptions.
    documents: Option<String>,
    #[serde(default)]
    namespaces: Namespaces,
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
    include_xml: bool,
}

pub(crate) fn parse(text: &str) -> Result<Vec<Subscribe>> {
    let file: File = toml::from_str(text).map_err(|fault| {
        Error::new(Code::BadRequest, fault.message().trim_end()).at(text, fault.span().map_or(0, |span| span.start))
    })?;
    let subscribe = |entry: Entry| Subscribe {
        id: entry.id.into_inner(),
        pattern: entry.pattern.into_inner(),
        notify: entry.notify,
        documents: entry.documents.or_else(|| file.documents.clone()).unwrap_or_else(|| ">".into()),
        namespaces: file.namespaces.clone().into_iter().chain(entry.namespaces).collect(),
        include_xml: entry.include_xml,
        owner: None,
    };
    Ok(file.subscription.into_iter().map(subscribe).collect())
}
