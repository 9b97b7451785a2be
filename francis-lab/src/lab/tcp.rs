//! The hosts' TCP: its congestion control, and whether it asks for ECN.

use std::fs::File;

use anyhow::Result;
use nix::fcntl::{Flock, FlockArg};
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::failure::refuse;
use crate::machine::{set_sysctl, sysctl};

const DEFAULT: &str = "net/ipv4/tcp_congestion_control";
const ALLOWED: &str = "net/ipv4/tcp_allowed_congestion_control";

/// What machines differ in, and results depend on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TcpSettings {
    pub cc: String,
    pub ecn: bool,
}

impl TcpSettings {
    pub fn choose(cc: Option<&str>, ecn: bool) -> Result<Self> {
        let cc = cc.map_or_else(|| sysctl(DEFAULT), |cc| Ok(cc.to_ascii_lowercase()))?;
        check_available(&cc)?;
        Ok(Self { cc, ecn })
    }

    /// Makes these the defaults of the calling thread's namespace. It needs a [`Permit`].
    pub fn apply(&self) -> Result<()> {
        set_sysctl(DEFAULT, &self.cc)?;
        set_sysctl("net/ipv4/tcp_ecn", if self.ecn { "1" } else { "2" })
    }
}

pub fn check_available(cc: &str) -> Result<()> {
    // When root asks for one that is a module, the kernel loads it.
    let _ = Socket::new(Domain::IPV4, Type::STREAM, None)
        .and_then(|socket| socket.set_tcp_congestion(cc.as_bytes()));
    let available = sysctl("net/ipv4/tcp_available_congestion_control")?;
    if !available.split(' ').any(|name| name == cc) {
        refuse!(
            "this kernel has no congestion control {cc:?}, only: {available} (try modprobe tcp_{cc})"
        );
    }
    Ok(())
}

/// A namespace can default only to a congestion control on the machine's allowed list, and keeps
/// that default afterwards. This keeps one on the list until it is dropped.
pub struct Permit {
    /// The list to put back, if it was changed.
    before: Option<String>,
    /// Labs take turns, so that none restores the list while another needs it.
    _turn: Flock<File>,
}

impl Permit {
    pub fn take(cc: &str) -> Result<Self> {
        let turn = Flock::lock(File::open(super::LABS)?, FlockArg::LockExclusive);
        let (_turn, allowed) = (turn.map_err(|(_, error)| error)?, sysctl(ALLOWED)?);
        if allowed.split(' ').any(|name| name == cc) {
            return Ok(Self { before: None, _turn });
        }
        if set_sysctl(ALLOWED, &format!("{allowed} {cc}")).is_err() {
            refuse!(
                "this machine does not let a namespace default to {cc} (outside any container, run \
                 sysctl -w net.ipv4.tcp_allowed_congestion_control='{allowed} {cc}'; or choose it \
                 for one program: iperf3 -C {cc})"
            );
        }
        Ok(Self { before: Some(allowed), _turn })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if let Some(before) = &self.before {
            let _ = set_sysctl(ALLOWED, before);
        }
    }
}
