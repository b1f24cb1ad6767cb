//! What a source remembers of its fetches. Its JSON is part of the stored format.

use std::collections::BTreeMap;

use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::outbound::Validators;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    /// Of the settings that say what is fetched and how it is read.
    pub settings: String,
    pub index: Seen,
    /// Where the index was found, after redirects. Relative links start there.
    pub base: Option<String>,
    /// By token, each linked document that may be stored.
    pub linked: BTreeMap<String, Seen>,
}

/// The last body of one URL that was stored.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Seen {
    pub validators: Validators,
    pub digest: String,
    /// That it gave its document; 0 if there has been none.
    pub version: u64,
    pub is_html: bool,
    /// When it was stored, or else when its link appeared. It makes the retry key of the next `put` a new one.
    pub since: i64,
}

/// 32 hexadecimal digits.
pub(super) fn digest_of(bytes: &[u8]) -> String {
    digest(&SHA256, bytes).as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}
