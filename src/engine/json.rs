//! Reads commands from JSON, with errors that name the field.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::command::{Changes, Command, Conditions, Notify, Patch, Put, Query, Remove, Status, Subscribe};
use super::endpoints::{Headers, Source, WEBHOOK_EXPECTED, Webhook};
use super::times::{Moment, Span};
use crate::edit::{Action, Edit, Position, Target};
use crate::error::{Code, Error, Result, refuse};
use crate::xpath::{Namespaces, Variables};

/// Declares a struct of optional fields, and `leftover`, which names one that is still there.
macro_rules! optional_fields {
    ($(#[$attribute:meta])* struct $name:ident { $($field:ident: $kind:ty,)+ }) => {
        #[derive(Default, Deserialize)]
        #[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
        $(#[$attribute])*
        #[serde(deny_unknown_fields)]
        pub(crate) struct $name { $(pub $field: Option<$kind>,)+ }

        impl $name {
            fn leftover(&self) -> Option<&'static str> {
                $(if self.$field.is_some() { return Some(stringify!($field).trim_start_matches("r#")); })+
                None
            }
        }
    };
}

optional_fields! {
    /// The fields of any command. A transport fills in those that its route or subject gives.
    #[serde(expecting = "a JSON object")]
    struct Fields {
        op: String,
        id: String,
        doc: String,
        pattern: String,
        notify: Notify,
        documents: String,
        namespaces: Namespaces,
        variables: Variables,
        include_xml: bool,
        include_text: bool,
        fields: BTreeMap<String, String>,
        owner: String,
        ttl: u32,
        r#for: Span,
        keep_for: Span,
        dampen: Span,
        webhook: Box<Webhook>,
        time: Moment,
        url: String,
        every: Span,
        headers: Headers,
        follow: String,
        timeout: Span,
        bytes_max: usize,
        xml: String,
        file: String,
        keep: bool,
        identify: BTreeMap<String, String>,
        lenient: bool,
        decoded_as: String,
        exported: bool,
        edits: Vec<EditFields>,
        xml_patch: String,
        merge: Merge,
        if_version: u64,
        dry_run: bool,
        key: String,
        limit: usize,
    }
}

optional_fields! {
    #[serde(expecting = "an edit, as a JSON object")]
    struct EditFields {
        edit: String,
        at: String,
        node: u64,
        xml: String,
        position: Position,
        value: String,
        name: String,
    }
}

#[derive(PartialEq, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "the XML to merge")]
pub(crate) enum Merge {
    Xml(String),
    /// Whether the XML of the body or `file` is to be merged, and is no XML patch.
    Body(bool),
}

/// Takes a field that must be there.
macro_rules! need {
    ($fields:ident.$field:ident) => {
        match $fields.$field.take() {
            Some(value) => value,
            None => refuse!(BadRequest, "the field `{}` is missing", stringify!($field)),
        }
    };
}

impl Command {
    /// Reads one command, such as `{"op": "get", "doc": "shop.eu"}`.
    ///
    /// # Errors
    /// [`Code::BadRequest`], naming the field that is unknown, missing or of the wrong type.
    pub fn from_json(json: &str) -> Result<Self> {
        Fields::from_json(json)?.into_command()
    }
}

impl Fields {
    /// Adds the fields of a body to those that came beside it. One that is in both must agree.
    #[cfg(feature = "service")]
    pub fn joined(self, mut body: Self) -> Result<Self> {
        macro_rules! join {
            ($($field:ident)+) => {$(
                if self.$field.is_some() && body.$field.is_some() && self.$field != body.$field {
                    refuse!(BadRequest, "the body's `{}` contradicts the route, subject or a header", stringify!($field));
                }
                body.$field = self.$field.or(body.$field);
            )+};
        }
        join!(op id doc keep identify lenient decoded_as merge if_version dry_run key);
        Ok(body)
    }

    pub fn from_json(json: &str) -> Result<Self> {
        // serde would also read an array, as the fields in order.
        if !json.trim_start().starts_with('{') {
            refuse!(BadRequest, "expected a JSON object");
        }
        serde_json::from_str(json).map_err(|_| {
            // Tracking the path costs time, so only a failed read is repeated with it.
            let mut reader = serde_json::Deserializer::from_str(json);
            match serde_path_to_error::deserialize::<_, Self>(&mut reader) {
                Err(fault) => json_error(json, fault.inner(), Some(fault.path())),
                Ok(_) => json_error(json, &reader.end().expect_err("the first read failed"), None),
            }
        })
    }

    pub fn into_command(mut self) -> Result<Command> {
        let op = need!(self.op);
        if self.file.is_some() {
            refuse!(BadRequest, "the field `file` is only for put and patch in `twigwatch run`; send the XML itself");
        }
        let command = match op.as_str() {
            "subscribe" => Command::Subscribe(Subscribe {
                id: need!(self.id),
                pattern: need!(self.pattern),
                notify: self.notify.take().unwrap_or_default(),
                documents: self.documents.take().unwrap_or_else(|| ">".into()),
                namespaces: self.namespaces.take().unwrap_or_default(),
                variables: self.variables.take().unwrap_or_default(),
                include_xml: self.include_xml.take().unwrap_or_default(),
                include_text: self.include_text.take().unwrap_or_default(),
                fields: self.fields.take().unwrap_or_default(),
                owner: self.owner.take(),
                ttl: self.ttl.take(),
                held_for: self.r#for.take().map(|span| span.0),
                keep_for: self.keep_for.take().map(|span| span.0),
                dampen: self.dampen.take().map(|span| span.0),
                webhook: self.webhook.take(),
            }),
            "unsubscribe" => Command::Unsubscribe { id: need!(self.id) },
            "put" => Command::Put(Put {
                doc: need!(self.doc),
                xml: need!(self.xml),
                keep: self.keep.take().unwrap_or(true),
                identify: self.identify.take().unwrap_or_default(),
                lenient: self.lenient.take().unwrap_or_default(),
                decoded_as: self.decoded_as.take(),
                exported: self.exported.take().unwrap_or_default(),
                conditions: self.conditions(),
            }),
            "patch" => Command::Patch(Patch {
                doc: need!(self.doc),
                changes: self.changes()?,
                merge: self.merge()?,
                identify: self.identify.take().unwrap_or_default(),
                namespaces: self.namespaces.take().unwrap_or_default(),
                variables: self.variables.take().unwrap_or_default(),
                conditions: self.conditions(),
            }),
            "remove" => Command::Remove(Remove { doc: need!(self.doc), conditions: self.conditions() }),
            "get" => Command::Get { doc: need!(self.doc) },
            "query" => {
                let query = Query::new(need!(self.doc), need!(self.pattern));
                Command::Query(Query {
                    namespaces: self.namespaces.take().unwrap_or_default(),
                    variables: self.variables.take().unwrap_or_default(),
                    limit: self.limit.take().unwrap_or(query.limit),
                    include_xml: self.include_xml.take().unwrap_or_default(),
                    include_text: self.include_text.take().unwrap_or_default(),
                    fields: self.fields.take().unwrap_or_default(),
                    ..query
                })
            }
            "status" => {
                let status = Status::new(need!(self.id), need!(self.doc));
                Command::Status(Status { limit: self.limit.take().unwrap_or(status.limit), ..status })
            }
            "stats" => Command::Stats,
            "source" => Command::Source(self.source()?.into()),
            "remove_source" => Command::RemoveSource { doc: need!(self.doc) },
            "tick" => Command::Tick { time: need!(self.time).0 },
            _ => refuse!(
                BadRequest,
                "`op` is subscribe, unsubscribe, put, patch, remove, get, query, status, stats, tick, source or \
                 remove_source, not {}",
                crate::error::quoted(&op)
            ),
        };
        match self.leftover() {
            Some(field) => refuse!(BadRequest, "`{op}` has no field `{field}`"),
            None => Ok(command),
        }
    }

    fn source(&mut self) -> Result<Source> {
        let source = Source::new(need!(self.doc), need!(self.url));
        Ok(Source {
            every: self.every.take().unwrap_or(source.every),
            headers: self.headers.take().unwrap_or_default(),
            identify: self.identify.take().unwrap_or_default(),
            lenient: self.lenient.take().unwrap_or(source.lenient),
            follow: self.follow.take(),
            namespaces: self.namespaces.take().unwrap_or_default(),
            timeout: self.timeout.take(),
            bytes_max: self.bytes_max.take(),
            owner: self.owner.take(),
            ..source
        })
    }

    fn conditions(&mut self) -> Conditions {
        Conditions {
            if_version: self.if_version.take(),
            dry_run: self.dry_run.take().unwrap_or_default(),
            key: self.key.take(),
        }
    }

    fn changes(&mut self) -> Result<Changes> {
        match (self.edits.take(), self.xml_patch.take()) {
            (Some(edits), None) => {
                let edits = edits
                    .into_iter()
                    .enumerate()
                    .map(|(index, edit)| edit.into_edit().map_err(|error| error.in_edit(index)));
                edits.collect::<Result<_>>().map(Changes::Edits)
            }
            (None, Some(xml)) => Ok(Changes::XmlPatch(xml)),
            (None, None) if matches!(self.merge, Some(Merge::Xml(_) | Merge::Body(true))) => {
                Ok(Changes::Edits(Vec::new()))
            }
            _ => refuse!(BadRequest, "a patch has one of `edits`, `xml_patch` and `merge`"),
        }
    }

    fn merge(&mut self) -> Result<Option<String>> {
        match self.merge.take() {
            Some(Merge::Xml(xml)) => Ok(Some(xml)),
            Some(Merge::Body(true)) => {
                refuse!(BadRequest, "`merge` is the XML to merge, or else `true` beside an XML body or file")
            }
            Some(Merge::Body(false)) | None => Ok(None),
        }
    }
}

impl EditFields {
    fn into_edit(mut self) -> Result<Edit> {
        let kind = need!(self.edit);
        let action = match kind.as_str() {
            "insert" => Action::Insert { xml: need!(self.xml), position: self.position.take().unwrap_or_default() },
            "delete" => Action::Delete,
            "replace" => Action::Replace { xml: need!(self.xml) },
            "set" => Action::Set { value: need!(self.value) },
            "rename" => Action::Rename { name: need!(self.name) },
            "wrap" => Action::Wrap { name: need!(self.name) },
            "unwrap" => Action::Unwrap,
            _ => refuse!(
                BadRequest,
                "`edit` is insert, delete, replace, set, rename, wrap or unwrap, not {}",
                crate::error::quoted(&kind)
            ),
        };
        let target = match (self.at.take(), self.node.take()) {
            (Some(at), None) => Target::At(at),
            (None, Some(node)) => Target::Node(node),
            _ => refuse!(BadRequest, "an edit has either `at` or `node`"),
        };
        match self.leftover() {
            Some(field) => refuse!(BadRequest, "`{kind}` has no field `{field}`"),
            None => Ok(Edit { action, target }),
        }
    }
}

fn json_error(json: &str, fault: &serde_json::Error, path: Option<&serde_path_to_error::Path>) -> Error {
    let text = fault.to_string();
    let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
    // The list of all commands' fields would mislead, and a long value would drown the message.
    let cause = if cause.starts_with("unknown field") {
        cause.rsplit_once(", expected").map_or(cause, |it| it.0)
    } else {
        cause
    };
    let cause = if cause.ends_with(WEBHOOK_EXPECTED) { WEBHOOK_EXPECTED } else { cause };
    let cause = &cause[..cause.floor_char_boundary(300)];
    let message = match path.filter(|path| path.iter().len() > 0) {
        _ if !fault.is_data() => format!("not valid JSON: {cause}"),
        Some(path) if !cause.starts_with("unknown field") => format!("`{path}`: {cause}"),
        _ => cause.into(),
    };
    let line_start: usize = json.split_inclusive('\n').take(fault.line().saturating_sub(1)).map(str::len).sum();
    let error = Error::new(Code::BadRequest, message).at(json, line_start + fault.column().saturating_sub(1));
    match path.and_then(|path| path.iter().nth(1)) {
        Some(serde_path_to_error::Segment::Seq { index }) => error.in_edit(*index),
        _ => error,
    }
}
