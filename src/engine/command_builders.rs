//! Makes commands: `new` takes what a command needs, and a method sets each option.

use std::time::Duration;

use super::command::{Changes, Conditions, Notify, Patch, Put, Query, Remove, Status, Subscribe};
use crate::edit::Edit;
use crate::xpath::Variable;

impl Subscribe {
    /// To matches of the pattern on all documents.
    pub fn new(id: impl Into<String>, pattern: impl Into<String>) -> Self {
        let (notify, namespaces, variables, include_xml, include_text, fields, owner, ttl) = Default::default();
        Self {
            id: id.into(),
            pattern: pattern.into(),
            notify,
            documents: ">".into(),
            namespaces,
            variables,
            include_xml,
            include_text,
            fields,
            owner,
            ttl,
            held_for: None,
            keep_for: None,
            dampen: None,
            webhook: None,
        }
    }

    /// A match is announced only once it has held so long. In JSON, this is `for`.
    #[must_use]
    pub fn held_for(self, duration: Duration) -> Self {
        Self { held_for: Some(duration), ..self }
    }

    /// The end of a match is announced only once it has lasted so long.
    #[must_use]
    pub fn keep_for(self, duration: Duration) -> Self {
        Self { keep_for: Some(duration), ..self }
    }

    /// At most one event for each document in this time.
    #[must_use]
    pub fn dampen(self, duration: Duration) -> Self {
        Self { dampen: Some(duration), ..self }
    }

    /// What to be told.
    #[must_use]
    pub fn notify(self, notify: Notify) -> Self {
        Self { notify, ..self }
    }

    /// Only on the documents that pass this filter, such as `shop.*.4711` or `shop.>`.
    #[must_use]
    pub fn documents(self, filter: impl Into<String>) -> Self {
        Self { documents: filter.into(), ..self }
    }

    /// Events list the selected nodes, each with its XML. This implies [`Notify::Nodes`].
    #[must_use]
    pub fn include_xml(self) -> Self {
        Self { include_xml: true, notify: Notify::Nodes, ..self }
    }

    /// Events list the selected nodes, each with the expression's value on it. This implies [`Notify::Nodes`].
    #[must_use]
    pub fn field(mut self, name: impl Into<String>, expression: impl Into<String>) -> Self {
        self.fields.insert(name.into(), expression.into());
        self.notify(Notify::Nodes)
    }
}

impl Put {
    /// Of a document that is kept.
    pub fn new(doc: impl Into<String>, xml: impl Into<String>) -> Self {
        let (identify, lenient, decoded_as, exported, conditions) = Default::default();
        Self { doc: doc.into(), xml: xml.into(), keep: true, identify, lenient, decoded_as, exported, conditions }
    }

    /// Repairs what feeds get wrong. [`Put::from_lenient_bytes`] also repairs a wrong encoding.
    #[must_use]
    pub fn lenient(self) -> Self {
        Self { lenient: true, ..self }
    }

    /// Whether to store the document. One that is not kept is matched, and then forgotten.
    #[must_use]
    pub fn keep(self, keep: bool) -> Self {
        Self { keep, ..self }
    }
}

impl Patch {
    /// Of edits.
    pub fn new(doc: impl Into<String>, edits: impl IntoIterator<Item = Edit>) -> Self {
        let (merge, identify, namespaces, variables, conditions) = Default::default();
        Self {
            doc: doc.into(),
            changes: Changes::Edits(edits.into_iter().collect()),
            merge,
            identify,
            namespaces,
            variables,
            conditions,
        }
    }

    /// Of an RFC 5261 or RFC 7351 patch, or a DASH MPD patch.
    pub fn xml(doc: impl Into<String>, patch: impl Into<String>) -> Self {
        Self { changes: Changes::XmlPatch(patch.into()), ..Self::new(doc, []) }
    }

    /// Of a partial document. Each of its elements updates the stored one of the same identity, or else is added.
    pub fn merge(doc: impl Into<String>, xml: impl Into<String>) -> Self {
        Self { merge: Some(xml.into()), ..Self::new(doc, []) }
    }
}

impl Remove {
    /// Whatever its version.
    pub fn new(doc: impl Into<String>) -> Self {
        Self { doc: doc.into(), conditions: Conditions::default() }
    }
}

impl Query {
    /// For up to 1,000 nodes.
    pub fn new(doc: impl Into<String>, pattern: impl Into<String>) -> Self {
        let (namespaces, variables, include_xml, include_text, fields) = Default::default();
        Self {
            doc: doc.into(),
            pattern: pattern.into(),
            namespaces,
            variables,
            limit: 1000,
            include_xml,
            include_text,
            fields,
        }
    }

    /// How many of the nodes to list.
    #[must_use]
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Lists each node's XML too.
    #[must_use]
    pub fn include_xml(self) -> Self {
        Self { include_xml: true, ..self }
    }

    /// Lists the expression's value on each node too.
    #[must_use]
    pub fn field(mut self, name: impl Into<String>, expression: impl Into<String>) -> Self {
        self.fields.insert(name.into(), expression.into());
        self
    }
}

impl Status {
    /// With up to 10 traces.
    pub fn new(id: impl Into<String>, doc: impl Into<String>) -> Self {
        Self { id: id.into(), doc: doc.into(), limit: 10 }
    }

    /// How many solutions to trace.
    #[must_use]
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }
}

macro_rules! with_bindings {
    ($($command:ident)+) => {$(
        impl $command {
            /// Binds a prefix. The prefix `""` pins unprefixed element names in patterns to one namespace.
            #[must_use]
            pub fn namespace(mut self, prefix: impl Into<String>, uri: impl Into<String>) -> Self {
                self.namespaces.insert(prefix.into(), uri.into());
                self
            }

            /// Gives `$name` a value: a string, a number, a boolean, or a `Vec` of those.
            #[must_use]
            pub fn variable(mut self, name: impl Into<String>, value: impl Into<Variable>) -> Self {
                self.variables.insert(name.into(), value.into());
                self
            }
        }
    )+};
}
with_bindings!(Subscribe Patch Query);

macro_rules! with_identities {
    ($($command:ident)+) => {$(
        impl $command {
            /// Declares that elements of this name are the same if the expression gives the same value on them.
            #[must_use]
            pub fn identify(mut self, element: impl Into<String>, expression: impl Into<String>) -> Self {
                self.identify.insert(element.into(), expression.into());
                self
            }
        }
    )+};
}
with_identities!(Put Patch);

macro_rules! with_conditions {
    ($($command:ident)+) => {$(
        impl $command {
            /// Only if the document has this version; 0 if it must not exist.
            #[must_use]
            pub fn if_version(mut self, version: u64) -> Self {
                self.conditions.if_version = Some(version);
                self
            }

            /// Replies with the events that the write would emit, and changes nothing.
            #[must_use]
            pub fn dry_run(mut self) -> Self {
                self.conditions.dry_run = true;
                self
            }

            /// A later write to the document with the same key gets this one's reply, and is not applied.
            #[must_use]
            pub fn key(mut self, key: impl Into<String>) -> Self {
                self.conditions.key = Some(key.into());
                self
            }
        }
    )+};
}
with_conditions!(Put Patch Remove);
