//! The refusal for whatever a retry may mend.

use crate::error::{Code, Error};

pub(super) fn unavailable(fault: impl std::fmt::Display) -> Error {
    Error::new(Code::Busy, format!("the cluster cannot answer now ({fault:#}); retry with the same key"))
}
