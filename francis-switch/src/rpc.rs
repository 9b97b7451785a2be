//! The control socket: each connection carries one line of JSON each way. Only root can reach it.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixListener;
use tokio::sync::{mpsc, oneshot};

const SOCKET: &str = "control.sock";
/// An update file must fit, as a list of numbers.
const MAX_REQUEST: u64 = 32 << 20;
const TIMEOUT: Duration = Duration::from_secs(30);

/// Sends `request` to the server whose files are in `directory`.
pub fn call<T: DeserializeOwned>(directory: &Path, request: &impl Serialize) -> Result<T> {
    let mut stream = connect(directory)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes())?;
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line).context("no answer")?;
    let answer: Result<T, String> = serde_json::from_str(&line).context("no answer")?;
    answer.map_err(|message| anyhow!(message))
}

pub(crate) fn connect(directory: &Path) -> std::io::Result<UnixStream> {
    UnixStream::connect(short_path(&File::open(directory)?))
}

pub(crate) fn bind(directory: &Path) -> Result<std::os::unix::net::UnixListener> {
    close(directory);
    let listener = std::os::unix::net::UnixListener::bind(short_path(&File::open(directory)?))
        .with_context(|| format!("cannot listen in {}", directory.display()))?;
    fs::set_permissions(directory.join(SOCKET), Permissions::from_mode(0o600))?;
    Ok(listener)
}

/// The channel for the answer to one request.
pub struct Reply(oneshot::Sender<Result<Value, String>>);

impl Reply {
    pub fn send<T: Serialize>(self, answer: Result<T>) {
        let value = answer.and_then(|value| Ok(serde_json::to_value(value)?));
        // A caller that has gone needs no answer.
        let _ = self.0.send(value.map_err(|error| format!("{error:#}")));
    }
}

/// Listens in `directory`, and yields each request. Needs a Tokio runtime.
pub fn serve<R>(directory: &Path) -> Result<mpsc::Receiver<(R, Reply)>>
where
    R: DeserializeOwned + Send + 'static,
{
    let (requests, receiver) = mpsc::channel(16);
    listen(directory, requests).map(|()| receiver)
}

pub(crate) fn listen<R>(directory: &Path, requests: mpsc::Sender<(R, Reply)>) -> Result<()>
where
    R: DeserializeOwned + Send + 'static,
{
    let listener = bind(directory)?;
    listener.set_nonblocking(true)?;
    let listener = UnixListener::from_std(listener)?;
    tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => {
                    tokio::spawn(tokio::time::timeout(TIMEOUT, answer(stream, requests.clone())));
                }
                // Out of descriptors, most likely: wait for some to come back.
                Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    });
    Ok(())
}

/// Whether a server has started to listen in `directory`.
pub fn is_open(directory: &Path) -> bool {
    directory.join(SOCKET).exists()
}

/// Removes the socket.
pub fn close(directory: &Path) {
    let _ = fs::remove_file(directory.join(SOCKET));
}

async fn answer<R: DeserializeOwned>(
    mut stream: tokio::net::UnixStream,
    requests: mpsc::Sender<(R, Reply)>,
) -> Result<()> {
    let mut line = Vec::new();
    tokio::io::BufReader::new((&mut stream).take(MAX_REQUEST)).read_until(b'\n', &mut line).await?;
    let answer = pass_on(serde_json::from_slice(&line), &requests).await?;
    Ok(stream.write_all(format!("{answer}\n").as_bytes()).await?)
}

/// The server's answer, as JSON.
pub(crate) async fn pass_on<R>(
    request: serde_json::Result<R>,
    requests: &mpsc::Sender<(R, Reply)>,
) -> Result<String> {
    let answer = match request {
        Ok(request) => {
            let (reply, answer) = oneshot::channel();
            requests.send((request, Reply(reply))).await.map_err(|_| anyhow!("stopping"))?;
            answer.await?
        }
        Err(error) => Err(format!("bad request: {error}")),
    };
    Ok(serde_json::to_string(&answer)?)
}

/// A socket's address holds 107 bytes, which a long lab name would overflow.
fn short_path(directory: &File) -> String {
    format!("/proc/self/fd/{}/{SOCKET}", directory.as_raw_fd())
}
