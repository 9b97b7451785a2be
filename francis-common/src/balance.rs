//! Which balancer a switch uses, and the hash that names a flow.

use crate::ip::Address;
pub use crate::port_set::{PortSet, ecmp, salted};
use crate::port_set::{join, mix};
use crate::shared::SharedU64;

/// How a switch chooses. All but `Ecmp` and `Wecmp` choose once for each flowlet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Balancer {
    Ecmp,
    Flowlet,
    Hula,
    P4te,
    Wecmp,
}

impl Balancer {
    #[inline(always)]
    pub fn is(self, setting: &SharedU64) -> bool {
        setting.get() == self as u64
    }
}

/// One hash for all packets of a flow. `ports` is 0 where a packet shows none.
#[inline(always)]
pub const fn flow_hash(source: &Address, destination: &Address, protocol: u8, ports: u32) -> u32 {
    flow_key(source, destination, protocol, ports) as u32
}

/// A hash that is wide enough to stand for the flow.
#[inline(always)]
pub const fn flow_key(source: &Address, destination: &Address, protocol: u8, ports: u32) -> u64 {
    let ([a, b, c, d], [e, f, g, h]) = (source.0, destination.0);
    let source = mix(mix(join(a, b)) ^ join(c, d));
    let destination = mix(mix(join(e, f)) ^ join(g, h));
    mix(mix(source ^ join(protocol as u32, ports)) ^ destination)
}

#[cfg(test)]
mod tests {
    use core::net::IpAddr;

    use super::*;

    #[test]
    fn consecutive_source_ports_spread_evenly_over_two_tiers() {
        let [source, destination] = [[10, 0, 0, 2], [10, 0, 15, 2]].map(|a| IpAddr::from(a).into());
        let mut paths = [0; 16];
        for port in 32_768u32..48_768 {
            let flow = flow_hash(&source, &destination, 6, (port << 16 | 5201).to_be());
            let [first, second] = [1, 2].map(|salt| ecmp(PortSet(0xf), flow, salt).index());
            paths[first * 4 + second] += 1;
        }
        assert!(paths.iter().all(|flows| (880..1120).contains(flows)), "{paths:?}");
    }
}
