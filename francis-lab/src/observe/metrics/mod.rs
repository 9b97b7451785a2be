//! The counters of a lab or of a switch, for Prometheus.

pub mod collect;
pub mod exposition;

use std::net::TcpListener;

use anyhow::Result;
use hyper::{Method, StatusCode};

use super::http;
use crate::lab::Lab;

pub fn serve(lab: Lab, switch: Option<String>, listener: TcpListener) -> Result<()> {
    http::serve(listener, move |request| match (request.uri().path(), request.method()) {
        ("/metrics", &Method::GET | &Method::HEAD) => {
            let metrics =
                collect::read(&lab, switch.as_deref()).unwrap_or_else(|_| collect::up(false));
            http::content(exposition::CONTENT_TYPE, metrics.to_string())
        }
        ("/metrics", _) => http::wrong_method("GET, HEAD"),
        _ => http::text(StatusCode::NOT_FOUND, "the metrics are at /metrics"),
    })
}
