//! The hosts' TCP: its congestion control, whether it asks for ECN, its timers and its buffers.

use std::time::Duration;

use anyhow::{Context, Result};
use francis_control::config::dilation::Dilation;
use francis_control::config::units::Delay;
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::failure::refuse;
use crate::machine::{self, set_sysctl, sysctl};

const DEFAULT: &str = "net/ipv4/tcp_congestion_control";
/// Each has the least, the first and the greatest size of a socket's buffer, for one namespace.
const BUFFERS: [&str; 2] = ["net/ipv4/tcp_rmem", "net/ipv4/tcp_wmem"];

/// Linux's usual shortest retransmission timeout, and the range that a route can set.
pub const USUAL_RTO_MIN: Duration = Duration::from_millis(200);
pub const LEAST_RTO: Duration = Duration::from_millis(1);
const MAX_RTO: Duration = Duration::from_secs(120);
/// How long a receiver may wait, so as to send one SACK in place of several.
const SACK_DELAY: &str = "net/ipv4/tcp_comp_sack_delay_ns";

/// The TCP settings that differ between machines, and that affect results.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TcpSettings {
    pub cc: String,
    pub ecn: bool,
    /// The size to which a socket's buffers may grow, if the lab needs more than the machine's own.
    #[serde(default)]
    pub buffer_bytes: Option<u64>,
    /// The shortest retransmission timeout in the network's time, if the hosts' routes set one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rto_min: Option<Delay>,
}

impl TcpSettings {
    pub fn choose(cc: Option<&str>, ecn: bool) -> Result<Self> {
        let cc = cc.map_or_else(|| sysctl(DEFAULT), |cc| Ok(cc.to_ascii_lowercase()))?;
        check_available(&cc)?;
        Ok(Self { cc, ecn, ..Self::default() })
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

/// The shortest retransmission timeout for the hosts' routes, in the network's time.
pub fn rto_min(asked: Option<Delay>, dilation: Dilation) -> Result<Option<Delay>> {
    let [least, most] = [LEAST_RTO, MAX_RTO].map(|limit| Delay(dilation.to_network(limit)));
    match asked {
        None => Ok((!dilation.is_none()).then_some(Delay(USUAL_RTO_MIN.min(most.0)))),
        Some(time) if (LEAST_RTO..=MAX_RTO).contains(&dilation.to_wall(time.0)) => Ok(asked),
        Some(time) => refuse!(
            "a shortest retransmission timeout of {time} is out of range (Linux allows 1ms to 120s \
             of the wall clock, which is {least} to {most} here)"
        ),
    }
}

/// Lengthens the one timer of TCP that has a setting for each namespace, in the calling thread's.
pub fn dilate_timers(dilation: Dilation) -> Result<()> {
    let usual = Duration::from_nanos(sysctl(SACK_DELAY)?.trim().parse()?);
    set_sysctl(SACK_DELAY, &dilation.to_wall(usual).as_nanos().to_string())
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
    if !machine::runs_labs() {
        return Ok(());
    }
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
