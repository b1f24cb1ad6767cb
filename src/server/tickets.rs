//! Tickets let an `EventSource`, which cannot send headers, follow events without a token's secret in its URL.
//!
//! A ticket is signed with the digest of that secret. So nothing is stored, every worker can check it, and it ends with
//! its token.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use ring::hmac;
use serde::{Deserialize, Serialize};

use super::access::{Caller, Tokens};
use super::json::to_json;
use crate::error::{Code, Error, Result, refuse};

/// What a ticket says.
#[derive(Serialize, Deserialize)]
pub(super) struct Pass {
    /// Of the token.
    pub name: String,
    /// In seconds since 1970.
    pub expires: u64,
    /// Ids with commas between them. Without any, it is for all that the token may read.
    pub subscription: Option<String>,
}

impl Pass {
    pub fn end(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_secs(self.expires)
    }
}

fn key_of(digest: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, digest)
}

impl Tokens {
    /// `authorization` is the header's value.
    pub(super) fn issue(&self, authorization: Option<&[u8]>, pass: &Pass) -> Result<String> {
        let (json, (digest, _)) = (to_json(pass), self.find(authorization)?);
        Ok(format!("{}.{}", BASE64.encode(&json), BASE64.encode(hmac::sign(&key_of(digest), &json))))
    }

    pub(super) fn redeem(&self, ticket: &str) -> Result<(Caller, Pass)> {
        let read = || {
            let (json, signature) = ticket.split_once('.')?;
            let (json, signature) = (BASE64.decode(json).ok()?, BASE64.decode(signature).ok()?);
            let pass: Pass = serde_json::from_slice(&json).ok()?;
            let mut named = self.0.iter().filter(|(_, caller)| caller.name.as_deref() == Some(&pass.name));
            let (_, caller) = named.find(|(digest, _)| hmac::verify(&key_of(digest), &json, &signature).is_ok())?;
            Some((caller.clone(), pass))
        };
        let (caller, pass) = read().ok_or_else(|| Error::new(Code::Unauthorized, "the ticket is not valid"))?;
        if pass.end() <= SystemTime::now() {
            refuse!(Unauthorized, "the ticket has expired; get another from POST /v1/tickets");
        }
        Ok((caller, pass))
    }
}
