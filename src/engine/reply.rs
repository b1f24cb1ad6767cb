//! What a command gives back.

use serde::{Deserialize, Serialize};

use super::command::is_false;
use super::event::{Event, NodeRef};
use crate::diagnosis::Diagnosis;
use crate::twig::Tier;
use crate::xpath::Item;

/// A command's reply, and the events that it emitted.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// For whoever sent the command.
    pub reply: Reply,
    /// For subscribers: at most one for each subscription and document. After a dry run, what would be emitted.
    pub events: Vec<Event>,
}

impl From<Reply> for Outcome {
    fn from(reply: Reply) -> Self {
        Self { reply, events: Vec::new() }
    }
}

/// The answer to a [`Command`](crate::Command). It serialises to the fields of the JSON reply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(untagged)]
#[non_exhaustive]
pub enum Reply {
    /// To `subscribe`.
    Subscribed {
        /// What an edit costs this subscription.
        tier: Tier,
        /// Things in the pattern that probably do not mean what was meant, or are evaluated once for each subscription.
        warnings: Vec<String>,
        /// It has a `ttl`, and was still in force.
        #[serde(default, skip_serializing_if = "is_false")]
        renewed: bool,
    },
    /// To a `put` or `patch` that was carried out, and has warnings.
    #[non_exhaustive]
    Warned {
        /// The document's version after the write; 0 if it was not kept.
        version: u64,
        /// The number of events.
        emitted: usize,
        /// One for each kind of repair, and for each likely slip in `identify` or a merge.
        warnings: Vec<String>,
    },
    /// To any other `put` or `patch`, and to `remove`.
    Written {
        /// The document's version after the write; 0 if it was not kept.
        version: u64,
        /// The number of events.
        emitted: usize,
    },
    /// To `get`.
    Document {
        /// XML that means the same as what was stored and edited.
        xml: String,
        /// Its version.
        version: u64,
    },
    /// To `status`.
    Report(Box<Report>),
    /// To `query`.
    Answer(Answer),
    /// To `stats`.
    Stats(Box<Stats>),
    /// To `unsubscribe` and `tick`.
    Done {},
}

/// The reply to [`Engine::subscribe`](crate::Engine::subscribe).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Subscribed {
    /// What an edit costs this subscription.
    pub tier: Tier,
    /// Things in the pattern that probably do not mean what was meant, or are evaluated once for each subscription.
    pub warnings: Vec<String>,
    /// It has a `ttl`, and was still in force.
    pub renewed: bool,
    /// One for each document that matches already.
    pub events: Vec<Event>,
}

impl From<Subscribed> for Outcome {
    fn from(Subscribed { tier, warnings, renewed, events }: Subscribed) -> Self {
        Self { reply: Reply::Subscribed { tier, warnings, renewed }, events }
    }
}

/// The reply to a put, patch or remove.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Written {
    /// The document's version after the write; 0 if it was not kept.
    pub version: u64,
    /// The number of events. For a write that is repeated with its key, the number that it had the first time.
    pub emitted: usize,
    /// At most one for each subscription. After a dry run, what would be emitted; after a repeat, none.
    pub events: Vec<Event>,
    /// One for each kind of repair that a lenient `put` made, and for each likely slip in `identify` or a merge.
    pub warnings: Vec<String>,
}

impl From<Written> for Outcome {
    #[inline]
    fn from(Written { version, emitted, events, warnings }: Written) -> Self {
        let reply = match warnings.is_empty() {
            true => Reply::Written { version, emitted },
            false => Reply::Warned { version, emitted, warnings },
        };
        Self { reply, events }
    }
}

/// The reply to [`Engine::get`](crate::Engine::get).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DocumentXml {
    /// XML that means the same as what was stored and edited.
    pub xml: String,
    /// The document's version.
    pub version: u64,
}

/// What a pattern evaluates to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Answer {
    /// The pattern's boolean value.
    pub matched: bool,
    /// The version of the document that was asked.
    pub version: u64,
    /// How many nodes it selects, or how many items its sequence has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<usize>,
    /// The first of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nodes: Option<Vec<NodeRef>>,
    /// What it computes, if that is one value and no node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<Value>,
    /// The first items, if it computes a sequence of values. A date, or a node among them, is its text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub values: Option<Vec<Value>>,
}

