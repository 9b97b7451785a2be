//! A daemon's connection to the engine.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::messages::{Answer, Message};
use crate::rpc;

const TIMEOUT: Duration = Duration::from_secs(20);

pub struct Client {
    stream: BufReader<UnixStream>,
    readiness: AsyncFd<OwnedFd>,
}

impl Client {
    /// Connects to the engine of a lab.
    pub fn connect(directory: &Path) -> Result<Self> {
        Self::over(rpc::connect(directory).context("cannot reach the link engine")?)
    }

    pub(super) fn over(stream: UnixStream) -> Result<Self> {
        stream.set_read_timeout(Some(TIMEOUT))?;
        let copy = OwnedFd::from(stream.try_clone()?);
        // SAFETY: an `OwnedFd` keeps one descriptor for all its life.
        let readiness = unsafe { AsyncFd::register_with_interest(copy, Interest::READABLE) };
        Ok(Self {
            stream: BufReader::new(stream),
            readiness: readiness.map_err(std::io::Error::from)?,
        })
    }

    /// Returns once the message is in force.
    pub fn tell(&mut self, message: &Message) -> Result<()> {
        const SILENT: &str = "the link engine does not answer";
        let mut line = serde_json::to_string(message)? + "\n";
        self.stream.get_mut().write_all(line.as_bytes()).context(SILENT)?;
        line.clear();
        self.stream.read_line(&mut line).context(SILENT)?;
        serde_json::from_str::<Answer>(&line).context(SILENT)?.map_err(|error| anyhow!(error))
    }

    /// Returns when the engine has died.
    pub async fn closed(&self) {
        while let Ok(mut guard) = self.readiness.readable().await {
            if guard.ready().is_read_closed() {
                return;
            }
            guard.clear_ready();
        }
    }
}
