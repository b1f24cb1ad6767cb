//! `/v1/tickets`.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::extract::read_body;
use super::guard::{Front, Guard, authorization};
use super::respond::success;
use crate::engine::names::check_subscription_id;
use crate::engine::times::{Moment, Span};
use crate::error::{Code, Error, Result, refuse};
use crate::server::Session;
use crate::server::access::Role;
use crate::server::tickets::Pass;

const BODY_BYTES_MAX: usize = 4 << 10;
const LIFE_DEFAULT: Duration = Duration::from_secs(3600);
const LIFE_MAX: Duration = Duration::from_secs(86_400);

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Wanted {
    /// Ids with commas between them. The ticket is then only for their events.
    subscription: Option<String>,
    /// An hour by default, and a day at most.
    ttl: Option<Span>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Issued {
    /// For the parameter `ticket` of `/v1/events`.
    ticket: String,
    expires: Moment,
}

pub(super) async fn post(
    session: Session,
    State(front): State<Front>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response> {
    session.caller.require(Role::Subscriber)?;
    let Wanted { subscription, ttl } = match &read_body(&session.service, body, BODY_BYTES_MAX).await?[..] {
        [] => Wanted::default(),
        json => serde_json::from_slice(json).map_err(|fault| Error::new(Code::BadRequest, fault.to_string()))?,
    };
    subscription.iter().flat_map(|ids| ids.split(',')).try_for_each(check_subscription_id)?;
    let life = ttl.map_or(LIFE_DEFAULT, |span| span.0);
    if !(Duration::from_secs(1)..=LIFE_MAX).contains(&life) {
        refuse!(BadRequest, "a ticket's `ttl` is between a second and a day");
    }
    let expires = (SystemTime::now() + life).duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() + 1;
    let pass = Pass { name: session.caller.name.as_deref().unwrap_or_default().into(), expires, subscription };
    let ticket = match &front.guard {
        Guard::Tokens(tokens) => tokens.issue(authorization(&headers), &pass)?,
        // So that one page works with tokens and without.
        Guard::Open(_) => "not-needed".into(),
    };
    Ok(success(&Issued { ticket, expires: Moment(pass.end()) }))
}
