//! What a command binds for its patterns: prefixes and variables.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use crate::error::{Result, quoted, refuse};
use crate::xml::XML_URI;

/// Prefixes to URIs. The key `""` pins unprefixed element names to one namespace.
pub(crate) type Namespaces = BTreeMap<String, String>;
pub(crate) type Variables = BTreeMap<String, Variable>;

/// The value of a `$name` in a pattern. It is always a value, and is never read as XPath.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "a variable is a string, a number, a boolean or a list of those")]
#[non_exhaustive]
pub enum Variable {
    /// True or false.
    Boolean(bool),
    /// A finite number.
    Number(f64),
    /// A string. Beside `<` or `>`, it may be a date.
    Text(String),
    /// A sequence. It cannot hold another list.
    List(Vec<Variable>),
}

macro_rules! variable_from {
    ($($kind:ty => $variant:ident,)+) => {$(
        impl From<$kind> for Variable {
            fn from(value: $kind) -> Self {
                Self::$variant(value.into())
            }
        }
    )+};
}
variable_from!(bool => Boolean, f64 => Number, i32 => Number, u32 => Number, String => Text, &str => Text,);

impl<T: Into<Variable>> From<Vec<T>> for Variable {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

impl Variable {
    /// Roughly its length, if it were written into a pattern.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Boolean(_) | Self::Number(_) => 4,
            Self::Text(text) => text.len() + 3,
            Self::List(items) => items.iter().map(Self::bytes).sum(),
        }
    }

    /// Whether JSON can hold it, and it is no list of lists.
    fn is_valid(&self) -> bool {
        match self {
            Self::Number(number) => number.is_finite(),
            Self::List(items) => items.iter().all(|item| !matches!(item, Self::List(_)) && item.is_valid()),
            Self::Boolean(_) | Self::Text(_) => true,
        }
    }
}

pub(super) const FUNCTIONS_URI: &str = "http://www.w3.org/2005/xpath-functions";
pub(super) const SCHEMA_URI: &str = "http://www.w3.org/2001/XMLSchema";
pub(super) const EXSLT_REGEX_URI: &str = "http://exslt.org/regular-expressions";

const WELL_KNOWN: [(&str, &str); 12] = [
    ("atom", "http://www.w3.org/2005/Atom"),
    ("content", "http://purl.org/rss/1.0/modules/content/"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("fn", FUNCTIONS_URI),
    ("georss", "http://www.georss.org/georss"),
    ("itunes", "http://www.itunes.com/dtds/podcast-1.0.dtd"),
    ("media", "http://search.yahoo.com/mrss/"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("re", EXSLT_REGEX_URI),
    ("xlink", "http://www.w3.org/1999/xlink"),
    ("xs", SCHEMA_URI),
    ("xsi", "http://www.w3.org/2001/XMLSchema-instance"),
];

pub(crate) fn well_known_prefix(uri: &str) -> Option<&'static str> {
    WELL_KNOWN.iter().find(|(_, known)| *known == uri).map(|(prefix, _)| *prefix)
}

pub(crate) fn well_known_uri(prefix: &str) -> Option<&'static str> {
    WELL_KNOWN.iter().find(|(known, _)| *known == prefix).map(|(_, uri)| *uri)
}

#[derive(Clone, Copy)]
pub(crate) struct Dialect<'a> {
    pub namespaces: &'a Namespaces,
    pub variables: &'a Variables,
    /// Outside predicates, a path that opens with a bare name starts anywhere. Strict XPath starts it at the context.
    pub starts_anywhere: bool,
    pub timing: Timing,
}

/// What `current-dateTime()` and `modified()` mean.
#[derive(Clone, Copy)]
pub(crate) enum Timing {
    Refused,
    /// For an expression that is evaluated once: they are constants.
    At(Clock),
    /// They are read at each evaluation.
    Live,
}

impl<'a> Dialect<'a> {
    pub fn pattern(namespaces: &'a Namespaces) -> Self {
        Self { namespaces, variables: const { &Variables::new() }, starts_anywhere: true, timing: Timing::Refused }
    }

    pub fn timed(self, timing: Timing) -> Self {
        Self { timing, ..self }
    }

    /// With a command's variables.
    #[inline]
    pub fn checked(namespaces: &'a Namespaces, variables: &'a Variables) -> Result<Self> {
        for (name, value) in variables {
            if name.starts_with('$') {
                refuse!(BadRequest, "in `variables`, write the name {} without its `$`", quoted(name));
            }
            if !value.is_valid() {
                refuse!(
                    BadRequest,
                    "the variable {} is not a string, a finite number, a boolean or a list of those",
                    quoted(name)
                );
            }
        }
        Ok(Self { variables, ..Self::pattern(namespaces) })
    }

    pub fn uri_of(self, prefix: &str) -> Option<&'a str> {
        if prefix == "xml" {
            Some(XML_URI)
        } else {
            self.namespaces.get(prefix).map(String::as_str).or_else(|| well_known_uri(prefix))
        }
    }
}
