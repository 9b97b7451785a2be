//! The control socket over TCP, for a controller or a lab's supervisor on another machine. Both sides
//! prove that they have the same key, afresh for each request. Nothing is encrypted.
//!
//! Each message is a line. The server sends a nonce. The caller sends its own, and then the request
//! under an HMAC-SHA256 that covers both nonces. The answer comes back likewise.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Take, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use hmac::{Hmac, Mac};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::Sha256;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use crate::rpc::{self, Reply};

const KEY_BYTES: std::ops::RangeInclusive<usize> = 16..=4096;
const MAX_REQUEST: u64 = 1 << 20;
const MAX_ANSWER: u64 = 64 << 20;
const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_CALLERS: usize = 32;
const REFUSED: &str = "refused\n";

#[derive(Clone)]
pub struct Key(Hmac<Sha256>);

impl Key {
    pub fn new(secret: &[u8]) -> Result<Self> {
        Ok(Self(Hmac::new_from_slice(secret).map_err(|_| anyhow!("not a key"))?))
    }

    /// Space around the key does not count.
    pub fn read(path: &Path) -> Result<Self, String> {
        let read = || {
            let (file, mut bytes) = (File::open(path)?, Vec::new());
            ensure!(
                file.metadata()?.mode() & 0o077 == 0,
                "others can read or change it (chmod 600 it)"
            );
            file.take(*KEY_BYTES.end() as u64 + 1).read_to_end(&mut bytes)?;
            ensure!(
                KEY_BYTES.contains(&bytes.trim_ascii().len()),
                "a key has from 16 to 4096 bytes (make one with `head -c 32 /dev/urandom | base64`)"
            );
            Self::new(bytes.trim_ascii())
        };
        read().map_err(|error: anyhow::Error| format!("the key {}: {error}", path.display()))
    }

    fn mac(&self, purpose: &str, body: &str) -> Hmac<Sha256> {
        self.0.clone().chain_update(purpose).chain_update("\n").chain_update(body)
    }

    fn seal(&self, purpose: &str, body: &str) -> String {
        format!("{} {body}\n", hex::encode(self.mac(purpose, body).finalize().into_bytes()))
    }

    fn open<'a>(&self, purpose: &str, line: &'a str) -> Option<&'a str> {
        let (mac, body) = line.strip_suffix('\n')?.split_once(' ')?;
        self.mac(purpose, body).verify_slice(&hex::decode(mac).ok()?).ok().map(|()| body)
    }
}

fn nonce() -> Result<String> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(hex::encode(bytes) + "\n")
}

/// `address` is a host and a port.
pub fn call<T: DeserializeOwned>(address: &str, key: &Key, request: &impl Serialize) -> Result<T> {
    let address = address.to_socket_addrs()?.next().context("the name has no address")?;
    Connection::open(address, TIMEOUT)?.call(key, request)?.map_err(|message| anyhow!(message))
}

/// A connection that is ready for its one request.
pub struct Connection {
    lines: BufReader<Take<TcpStream>>,
    nonce: String,
}

impl Connection {
    /// `timeout` is how long the server may be silent.
    pub fn open(address: SocketAddr, timeout: Duration) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&address, Duration::from_secs(2))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(timeout))?;
        stream.set_write_timeout(Some(timeout))?;
        let (mut lines, mut nonce) = (BufReader::new(stream.take(MAX_ANSWER)), String::new());
        lines.read_line(&mut nonce).context("no answer")?;
        Ok(Self { lines, nonce })
    }

    /// The inner error is the server's own answer.
    pub fn call<T: DeserializeOwned>(
        mut self,
        key: &Key,
        request: &impl Serialize,
    ) -> Result<Result<T, String>> {
        let (theirs, ours, mut line) = (&self.nonce, nonce()?, String::new());
        let sealed = key.seal(&format!("request {theirs}{ours}"), &serde_json::to_string(request)?);
        self.lines.get_mut().get_mut().write_all(format!("{ours}{sealed}").as_bytes())?;
        ensure!(self.lines.read_line(&mut line).context("no answer")? > 0, "no answer");
        let answer =
            key.open(&format!("answer {theirs}{ours}"), &line).context("it has another key")?;
        Ok(serde_json::from_str(answer)?)
    }
}

/// Passes on requests of the type `T`, and no others. Returns the address that it listens on. Needs
/// a Tokio runtime.
pub async fn serve<T: DeserializeOwned + 'static, R: Send + 'static>(
    address: SocketAddr,
    key: Key,
    wrap: fn(T) -> R,
    requests: mpsc::Sender<(R, Reply)>,
) -> Result<SocketAddr> {
    let listener = tokio::net::TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}"))?;
    let (places, address) = (Arc::new(Semaphore::new(MAX_CALLERS)), listener.local_addr()?);
    tokio::spawn(async move {
        while let Ok(place) = places.clone().acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            let answer = answer(stream, key.clone(), wrap, requests.clone());
            tokio::spawn(async move { drop((answer.await, place)) });
        }
    });
    Ok(address)
}

async fn answer<T: DeserializeOwned, R>(
    mut stream: tokio::net::TcpStream,
    key: Key,
    wrap: fn(T) -> R,
    requests: mpsc::Sender<(R, Reply)>,
) -> Result<()> {
    let (ours, mut theirs, mut line) = (nonce()?, String::new(), String::new());
    let greet = async {
        stream.set_nodelay(true)?;
        stream.write_all(ours.as_bytes()).await?;
        let mut lines = tokio::io::BufReader::new((&mut stream).take(MAX_REQUEST));
        lines.read_line(&mut theirs).await?;
        lines.read_line(&mut line).await
    };
    timeout(TIMEOUT, greet).await??;
    let answer = match key.open(&format!("request {ours}{theirs}"), &line) {
        None => REFUSED.to_owned(),
        Some(request) => {
            let request = serde_json::from_str(request).map(wrap);
            key.seal(&format!("answer {ours}{theirs}"), &rpc::pass_on(request, &requests).await?)
        }
    };
    Ok(timeout(TIMEOUT, stream.write_all(answer.as_bytes())).await??)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn only_an_untouched_line_opens(body in "[^\n]*", at: prop::sample::Index, noise in "\\PC*") {
            let [key, other] = [b"one", b"two"].map(|key| Key::new(key).unwrap());
            let line = key.seal("request", &body);
            prop_assert_eq!(key.open("request", &line), Some(&body[..]));
            prop_assert_eq!([key.open("answer", &line), other.open("request", &line)], [None; 2]);
            let mut shorter: Vec<char> = line.chars().collect();
            shorter.remove(at.index(shorter.len()));
            for line in [shorter.into_iter().collect(), noise + "\n"] {
                prop_assert_eq!(key.open("request", &line), None);
            }
        }
    }
}
