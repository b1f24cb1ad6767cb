//! Refuses an option that a route would otherwise ignore.

use std::sync::Arc;

use axum::extract::Request;
use axum::handler::Handler;
use axum::response::{IntoResponse, Response};
use futures_util::future::{Either, Ready, ready};

use crate::collections::Set;
use crate::error::{Result, quoted, refuse};

/// A write that ignored one of these would do what its sender did not want.
const CONDITIONS: [&str; 4] = ["if-match", "if-none-match", "if-unmodified-since", "idempotency-key"];

/// The names of parameters and headers, the latter in lower case.
pub(super) struct Options {
    pub taken: Set<String>,
    /// The parameters that any route takes.
    pub known: Arc<Set<String>>,
    /// Its handler reads the query string, and refuses what it does not know.
    pub reads_query: bool,
}

/// A handler that is called only if the request passes [`check`]. Without options, all do.
#[derive(Clone)]
pub(super) struct Checked<H>(pub H, pub Option<Arc<Options>>);

impl<H: Handler<T, S>, T, S> Handler<T, S> for Checked<H> {
    type Future = Either<Ready<Response>, H::Future>;

    fn call(self, request: Request, state: S) -> Self::Future {
        match self.1.map_or(Ok(()), |options| check(&options, &request)) {
            Ok(()) => Either::Right(self.0.call(request, state)),
            Err(error) => Either::Left(ready(error.into_response())),
        }
    }
}

/// A read may have parameters that mean nothing to us, such as those that get around a cache.
fn check(options: &Options, request: &Request) -> Result<()> {
    let (method, path, is_read) = (request.method(), request.uri().path(), request.method().is_safe());
    let pairs = request.uri().query().filter(|_| !options.reads_query).unwrap_or_default().split('&');
    for pair in pairs.filter(|pair| !matches!(*pair, "" | "dry_run=false")) {
        let name = pair.split('=').next().unwrap_or_default();
        if !is_read || options.known.contains(name.split('.').next().unwrap_or_default()) {
            refuse!(BadRequest, "{method} {path} takes no parameter {}", quoted(name));
        }
    }
    let is_ignored =
        |name: &&str| name.starts_with("twig-") || (CONDITIONS.contains(name) && !options.taken.contains(*name));
    // A read can be repeated, and what has no tag matches none. So only this condition could fail there.
    let names = request.headers().keys().map(|name| name.as_str());
    if let Some(name) = names.filter(|&name| !is_read || name == "if-match").find(is_ignored) {
        refuse!(BadRequest, "{method} {path} takes no header {}", quoted(name));
    }
    Ok(())
}
