//! What the gateway's parts tell each other and the daemon.

use std::net::IpAddr;

use francis_common::{Mac, Port};

/// Why the data plane passed a packet to the daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// It is addressed to the switch or to one of its gateway addresses.
    Local,
    /// Its destination is in a local subnet, but has no known MAC address.
    Unresolved,
    TtlExpired,
    NoRoute,
    /// It exceeds the outgoing port's `mtu`, which counts from the IP header.
    TooBig {
        mtu: u16,
    },
}

/// What the daemon must do, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// Send this Ethernet frame as it is.
    Frame {
        port: Port,
        frame: Vec<u8>,
    },
    /// Pass this IP packet through the data plane's routing, which decrements its TTL.
    Packet(Vec<u8>),
    /// Add the host to the data plane, or replace its MAC address.
    Learn {
        address: IpAddr,
        port: Port,
        mac: Mac,
    },
    Forget {
        address: IpAddr,
    },
    /// Count these [`Cause::Unresolved`] packets as dropped.
    Abandoned {
        packets: u32,
    },
}

/// The input breaks the rules of its protocol, and was discarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed ARP, ND or IP packet")]
pub struct Malformed;

/// The result of reading one ARP or ND message.
#[derive(Debug, Default)]
pub(super) struct Parsed {
    pub binding: Option<Binding>,
    /// The reply to send, if any.
    pub answer: Option<Vec<u8>>,
}

/// A host's statement that it has `address`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Binding {
    pub address: IpAddr,
    /// The host's MAC address. `None` only confirms the address that is already known.
    pub mac: Option<Mac>,
    /// Whether it may replace a different MAC address.
    pub overrides: bool,
}
