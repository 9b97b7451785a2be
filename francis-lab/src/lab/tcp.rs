//! The hosts' TCP: its congestion control, whether it asks for ECN, and the limits of its buffers.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::failure::refuse;
use crate::machine::{set_sysctl, sysctl};

const DEFAULT: &str = "net/ipv4/tcp_congestion_control";
/// Each has the least, the first and the greatest size of a socket's buffer, for one namespace.
const BUFFERS: [&str; 2] = ["net/ipv4/tcp_rmem", "net/ipv4/tcp_wmem"];

/// The TCP settings that differ between machines, and that affect results.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TcpSettings {
    pub cc: String,
    pub ecn: bool,
    /// The size to which a socket's buffers may grow, if the lab needs more than the machine's own.
    #[serde(default)]
    pub buffer_bytes: Option<u64>,
}

impl TcpSettings {
    pub fn choose(cc: Option<&str>, ecn: bool) -> Result<Self> {
        let cc = cc.map_or_else(|| sysctl(DEFAULT), |cc| Ok(cc.to_ascii_lowercase()))?;
        check_available(&cc)?;
        Ok(Self { cc, ecn, buffer_bytes: None })
    }

    /// Makes these the defaults of the calling thread's namespace. It needs a [`AllowedCcGuard`].
    pub fn apply(&self) -> Result<()> {
        set_sysctl(DEFAULT, &self.cc)?;
        set_sysctl("net/ipv4/tcp_ecn", if self.ecn { "1" } else { "2" })?;
        self.raise_buffer_limits()
    }

    /// Works on the calling thread's namespace, and lowers no limit.
    pub fn raise_buffer_limits(&self) -> Result<()> {
        let Some(bytes) = self.buffer_bytes else { return Ok(()) };
        for name in BUFFERS {
            let [least, first, greatest] = buffer_sizes(name)?;
            set_sysctl(name, &format!("{least} {first} {}", greatest.max(bytes)))?;
        }
        Ok(())
    }
}

/// The smaller of the limits for sending and for receiving, in the calling thread's namespace.
pub fn buffer_limit() -> Result<u64> {
    let [receiving, sending] = BUFFERS.map(buffer_sizes);
    Ok(receiving?[2].min(sending?[2]))
}

fn buffer_sizes(name: &str) -> Result<[u64; 3]> {
    let sizes: Vec<u64> = sysctl(name)?.split_whitespace().flat_map(str::parse).collect();
    sizes.try_into().ok().with_context(|| format!("{name} does not have three sizes"))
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
