//! The one error type: why a command was refused, and where.

use std::fmt;

use serde::{Deserialize, Serialize};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of a refusal. Programs branch on this; people read [`Error::message`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
    /// The command itself is malformed.
    BadRequest,
    /// The XML is not well-formed, or cannot be decoded.
    BadXml,
    /// The pattern is not valid, or does not suit what was asked of it.
    BadPattern,
    /// The edit does not suit its target, or would leave ill-formed XML.
    BadEdit,
    /// There is no such document or subscription.
    NotFound,
    /// An edit's target selects no node.
    NoTarget,
    /// An edit's target selects more than one node.
    AmbiguousTarget,
    /// The document is not in the state that the write expects.
    VersionConflict,
    /// One of the [`Limits`](crate::Limits) is exceeded.
    TooLarge,
    /// The request carries no valid token.
    Unauthorized,
    /// The caller may not do this.
    Forbidden,
    /// The service cannot take the request now; a retry may succeed.
    Busy,
    /// The event log no longer holds, or never held, the events after this cursor.
    CursorExpired,
    /// The service has hit a bug of its own, and has recovered from its log.
    Internal,
}

/// A refusal. The command that earned it changed nothing and emitted nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[serde(transparent)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema), schemars(inline))]
struct Details {
    code: Code,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    edit: Option<usize>,
}

impl Error {
    #[cold]
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        Self(Box::new(Details { code, message: message.into(), line: None, column: None, edit: None }))
    }

    /// Places the error at a byte offset of `text`.
    #[cold]
    pub(crate) fn at(self, text: &str, offset: usize) -> Self {
        let (line, column) = line_and_column(text, offset);
        self.at_position(line, column)
    }

    pub(crate) fn at_position(mut self, line: usize, column: usize) -> Self {
        (self.0.line, self.0.column) = (Some(line), Some(column));
        self
    }

    /// For text that is one line of something longer.
    #[cfg(feature = "service")]
    pub(crate) fn on_line(self, line: usize) -> Self {
        let column = self.0.column.unwrap_or(1);
        self.at_position(line, column)
    }

    pub(crate) fn in_edit(mut self, index: usize) -> Self {
        self.0.edit = Some(index);
        self
    }

    /// Says what was being read when the error arose.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    pub(crate) fn with_advice(mut self, advice: &str) -> Self {
        self.0.message = format!("{}; {advice}", self.0.message);
        self
    }

    /// The kind of refusal.
    pub fn code(&self) -> Code {
        self.0.code
    }

    /// What is wrong, in words.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The line and column in the XML, pattern or JSON. Both count from 1, columns in characters.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.line.zip(self.0.column)
    }

    /// The index of the edit that failed, counted from 0.
    pub fn edit(&self) -> Option<usize> {
        self.0.edit
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(index) = self.edit() {
            write!(f, "edit {index}: ")?;
        }
        f.write_str(self.message())?;
        match self.position() {
            Some((line, column)) => write!(f, " (line {line}, column {column})"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// Of a byte offset. Both count from 1, columns in characters.
pub(crate) fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..text.floor_char_boundary(offset)];
    let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
    (memchr::memchr_iter(b'\n', before.as_bytes()).count() + 1, before[line_start..].chars().count() + 1)
}

/// A user's text as it goes into a message: quoted, escaped and short.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN_MAX: usize = 80;
    match text.char_indices().nth(SHOWN_MAX) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Returns early with an [`Error`] of the named [`Code`].
macro_rules! refuse {
    ($code:ident, $($message:tt)+) => {
        return Err($crate::error::Error::new($crate::error::Code::$code, format!($($message)+)))
    };
}
pub(crate) use refuse;
