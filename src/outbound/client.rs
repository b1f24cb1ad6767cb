//! The HTTP client for sources and webhooks. It connects only to addresses that the guard has passed.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use reqwest::dns::{Name, Resolve, Resolving};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use reqwest::{Client, Request, Response, StatusCode, Url};

use super::guard::Guard;
use crate::engine::endpoints::Headers;
use crate::error::{Code, Error, Result, quoted, refuse};

const URL_BYTES_MAX: usize = 8 << 10;
const HEADERS_BYTES_MAX: usize = 16 << 10;
const RETRY_AFTER_MAX: Duration = Duration::from_secs(86_400);
/// They belong to the connection, or are ours to set.
const RESERVED_HEADERS: [&str; 9] = [
    "accept-encoding",
    "connection",
    "content-length",
    "te",
    "transfer-encoding",
    "upgrade",
    "webhook-id",
    "webhook-signature",
    "webhook-timestamp",
];

pub(crate) struct Outbound {
    guard: Option<Arc<Guard>>,
    /// Reading the system's certificates takes time and memory, and most services call nobody.
    client: OnceLock<Client>,
}

/// Why a call has failed. It never has a URL's path, a header or a body.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub message: String,
    pub status: Option<StatusCode>,
    pub retry_after: Option<Duration>,
}

impl Outbound {
    /// It uses no proxy, since a proxy would choose the address.
    pub fn guarded(guard: Guard) -> Self {
        Self { guard: Some(guard.into()), client: OnceLock::new() }
    }

    /// For the URLs that a user gives on their own command line.
    pub fn open() -> Self {
        Self { guard: None, client: OnceLock::new() }
    }

    /// What can be known without resolving a name.
    pub fn check(&self, url: &Url) -> Result<()> {
        let (Some(guard), Some(host)) = (&self.guard, url.host_str()) else { return Ok(()) };
        match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => guard.check(None, address),
            Err(_) if host == "localhost" => {
                let ipv6 = || guard.check(Some(host), std::net::Ipv6Addr::LOCALHOST.into());
                guard.check(Some(host), Ipv4Addr::LOCALHOST.into()).or_else(|_| ipv6())
            }
            Err(_) => Ok(()),
        }
    }

    fn client(&self) -> &Client {
        let builder = || {
            let builder = Client::builder()
                .redirect(reqwest::redirect::Policy::none())
                .user_agent(concat!("twigwatch/", env!("CARGO_PKG_VERSION")))
                .pool_idle_timeout(Duration::from_secs(20));
            match &self.guard {
                Some(guard) => builder.no_proxy().dns_resolver(GuardedResolver(guard.clone())),
                None => builder,
            }
        };
        // Plain HTTP must work on a machine that has no trusted roots at all.
        let build = || builder().build().or_else(|_| builder().tls_certs_only([]).build());
        self.client.get_or_init(|| build().expect("a client without roots can be built"))
    }

    /// One request, whatever its status. A redirect is not followed.
    pub(super) async fn send(&self, request: Request) -> Result<Response, Fault> {
        self.check(request.url())?;
        Ok(self.client().execute(request).await?)
    }
}

/// The client connects to exactly the addresses that this gives, so a name cannot change in between.
struct GuardedResolver(Arc<Guard>);

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.0.clone();
        Box::pin(async move {
            let (mut passed, mut refusal) = (Vec::new(), None);
            for address in tokio::net::lookup_host((name.as_str(), 0)).await? {
                match guard.check(Some(name.as_str()), address.ip()) {
                    Ok(()) => passed.push(address),
                    Err(error) => refusal = Some(error),
                }
            }
            match refusal.filter(|_| passed.is_empty()) {
                Some(error) => Err(error.into()),
                None => Ok(Box::new(passed.into_iter()) as _),
            }
        })
    }
}

/// The refusal does not quote the URL, which may hold a secret.
pub(crate) fn parse_url(text: &str) -> Result<Url> {
    if text.len() > URL_BYTES_MAX {
        refuse!(TooLarge, "a URL has {URL_BYTES_MAX} bytes at most");
    }
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Err(fault) if text.contains("://") => refuse!(BadRequest, "the URL is not valid: {fault}"),
        _ => refuse!(BadRequest, "the URL must start with http:// or https://"),
    }
}

pub(crate) fn without_credentials(url: &Url) -> Url {
    let mut url = url.clone();
    let _ = (url.set_username(""), url.set_password(None));
    url
}

/// With `Authorization` for the user and password of the URL, if it has them.
pub(crate) fn headers_of(given: &Headers, url: &Url) -> Result<HeaderMap> {
    use base64::Engine;

    if given.0.iter().map(|(name, value)| name.len() + value.len() + 64).sum::<usize>() > HEADERS_BYTES_MAX {
        refuse!(TooLarge, "`headers` has more than {HEADERS_BYTES_MAX} bytes");
    }
    let basic = (!url.username().is_empty() || url.password().is_some()).then(|| {
        let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let pair: Vec<_> = percent_encoding::percent_decode_str(&pair).collect();
        ("authorization".into(), format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(pair)))
    });
    let mut headers = HeaderMap::new();
    for (name, value) in basic.iter().map(|(name, value)| (name, value)).chain(&given.0) {
        let Ok(name) = HeaderName::try_from(name) else {
            refuse!(BadRequest, "in `headers`, a name has a character that no header's name may have")
        };
        if RESERVED_HEADERS.contains(&name.as_str()) {
            refuse!(BadRequest, "in `headers`, {} cannot be set", quoted(name.as_str()));
        }
        let Ok(mut value) = HeaderValue::try_from(value) else {
            refuse!(
                BadRequest,
                "in `headers`, the value of {} has a line break or a control character",
                quoted(name.as_str())
            )
        };
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    Ok(headers)
}

impl Fault {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), status: None, retry_after: None }
    }

    pub(super) fn timed_out(after: Duration) -> Self {
        Self::new(format!("there was no whole answer within {}", humantime::format_duration(after)))
    }

    pub(super) fn of_status(response: &Response) -> Self {
        let retry_after = response.headers().get(RETRY_AFTER).and_then(|value| {
            let text = value.to_str().ok()?.trim();
            let until_date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
            text.parse().map(Duration::from_secs).ok().or_else(until_date)
        });
        Self {
            message: format!("the answer was {}", response.status()),
            status: Some(response.status()),
            retry_after: retry_after.map(|wait| wait.min(RETRY_AFTER_MAX)),
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::new(error.to_string())
    }
}

impl From<reqwest::Error> for Fault {
    fn from(fault: reqwest::Error) -> Self {
        let what = if fault.is_connect() { "cannot connect" } else { "the answer broke off" };
        let fault = fault.without_url();
        let cause = std::iter::successors(Some(&fault as &dyn std::error::Error), |fault| fault.source()).last();
        Self::new(format!("{what}: {}", cause.expect("there is the fault itself")))
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(Code::BadRequest, fault.message)
    }
}
