//! What ARP and neighbour discovery have in common: both bind an IP address to a MAC address.

use std::net::IpAddr;

use francis_common::Mac;

/// What one ARP or ND message amounts to.
#[derive(Debug, Default)]
pub(super) struct Heard {
    pub claim: Option<Claim>,
    /// The frame that answers it.
    pub answer: Option<Vec<u8>>,
}

/// A host's word that it has `address`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub address: IpAddr,
    /// `None` only confirms the address that is already known.
    pub mac: Option<Mac>,
    /// Whether it may replace a different MAC address.
    pub overrides: bool,
}
