//! The operator's console: static files inside the binary.

use axum::http::header;
use axum::response::{IntoResponse, Response};

use super::extract::Id;
use crate::error::{Result, refuse};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal)+) => { &[$(($name, include_str!(concat!("../console/", $name)))),+] };
}

const FILES: &[(&str, &str)] = files!(
    "cluster.js" "documents.js" "events.js" "icon.svg" "main.js" "nodes.js" "overview.js" "paged.js" "parts.js"
    "playground.js" "service.js" "style.css" "subscriptions.js" "twig.js"
);

pub(super) async fn page() -> Response {
    respond("text/html; charset=utf-8", include_str!("../console/index.html"))
}

pub(super) async fn file(Id(name): Id) -> Result<Response> {
    let Some((_, content)) = FILES.iter().find(|(known, _)| *known == name) else {
        refuse!(NotFound, "there is no such file")
    };
    let kind = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    Ok(respond(kind, content))
}

fn respond(kind: &'static str, content: &'static str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, content).into_response()
}
