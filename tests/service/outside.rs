//! A site whose pages a test sets, and a receiver of webhooks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::body::{Body, Bytes};
use axum::http::{Request, Response, StatusCode};
use serde_json::Value;

use crate::harness::eventually;
use crate::web::Web;

pub const ALLOWED: [&str; 2] = ["--allow-outbound", "127.0.0.1"];

#[derive(Clone)]
pub struct Page {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
}

impl Page {
    pub fn of(body: impl Into<Vec<u8>>) -> Self {
        Self { status: 200, headers: Vec::new(), body: body.into() }
    }

    pub fn failing(status: u16) -> Self {
        Self { status, ..Self::of("") }
    }

    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    /// With an ETag that follows the body.
    pub fn tagged(body: String) -> Self {
        let tag = format!("\"{}\"", crc32fast::hash(body.as_bytes()));
        Self::of(body).with("etag", tag)
    }

    fn answer(&self, request: &Request<Bytes>) -> Response<Body> {
        let repeats = |(name, value): &(&str, String)| {
            let condition = if *name == "etag" { "if-none-match" } else { "if-modified-since" };
            matches!(*name, "etag" | "last-modified") && header(request, condition) == *value
        };
        let status = if self.headers.iter().any(repeats) { 304 } else { self.status };
        let response = self.headers.iter().fold(Response::builder(), |all, (name, value)| all.header(*name, value));
        response.status(status).body(if status == 304 { Body::empty() } else { self.body.clone().into() }).unwrap()
    }
}

/// Empty if it is absent.
pub fn header<'a>(request: &'a Request<Bytes>, name: &str) -> &'a str {
    request.headers().get(name).map_or("", |value| value.to_str().unwrap())
}

/// Each request with the status of its answer.
pub type Calls = Vec<(Request<Bytes>, u16)>;

pub struct Site {
    web: Web,
    pages: Arc<Mutex<BTreeMap<String, Page>>>,
    calls: Arc<Mutex<Calls>>,
}

impl Site {
    pub async fn start() -> Self {
        Self::start_on("127.0.0.1", |_| None).await
    }

    /// `overrule` can answer with a status in place of the page.
    pub async fn start_on(
        address: &str,
        overrule: impl Fn(&Request<Bytes>) -> Option<u16> + Send + Sync + 'static,
    ) -> Self {
        let (pages, calls) = <(Arc<Mutex<BTreeMap<String, Page>>>, Arc<Mutex<Calls>>)>::default();
        let shared = (pages.clone(), calls.clone());
        let answer = move |request: Request<Bytes>| {
            let page = || shared.0.lock().unwrap().get(request.uri().path()).cloned();
            let page = overrule(&request).map(Page::failing).or_else(page);
            let response = page.unwrap_or(Page::failing(StatusCode::NOT_FOUND.as_u16())).answer(&request);
            shared.1.lock().unwrap().push((request, response.status().as_u16()));
            std::future::ready(response)
        };
        Self { web: Web::start_on(address, answer).await, pages, calls }
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.web.url)
    }

    pub fn set(&self, path: &str, page: Page) {
        self.pages.lock().unwrap().insert(path.into(), page);
    }

    pub fn calls(&self) -> MutexGuard<'_, Calls> {
        self.calls.lock().unwrap()
    }

    pub fn count(&self, path: &str) -> usize {
        self.calls().iter().filter(|(request, _)| request.uri().path() == path).count()
    }

    pub async fn await_further(&self, count: usize, path: &str) {
        let wanted = self.count(path) + count;
        eventually("it is called again", async || (self.count(path) >= wanted).then_some(())).await;
    }

    /// The JSON bodies that it has accepted at the path, each `webhook-id` once.
    pub fn accepted(&self, path: &str) -> Vec<Value> {
        let (calls, mut bodies) = (self.calls(), BTreeMap::new());
        let accepted = calls.iter().filter(|(request, status)| request.uri().path() == path && *status == 200);
        let is_new = |request: &&Request<Bytes>| {
            let earlier = bodies.insert(header(request, "webhook-id").to_owned(), request.body().clone());
            earlier.inspect(|earlier| assert_eq!(earlier, request.body())).is_none()
        };
        let requests = accepted.map(|(request, _)| request).filter(is_new);
        requests.map(|request| serde_json::from_slice(request.body()).unwrap()).collect()
    }

    pub async fn await_accepted(&self, count: usize, path: &str) -> Vec<Value> {
        eventually("the events arrive", async || Some(self.accepted(path)).filter(|all| all.len() >= count)).await
    }
}
