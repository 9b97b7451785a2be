//! What the daemon tells the gateway, and what the gateway answers.

use std::net::IpAddr;

use francis_common::{Mac, Port};

/// Why the data plane handed a packet up.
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
