//! The small HTTP server under the page and the metrics, and its limits.

use std::convert::Infallible;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::{Bytes, Incoming};
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::sync::Semaphore;

/// The size limit of a request's head. A browser adds the cookies of all sites on localhost.
const MAX_HEAD: usize = 32 << 10;
const MAX_BODY: usize = 4 << 10;
const MAX_CONNECTIONS: usize = 128;
/// The time limit for reading a request's head, and again for its body.
const TIMEOUT: Duration = Duration::from_secs(10);

pub type Request = hyper::Request<Bytes>;
pub type Response = hyper::Response<Full<Bytes>>;

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))
}

/// Serves until the process ends. `answer` may block.
pub fn serve(
    listener: TcpListener,
    answer: impl Fn(&Request) -> Response + Send + Sync + 'static,
) -> Result<()> {
    listener.set_nonblocking(true)?;
    let (answer, places) = (Arc::new(answer), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        loop {
            let place = places.clone().acquire_owned().await?;
            let Ok((stream, _)) = listener.accept().await else {
                // Out of descriptors, most likely: wait for some to come back.
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            let answer = answer.clone();
            let service = service_fn(move |request| handle(request, answer.clone()));
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(TIMEOUT)
                .max_buf_size(MAX_HEAD)
                .half_close(true)
                .serve_connection(TokioIo::new(stream), service);
            tokio::spawn(async move { drop((connection.await, place)) });
        }
    })
}

async fn handle(
    request: hyper::Request<Incoming>,
    answer: Arc<impl Fn(&Request) -> Response + Send + Sync + 'static>,
) -> Result<Response, Infallible> {
    let (head, body) = request.into_parts();
    Ok(match tokio::time::timeout(TIMEOUT, Limited::new(body, MAX_BODY).collect()).await {
        Ok(Ok(body)) => {
            let request = Request::from_parts(head, body.to_bytes());
            let response = tokio::task::spawn_blocking(move || answer(&request)).await;
            response.unwrap_or_else(|error| text(StatusCode::INTERNAL_SERVER_ERROR, error))
        }
        Ok(Err(error)) if error.is::<LengthLimitError>() => {
            text(StatusCode::PAYLOAD_TOO_LARGE, format!("a body has {MAX_BODY} bytes at most"))
        }
        Ok(Err(error)) => text(StatusCode::BAD_REQUEST, error),
        Err(_) => text(StatusCode::REQUEST_TIMEOUT, "the body did not arrive"),
    })
}

pub fn content(kind: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}

pub fn text(status: StatusCode, message: impl ToString) -> Response {
    let mut response = content("text/plain; charset=utf-8", message.to_string() + "\n");
    *response.status_mut() = status;
    response
}

pub fn wrong_method(allowed: &'static str) -> Response {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, format!("use {allowed}"));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
    response
}
