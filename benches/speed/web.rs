//! A web server on loopback, for sources to poll and for webhooks to call. The service's tests use it too.

use std::sync::Arc;

use axum::body::{Body, Bytes, to_bytes};
use axum::http::Request;
use axum::response::Response;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

pub struct Web {
    pub url: String,
    _task: AbortOnDropHandle<()>,
}

impl Web {
    pub async fn start_on<F: Future<Output = Response> + Send + 'static>(
        address: &str,
        answer: impl Fn(Request<Bytes>) -> F + Send + Sync + 'static,
    ) -> Self {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind((address.parse::<std::net::IpAddr>().unwrap(), 0).into()).unwrap();
        let (listener, answer): (TcpListener, _) = (socket.listen(4096).unwrap(), Arc::new(answer));
        let url = format!("http://{}", listener.local_addr().unwrap());
        let service = hyper::service::service_fn(move |request: Request<hyper::body::Incoming>| {
            let (answer, (parts, body)) = (answer.clone(), request.into_parts());
            async move {
                let body = to_bytes(Body::new(body), usize::MAX).await?;
                Ok::<_, axum::Error>(answer(Request::from_parts(parts, body)).await)
            }
        });
        let accepting = async move {
            let mut connections = tokio::task::JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                let _ = socket.set_nodelay(true);
                let http = hyper::server::conn::http1::Builder::new();
                connections.spawn(http.serve_connection(TokioIo::new(socket), service.clone()));
                while connections.try_join_next().is_some() {}
            }
        };
        Self { url, _task: AbortOnDropHandle::new(tokio::spawn(accepting)) }
    }
}
