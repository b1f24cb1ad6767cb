//! Lets the web pages of the origins in `--allow-origin` call the service.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::error::{Code, Error};

/// Each as a browser sends it, or `*`.
#[derive(Clone, Default)]
pub(crate) struct Origins(pub Arc<[String]>);

impl Origins {
    /// Reads one value of the flag.
    pub fn parse(text: &str) -> Result<String, &'static str> {
        let is_origin =
            |url: &reqwest::Url| url.has_host() && matches!(url.path(), "" | "/") && !text.contains(['*', '?', '@']);
        match reqwest::Url::parse(text).ok().filter(is_origin) {
            _ if text == "*" => Ok(text.into()),
            Some(url) => Ok(url.as_str().trim_end_matches('/').into()),
            None => Err("expected a scheme and a host, such as https://app.example or http://localhost:3000"),
        }
    }

    /// The request's origin, if it is allowed.
    pub(super) fn allowed<'a>(&self, headers: &'a HeaderMap) -> Option<&'a HeaderValue> {
        headers.get(header::ORIGIN).filter(|origin| self.0.iter().any(|allowed| allowed == "*" || allowed == *origin))
    }

    /// `None` for any other request.
    pub(super) fn answer_preflight(&self, method: &Method, headers: &HeaderMap) -> Option<Response> {
        if method != Method::OPTIONS || !headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD) {
            return None;
        }
        if self.allowed(headers).is_none() {
            let message = "pages of this origin may not call the service; see --allow-origin";
            return Some(Error::new(Code::Forbidden, message).into_response());
        }
        let (wanted, fixed) = (headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS), HeaderValue::from_static);
        let allowed = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, fixed("GET, PUT, PATCH, POST, DELETE")),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, wanted.cloned().unwrap_or(fixed(""))),
            (header::ACCESS_CONTROL_MAX_AGE, fixed("600")),
        ];
        Some((StatusCode::NO_CONTENT, allowed).into_response())
    }

    /// Adds to a response's headers. `origin` is the request's, if it is allowed.
    pub(super) fn label(&self, headers: &mut HeaderMap, origin: Option<HeaderValue>) {
        let fixed = HeaderValue::from_static;
        if !self.0.is_empty() {
            headers.append(header::VARY, fixed("origin"));
        }
        if let Some(origin) = origin {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, fixed("etag, retry-after, twigwatch-cursor"));
        }
    }
}
