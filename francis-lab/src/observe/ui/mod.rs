//! Serves a live page of the lab. The page's own files are in `page/`.

pub mod guard;
mod requests;
mod snapshot;

use std::net::TcpListener;

use anyhow::Result;
use hyper::header::HeaderValue;
use hyper::{Method, StatusCode};
use serde::Serialize;

use self::guard::Token;
use self::snapshot::Poller;
use super::http::{self, Request, Response};
use crate::failure::is_bad_input;
use crate::lab::Lab;
use crate::lab::query::{clock, multicast};

macro_rules! embedded {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embedded![
    "index.html",
    "style.css",
    "icon.svg",
    "api.js",
    "curves.js",
    "details.js",
    "diagram.js",
    "dom.js",
    "legend.js",
    "main.js",
    "overlays.js",
    "pointing.js",
    "timeline.js",
    "traffic.js",
    "units.js",
    "viewport.js"
];

pub fn serve(lab: Lab, token: Token, listener: TcpListener) -> Result<()> {
    let poller = Poller::default();
    http::serve(listener, move |request| {
        let mut response = match guard::admit(request, &token) {
            Ok(name) => answer(&lab, &poller, name, request),
            Err(why) => http::text(StatusCode::FORBIDDEN, why),
        };
        for (name, value) in guard::HEADERS {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    })
}

fn answer(lab: &Lab, poller: &Poller, name: &str, request: &Request) -> Response {
    match (name, request.method()) {
        ("api/link", &Method::POST) => report(requests::link(lab, request.body())),
        ("api/path", &Method::POST) => report(requests::path(lab, request.body())),
        ("api/link" | "api/path", _) => http::wrong_method("POST"),
        ("api/drawing", &Method::GET) => report(snapshot::drawing(lab)),
        ("api/state", &Method::GET) => report(poller.snapshot(lab)),
        ("api/clock", &Method::GET) => report(clock::report(lab, None, 1)),
        ("api/multicast", &Method::GET) => report(multicast::report(lab, None)),
        ("", &Method::GET | &Method::HEAD) => file("index.html"),
        (name, &Method::GET | &Method::HEAD) => file(name),
        _ => http::wrong_method("GET"),
    }
}

fn report(report: Result<impl Serialize>) -> Response {
    match report.and_then(|report| Ok(serde_json::to_vec(&report)?)) {
        Ok(body) => http::content("application/json", body),
        Err(error) if is_bad_input(&error) => {
            http::text(StatusCode::BAD_REQUEST, format!("{error:#}"))
        }
        Err(error) => http::text(StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}")),
    }
}

fn file(name: &str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    match FILES.iter().find(|(known, _)| *known == name) {
        Some(&(_, text)) => http::content(kind, text),
        None => http::text(StatusCode::NOT_FOUND, "no such file"),
    }
}