/// A value that a pattern computes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(untagged)]
pub enum Value {
    /// True or false.
    Boolean(bool),
    /// In JSON, NaN and the infinities are the strings that XPath has for them.
    #[serde(serialize_with = "serialize_number")]
    Number(f64),
    /// A string.
    Text(String),
}

impl Value {
    /// Of an item that is no node.
    pub(super) fn of(item: Item<'_>) -> Self {
        match item {
            Item::Boolean(truth) => Self::Boolean(truth),
            Item::Number(number) => Self::Number(number),
            text => Self::Text(text.into_text().into()),
        }
    }
}

fn serialize_number<S: serde::Serializer>(number: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    match *number {
        number if !number.is_finite() => serializer.serialize_str(&crate::tree::format_number(number)),
        number if number.fract() == 0.0 && number.abs() < 9e15 => serializer.serialize_i64(number as i64),
        number => serializer.serialize_f64(number),
    }
}

/// How far a subscription matches a document.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Report {
    /// Whether it matches.
    pub matched: bool,
    /// The version of the document that was asked.
    pub version: u64,
    /// Its evaluation ran out of steps on this document, so nothing else is known.
    #[serde(default, skip_serializing_if = "is_false")]
    pub failed: bool,
    /// The subscription's filter leaves this document out, so it does not match whatever the steps say.
    #[serde(default, skip_serializing_if = "is_false")]
    pub filtered_out: bool,
    /// The number of solutions, if the pattern is one that has any.
    pub solutions: Option<u64>,
    /// There are more solutions than `solutions` says.
    #[serde(default, skip_serializing_if = "is_false")]
    pub solutions_capped: bool,
    /// The twig's steps, each before those below it. If counting them takes too many steps of work, they are left out,
    /// and so are the solutions.
    pub steps: Vec<StepCount>,
    /// Some of the solutions, each as the nodes of its steps.
    pub traces: Vec<Vec<NodeRef>>,
    /// Why the pattern does not match. It is absent if it matches, or if finding out takes too many steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub diagnosis: Option<Diagnosis>,
}

/// One step of a twig in a [`Report`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct StepCount {
    /// Such as `//item` or `/price[. > 9]`.
    pub step: String,
    /// How many steps lie above it.
    pub depth: usize,
    /// How many nodes satisfy the sub-twig that starts with it.
    pub count: usize,
    /// The step stands under a `not`.
    #[serde(default, skip_serializing_if = "is_false")]
    pub negated: bool,
}

/// What an engine holds, and the work that it has done since it started.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Stats {
    /// Stored documents.
    pub documents: usize,
    /// Subscriptions in force.
    pub subscriptions: usize,
    /// Pairs of a subscription and a document that it matches.
    pub matching: usize,
    /// Pairs of a subscription and a document on which it has failed.
    #[serde(default)]
    pub failed: usize,
    /// Nodes of all documents.
    pub nodes: usize,
    /// Nodes that have a probe.
    pub probes: usize,
    /// Distinct sub-twigs of all subscriptions.
    pub twigs: usize,
    /// Distinct node tests and document filters of all subscriptions.
    pub node_tests: usize,
    /// Tables of constants, each shared by the subscriptions that have its template.
    #[serde(default)]
    pub tables: usize,
    /// Rows that the tables keep in all documents.
    #[serde(default)]
    pub rows: usize,
    /// Tables that took too many steps on a document, so that their subscriptions are answered one by one.
    #[serde(default)]
    pub tables_dissolved: u64,
    /// Accepted puts, patches and removes, without dry runs and repeats.
    pub writes: u64,
    /// Events emitted.
    pub events: u64,
    /// Entries of probes written.
    pub probes_touched: u64,
    /// Times that a twig was checked on a node.
    pub twigs_weighed: u64,
    /// Nodes read in passes over subtrees and lists, on behalf of subscriptions.
    pub nodes_visited: u64,
    /// Runs of the one-shot evaluator on behalf of subscriptions. Computing a row is one.
    pub evaluations: u64,
    /// Times that a row was tested on the constants of one subscription, or of a group of them.
    #[serde(default)]
    pub rows_tested: u64,
    /// Elements of snapshots that a hash of their bytes showed to be unchanged.
    #[serde(default)]
    pub elements_reused: u64,
}
