//! The flags that several commands share.

use super::failure::underline;
use super::link::LinkOptions;
use super::output::Output;
use crate::engine::{Notify, Subscribe};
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
    /// What to be told
    #[arg(long, value_enum, default_value_t, env = "TWIGWATCH_NOTIFY")]
    notify: Notify,
    /// A wildcard over document ids, such as 'shop.*'
    #[arg(long, value_name = "FILTER", default_value = ">", env = "TWIGWATCH_DOCUMENTS")]
    documents: String,
    /// Have events carry each node's XML; implies --notify nodes
    #[arg(long)]
    include_xml: bool,
}

fn binding(text: &str) -> Result<(String, String), &'static str> {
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
    pub fn subscribe(&self, id: impl Into<String>) -> Subscribe {
        let (notify, documents) = (if self.include_xml { Notify::Nodes } else { self.notify }, self.documents.clone());
        Subscribe { notify, documents, include_xml: self.include_xml, ..self.pattern.subscribe(id) }
    }
}
