//! Posts one event to a webhook, as the Standard Webhooks specification says.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD};
use bytes::Bytes;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Method, Request, Url};
use ring::hmac;

use super::client::{Fault, Outbound, headers_of, parse_url, without_credentials};
use super::template::Template;
use crate::engine::endpoints::{Secret, Webhook};
use crate::error::{Result, refuse};

const TIMEOUT: Duration = Duration::from_secs(15);
/// Reading an answer to its end lets the connection be used again. A longer one is not worth that.
const ANSWER_BYTES_MAX: usize = 64 << 10;

/// A webhook that has passed every check.
pub(crate) struct Receiver {
    pub url: Url,
    headers: HeaderMap,
    key: Option<hmac::Key>,
    template: Option<Template>,
}

impl Receiver {
    pub fn new(webhook: &Webhook) -> Result<Self> {
        let checked = || -> Result<Self> {
            let url = parse_url(&webhook.url)?;
            let mut headers = headers_of(&webhook.headers, &url)?;
            let content_type = headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("application/json"));
            let template =
                webhook.body.as_ref().map(|body| Template::new(body, content_type.to_str().unwrap_or_default()));
            let (key, template) = (webhook.secret.as_ref().map(key_of).transpose()?, template.transpose()?);
            Ok(Self { url: without_credentials(&url), headers, key, template })
        };
        checked().map_err(|error| error.within("`webhook`"))
    }

    /// `None` if the template has nothing to say of this event.
    pub fn body_for(&self, event: Bytes) -> Result<Option<Bytes>> {
        let Some(template) = &self.template else { return Ok(Some(event)) };
        Ok(Some(template.render(&event)?).filter(|body| !body.trim().is_empty()).map(Into::into))
    }

    pub async fn post(&self, outbound: &Outbound, id: &str, body: Bytes) -> Result<(), Fault> {
        let (mut request, mut headers) = (Request::new(Method::POST, self.url.clone()), self.headers.clone());
        let timestamp = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let text = |text: &str| HeaderValue::try_from(text).expect("it is ASCII");
        headers.insert("webhook-id", text(id));
        headers.insert("webhook-timestamp", timestamp.into());
        if let Some(key) = &self.key {
            headers.insert("webhook-signature", text(&signature(key, id, timestamp, &body)));
        }
        (*request.headers_mut(), *request.body_mut()) = (headers, Some(body.into()));
        let deadline = tokio::time::Instant::now() + TIMEOUT;
        let sent = tokio::time::timeout_at(deadline, outbound.send(request)).await;
        let mut response = sent.map_err(|_| Fault::timed_out(TIMEOUT))??;
        let mut bytes = 0;
        while bytes <= ANSWER_BYTES_MAX
            && let Ok(Ok(Some(piece))) = tokio::time::timeout_at(deadline, response.chunk()).await
        {
            bytes += piece.len();
        }
        if response.status().is_success() { Ok(()) } else { Err(Fault::of_status(&response)) }
    }
}

fn key_of(Secret(secret): &Secret) -> Result<hmac::Key> {
    let encoded = secret.strip_prefix("whsec_").unwrap_or(secret).trim_end_matches('=');
    match BASE64_STANDARD_NO_PAD.decode(encoded) {
        Ok(key) if (1..=1024).contains(&key.len()) => Ok(hmac::Key::new(hmac::HMAC_SHA256, &key)),
        _ => refuse!(BadRequest, "`secret` is `whsec_` and a key in base64, such as `openssl rand -base64 32` prints"),
    }
}

fn signature(key: &hmac::Key, id: &str, timestamp: u64, body: &[u8]) -> String {
    let mut context = hmac::Context::with_key(key);
    context.update(format!("{id}.{timestamp}.").as_bytes());
    context.update(body);
    format!("v1,{}", BASE64_STANDARD.encode(context.sign()))
}
