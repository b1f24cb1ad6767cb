//! The routes, with what is done before and after each. Layers would do that too, but each allocates for every request.

use std::convert::Infallible;

use axum::Router;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use super::guard::Front;
use super::{respond, routes};
use crate::error::{Code, Error};

pub(super) struct Site {
    front: Front,
    router: TowerToHyperService<Router>,
}

impl Site {
    pub fn new(front: Front) -> Self {
        let wrong_method = || async {
            (StatusCode::METHOD_NOT_ALLOWED, Error::new(Code::BadRequest, "this route has no such method"))
        };
        let router = routes::router()
            .method_not_allowed_fallback(wrong_method)
            .fallback(|| async { Error::new(Code::NotFound, "there is no such route").into_response() })
            .with_state(front.clone());
        Self { front, router: TowerToHyperService::new(router) }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Result<Response, Infallible> {
        let origins = &self.front.origins;
        let origin = origins.allowed(request.headers()).cloned();
        let response = match origins.answer_preflight(request.method(), request.headers()) {
            Some(response) => response,
            None => self.router.call(request).await?,
        };
        let mut response = respond::account_for(&self.front.service, response);
        origins.label(response.headers_mut(), origin);
        Ok(response)
    }
}
