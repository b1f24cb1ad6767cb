//! The flags that several commands share.

use std::collections::BTreeMap;

use super::failure::underline;
use super::link::LinkOptions;
use super::output::Output;
use crate::engine::times::Span;
use crate::engine::{Notify, Subscribe};
use crate::error::Error;
use crate::server::input::identities_of;
use crate::xpath::{Namespaces, Variable, Variables};

#[derive(clap::Args)]
pub(super) struct Common {
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub link: LinkOptions,
}

#[derive(clap::Args)]
pub(super) struct PatternOptions {
    /// An XPath expression
    pub pattern: String,
    /// Bind a prefix; may be repeated
    #[arg(short, long = "namespace", value_name = "PREFIX=URI", value_parser = binding, env = "TWIGWATCH_NAMESPACE")]
    namespaces: Vec<(String, String)>,
    /// Give $NAME a value: a number, true, false, a JSON string or list, or else plain text; may be repeated
    #[arg(long = "variable", visible_alias = "var", value_name = "NAME=VALUE", value_parser = variable)]
    variables: Vec<(String, Variable)>,
}

#[derive(clap::Args)]
pub(super) struct SubscriptionOptions {
    #[command(flatten)]
    pub pattern: PatternOptions,
    /// What to be told; `match` unless another option implies `nodes`
    #[arg(long, value_enum, env = "TWIGWATCH_NOTIFY")]
    pub notify: Option<Notify>,
    /// A wildcard over document ids, such as 'shop.*'
    #[arg(long, value_name = "FILTER", default_value = ">", env = "TWIGWATCH_DOCUMENTS")]
    documents: String,
    /// Tell of a match only once it has held so long, such as 5m
    #[arg(long = "for", value_name = "DURATION")]
    held_for: Option<Span>,
    /// Tell of the end of a match only once it has lasted so long
    #[arg(long, value_name = "DURATION")]
    keep_for: Option<Span>,
    /// At most one event for each document in this time
    #[arg(long, value_name = "DURATION")]
    dampen: Option<Span>,
    #[command(flatten)]
    pub nodes: NodeOptions,
}

/// What is shown of each node. On a subscription, each implies `--notify nodes`.
#[derive(clap::Args)]
pub(super) struct NodeOptions {
    /// Show each node's XML
    #[arg(long)]
    pub include_xml: bool,
    /// Show the start of each node's text; `watch` and `query` do unless they show XML or fields
    #[arg(long)]
    pub include_text: bool,
    /// Show an expression's value on each node, such as `title` or `price=number(@eur)`; may be repeated
    #[arg(long = "field", value_name = "[NAME=]EXPRESSION", value_parser = field)]
    fields: Vec<(String, String)>,
}

#[derive(clap::Args)]
pub(super) struct IdentityOptions {
    /// Elements of this name are the same if the expression gives the same, such as item=link; may be repeated
    #[arg(long, value_name = "ELEMENT=EXPRESSION", value_parser = identity)]
    identify: Vec<(String, String)>,
}

fn identity(text: &str) -> Result<(String, String), &'static str> {
    binding(text).map_err(|_| "expected ELEMENT=EXPRESSION, such as item=link")
}

/// Without a name, the expression is its own.
fn field(text: &str) -> Result<(String, String), std::convert::Infallible> {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    let (name, expression) = text.split_once('=').filter(|(name, _)| is_name(name)).unwrap_or((text, text));
    Ok((name.into(), expression.into()))
}

pub(super) fn binding(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(prefix, uri)| (prefix.into(), uri.into())).ok_or("expected PREFIX=URI")
}

fn variable(text: &str) -> Result<(String, Variable), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    // An id of so many digits would be rounded as a number.
    let is_long_id = value.len() > 15 && value.bytes().all(|byte| byte.is_ascii_digit());
    let json = serde_json::from_str(value).ok().filter(|_| !is_long_id);
    Ok((name.into(), json.unwrap_or_else(|| value.into())))
}

impl PatternOptions {
    /// To matches of the pattern on all documents.
    pub fn subscribe(&self, id: impl Into<String>) -> Subscribe {
        Subscribe { namespaces: self.namespaces(), variables: self.variables(), ..Subscribe::new(id, &self.pattern) }
    }

    pub fn variables(&self) -> Variables {
        self.variables.iter().cloned().collect()
    }

    pub fn namespaces(&self) -> Namespaces {
        self.namespaces.iter().cloned().collect()
    }

    pub fn underline(&self, fault: impl Into<anyhow::Error>) -> anyhow::Error {
        underline(fault.into(), |_| Some(self.pattern.clone()))
    }
}

impl SubscriptionOptions {
    pub fn subscribe(&self, id: impl Into<String>) -> anyhow::Result<Subscribe> {
        let NodeOptions { include_xml, include_text, .. } = self.nodes;
        let implied = if self.nodes.asks_for_any() { Notify::Nodes } else { Notify::Match };
        let notify = self.notify.filter(|_| !include_xml).unwrap_or(implied);
        let (documents, fields) = (self.documents.clone(), self.nodes.fields()?);
        let [held_for, keep_for, dampen] = [self.held_for, self.keep_for, self.dampen].map(|span| Some(span?.0));
        let subscribe = Subscribe { held_for, keep_for, dampen, ..self.pattern.subscribe(id) };
        Ok(Subscribe { notify, documents, include_xml, include_text, fields, ..subscribe })
    }
}

impl NodeOptions {
    pub fn fields(&self) -> anyhow::Result<BTreeMap<String, String>> {
        let fields: BTreeMap<_, _> = self.fields.iter().cloned().collect();
        anyhow::ensure!(fields.len() == self.fields.len(), "two --field options have the same name");
        Ok(fields)
    }

    fn asks_for_any(&self) -> bool {
        self.include_xml || self.include_text || !self.fields.is_empty()
    }

    /// For output that is read at once, where a node is never shown without content.
    pub fn shows_text(&self) -> bool {
        self.include_text || !self.asks_for_any()
    }
}

impl IdentityOptions {
    /// `None` if there are none.
    pub fn identify(&self) -> Result<Option<BTreeMap<String, String>>, Error> {
        let identify = identities_of(self.identify.iter().map(|(name, expression)| (&**name, &**expression)))?;
        Ok(Some(identify).filter(|identify| !identify.is_empty()))
    }
}
