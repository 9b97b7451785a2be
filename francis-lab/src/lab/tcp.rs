//! The hosts' TCP: its congestion control, and whether it asks for ECN.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::failure::refuse;
use crate::machine::{set_sysctl, sysctl};

const DEFAULT: &str = "net/ipv4/tcp_congestion_control";

/// The TCP settings that differ between machines, and that affect results.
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

    /// Makes these the defaults of the calling thread's namespace. It needs a [`AllowedCcGuard`].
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
