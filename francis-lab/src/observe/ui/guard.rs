//! Who may use the page. It runs as root, and both the machine's other users and every site that
//! the browser has open can reach loopback.

use std::fmt;

use anyhow::{Result, anyhow};
use hyper::header::{HOST, ORIGIN};
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;

use crate::observe::http::Request;

/// The security headers of every response of the page's server.
pub const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

/// The first part of every path. A cookie would go to every other port of the machine too.
pub struct Token(String);

impl Token {
    pub fn new() -> Result<Self> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot make a token: {error}"))?;
        Ok(Self(format!("{:032x}", u128::from_ne_bytes(bytes))))
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The path after the token, or why the request is refused.
pub fn admit<'a>(request: &'a Request, token: &Token) -> Result<&'a str, &'static str> {
    let headers = request.headers();
    let host =
        headers.get(HOST).and_then(|host| host.to_str().ok()).filter(|host| is_loopback(host));
    let host = host.ok_or("the page answers only to 127.0.0.1, [::1] and localhost")?;
    if headers.get_all(ORIGIN).iter().any(|origin| *origin != format!("http://{host}")) {
        return Err("requests from other origins are refused");
    }
    let parts = request.uri().path().strip_prefix('/').and_then(|path| path.split_once('/'));
    match parts {
        Some((given, rest)) if given.as_bytes().ct_eq(token.0.as_bytes()).into() => Ok(rest),
        _ => Err("the token is missing or wrong (use the whole address that `francis ui` printed)"),
    }
}

/// Any other name may be a site's own, rebound to this machine. Any port will do, for `ssh -L`.
fn is_loopback(host: &str) -> bool {
    let is_own = |name: &str| {
        ["127.0.0.1", "[::1]", "localhost"].iter().any(|own| name.eq_ignore_ascii_case(own))
    };
    !host.contains('@') && host.parse::<Authority>().is_ok_and(|host| is_own(host.host()))
}
