//! Fetches one URL, unless it has not changed.

use std::time::Duration;

use reqwest::header::{self, HeaderMap, HeaderValue};
use reqwest::{Method, Request, Response, StatusCode, Url};
use serde::{Deserialize, Serialize};

use super::client::{Fault, Outbound, without_credentials};
use crate::backend::memory::{self, Reservation};
use crate::error::{Code, Error};

pub(crate) const FETCH_TIMEOUT_DEFAULT: Duration = Duration::from_secs(30);
const REDIRECTS_MAX: usize = 10;
const VALIDATOR_BYTES_MAX: usize = 256;
const UNREAD_PACKINGS: [&str; 4] = ["br", "compress", "deflate", "zstd"];
const ACCEPTED: &str = "application/xml, application/atom+xml, application/rss+xml, text/xml, */*;q=0.5";

pub(crate) struct Fetch<'a> {
    pub url: Url,
    /// They are sent only to the origin of this URL, and not where a redirect or a link leads.
    pub headers: (&'a HeaderMap, &'a Url),
    pub validators: &'a Validators,
    pub timeout: Duration,
    pub bytes_max: usize,
}

/// What lets a server answer that nothing has changed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Validators {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    etag: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_modified: Option<String>,
}

pub(crate) struct Fetched {
    /// Perhaps gzipped.
    pub body: Vec<u8>,
    pub content_type: Option<String>,
    pub validators: Validators,
    /// After redirects.
    pub url: Url,
    pub _memory: Vec<Reservation>,
}

impl Outbound {
    /// `None` if the server says that it has not changed.
    pub async fn fetch(&self, fetch: Fetch<'_>) -> Result<Option<Fetched>, Fault> {
        let timeout = fetch.timeout;
        // Boxed, so that a source which waits for its next poll has no room for this.
        Box::pin(tokio::time::timeout(timeout, self.follow_redirects(fetch)))
            .await
            .map_err(|_| Fault::timed_out(timeout))?
    }

    async fn follow_redirects(&self, mut fetch: Fetch<'_>) -> Result<Option<Fetched>, Fault> {
        for _ in 0..=REDIRECTS_MAX {
            let response = self.send(fetch.request()).await?;
            match (response.status(), text_of(&response, header::LOCATION)) {
                (StatusCode::NOT_MODIFIED, _) if *fetch.validators != Validators::default() => return Ok(None),
                (StatusCode::OK | StatusCode::NON_AUTHORITATIVE_INFORMATION, _) => {
                    return read(response, fetch.bytes_max).await.map(Some);
                }
                (status, Some(location)) if status.is_redirection() => {
                    let next = fetch.url.join(&location).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
                    fetch.url = next.ok_or_else(|| Fault::new("a redirect leads to no http or https URL"))?;
                }
                _ => return Err(Fault::of_status(&response)),
            }
        }
        Err(Fault::new(format!("there are more than {REDIRECTS_MAX} redirects")))
    }
}

impl Fetch<'_> {
    fn request(&self) -> Request {
        let (mut request, (given, home)) = (Request::new(Method::GET, without_credentials(&self.url)), self.headers);
        let ours = [
            (header::ACCEPT, Some(ACCEPTED)),
            (header::ACCEPT_ENCODING, Some("gzip")),
            (header::IF_NONE_MATCH, self.validators.etag.as_deref()),
            (header::IF_MODIFIED_SINCE, self.validators.last_modified.as_deref()),
        ];
        let headers = request.headers_mut();
        headers.extend(ours.into_iter().filter_map(|(name, text)| Some((name, HeaderValue::try_from(text?).ok()?))));
        let is_upgrade = (self.url.scheme(), self.url.port(), home.port()) == ("https", None, None);
        let is_home = self.url.origin() == home.origin() || (is_upgrade && self.url.host() == home.host());
        // Some services answer only those who say who they are.
        let sent = given.iter().filter(|&(name, _)| is_home || name == header::USER_AGENT);
        sent.for_each(|(name, value)| _ = headers.insert(name, value.clone()));
        request
    }
}

fn text_of(response: &Response, name: header::HeaderName) -> Option<String> {
    Some(String::from_utf8_lossy(response.headers().get(name)?.as_bytes()).into())
}

pub(crate) fn too_long(bytes_max: usize) -> Error {
    Error::new(Code::TooLarge, format!("the body is longer than {bytes_max} bytes (bytes_max)"))
}

async fn read(mut response: Response, bytes_max: usize) -> Result<Fetched, Fault> {
    const STEP_BYTES: usize = 1 << 20;
    // Gzip is known by its first bytes, and some servers name a character set here.
    if let Some(packing) = text_of(&response, header::CONTENT_ENCODING).filter(|it| UNREAD_PACKINGS.contains(&&**it)) {
        return Err(Fault::new(format!("the body is packed with {packing}, although only gzip was asked for")));
    }
    if response.content_length().is_some_and(|length| length > bytes_max as u64) {
        return Err(too_long(bytes_max).into());
    }
    let (mut body, mut reserved) = (Vec::new(), Vec::new());
    while let Some(piece) = response.chunk().await? {
        if body.len() + piece.len() > bytes_max {
            return Err(too_long(bytes_max).into());
        }
        while (reserved.len() + 1) * STEP_BYTES < body.len() + piece.len() {
            reserved.push(memory::reserve(2 * STEP_BYTES)?);
        }
        body.extend_from_slice(&piece);
    }
    let validator = |name| text_of(&response, name).filter(|text| text.len() <= VALIDATOR_BYTES_MAX);
    // Within the second that it names, the document can change again without a new date.
    let date = text_of(&response, header::DATE);
    let last_modified = validator(header::LAST_MODIFIED).filter(|modified| Some(modified) != date.as_ref());
    let validators = Validators { etag: validator(header::ETAG), last_modified };
    let (content_type, url) = (text_of(&response, header::CONTENT_TYPE), response.url().clone());
    Ok(Fetched { body, content_type, validators, url, _memory: reserved })
}
