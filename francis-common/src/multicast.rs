//! The source-routed multicast header (FRANCIS, section 5.2).
//!
//! A fabric header with [`Flags::MULTICAST`](crate::fabric::Flags::MULTICAST) is followed by rules,
//! and then the sender's packet. A switch copies the frame to the ports of the rules that name it,
//! and to its own hosts that have joined the group. A leaf of the tree thus needs no rule.
//!
//! The fabric header's destination field holds a [`MulticastControl`]. A frame with no tree of its own is
//! flooded, on the flooding tree of the reaction whose number ends in the header's tag.

use crate::balance::PortSet;
use crate::ethernet::PackedMac;
use crate::shared::SharedU64;
use crate::{Port, SwitchId};

/// The most rules in a header: as many as fit in XDP's headroom.
pub const MAX_RULES: usize = 32;

/// Sixteen neighbouring ports of one switch. Big-endian, it is 14 bits of switch, 2 bits that say
/// which sixteen, and a bitmap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Rule(pub [u8; 4]);

impl Rule {
    pub const LEN: usize = 4;
    /// How many ports one rule covers.
    pub const WIDTH: usize = 16;

    /// The rules that make `switch` send on `ports`.
    pub fn all(switch: SwitchId, ports: PortSet) -> impl Iterator<Item = Self> {
        let parts = (0..(Port::LIMIT / Self::WIDTH) as u32)
            .map(move |part| (part, (ports.0 >> (16 * part)) as u16));
        parts.filter(|&(_, bitmap)| bitmap != 0).map(move |(part, bitmap)| {
            Self((u32::from(switch.0) << 18 | part << 16 | u32::from(bitmap)).to_be_bytes())
        })
    }

    /// None if the rule is another switch's. It has no branch, which spares the verifier.
    #[inline(always)]
    pub const fn ports_at(self, switch: SwitchId) -> PortSet {
        let word = u32::from_be_bytes(self.0) as u64;
        let is_ours = ((word >> 18) ^ switch.0 as u64).wrapping_sub(1) >> 63;
        PortSet(((word & 0xffff) << ((word >> 16 & 3) * 16)) * is_ours)
    }
}

/// The most bytes that the rules add to a frame.
pub const OVERHEAD: usize = MAX_RULES * Rule::LEN;
/// The most groups that a switch's hosts may join, and the most that they may send to.
pub const MAX_GROUPS: u32 = 4096;
/// How many reactions' flooding trees a switch keeps, for the frames that are still on them.
pub const FLOODING_TREES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MulticastControl {
    /// The switches that may still pass the frame on. The sender's own TTL is left alone.
    pub hops: u8,
    /// The number of rules, or [`Self::FLOOD`].
    pub rules: u8,
}

impl MulticastControl {
    pub const FLOOD: u8 = 0x80;

    #[inline(always)]
    pub const fn of(field: SwitchId) -> Self {
        Self { hops: (field.0 >> 8) as u8, rules: field.0 as u8 }
    }

    #[inline(always)]
    pub const fn field(self) -> SwitchId {
        SwitchId((self.hops as u16) << 8 | self.rules as u16)
    }

    #[inline(always)]
    pub const fn is_flooded(self) -> bool {
        self.rules & Self::FLOOD != 0
    }

    /// The rules that follow, which in a damaged frame may be over [`MAX_RULES`].
    #[inline(always)]
    pub const fn count(self) -> usize {
        self.rules as usize & 63
    }
}

/// A value of the `TREES` map: the header for a group that this switch's hosts send to.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct EncodedTree {
    /// The number of rules, as in [`MulticastControl`].
    pub count: u8,
    /// Set by each packet, so that the daemon can forget idle senders.
    pub is_used: u8,
    pub rules: [Rule; MAX_RULES],
}

#[repr(C)]
pub struct FloodingTree {
    /// The low 16 bits of its reaction's number, plus 1.
    pub stamp: SharedU64,
    pub ports: SharedU64,
}

/// A group, with the bytes of an [`Address`](crate::ip::Address). As two words it is aligned on the
/// stack however the compiler stores it, which the verifier insists on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Group([u64; 2]);

impl Group {
    #[inline(always)]
    pub const fn ipv4(address: [u8; 4]) -> Self {
        Self([0, ((u32::from_le_bytes(address) as u64) << 32 | 0xffff_0000).to_le()])
    }

    #[inline(always)]
    pub const fn ipv6([high, low]: [[u8; 8]; 2]) -> Self {
        Self([u64::from_ne_bytes(high), u64::from_ne_bytes(low)])
    }

    #[inline(always)]
    pub const fn is_ipv6(self) -> bool {
        self.0[0] != 0
    }

    /// Whether the group's scope is wider than one link.
    #[inline(always)]
    pub const fn is_routed(self) -> bool {
        let (scope, last) = (u64::from_le(self.0[0]) >> 8 & 15, u64::from_le(self.0[1]) >> 32);
        if self.is_ipv6() { scope > 2 } else { last & 0xff_ffff != 224 && last & 0xf0 == 224 }
    }

    #[inline(always)]
    pub const fn mac(self) -> PackedMac {
        let last = u64::from_le(self.0[1]) >> 32;
        PackedMac(if self.is_ipv6() {
            0x3333 | last << 16
        } else {
            0x5e_0001 | (last >> 8 & 0xff_ff7f) << 24
        })
    }
}

#[cfg(test)]
mod tests {
    use core::net::IpAddr;

    use proptest::prelude::*;

    use super::*;
    use crate::Mac;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn rules_give_their_switch_its_ports_and_any_other_none(own in 0..8192_u16, other in 0..8192_u16, ports: u64) {
            let at = |id| Rule::all(SwitchId(own), PortSet(ports)).fold(0, |all, rule| all | rule.ports_at(SwitchId(id)).0);
            prop_assert_eq!((at(own), at(other)), (ports, if own == other { ports } else { 0 }));
        }
    }

    fn group(text: &str) -> Group {
        let address: IpAddr = text.parse().unwrap();
        let group = match address {
            IpAddr::V4(v4) => Group::ipv4(v4.octets()),
            IpAddr::V6(v6) => Group::ipv6(v6.octets().as_chunks().0.try_into().unwrap()),
        };
        let words = crate::ip::Address::from(address).0.map(u32::to_ne_bytes);
        assert_eq!(group.0.map(u64::to_ne_bytes).as_flattened(), words.as_flattened());
        group
    }

    #[test]
    fn groups_have_the_usual_ethernet_addresses_and_scopes() {
        assert_eq!(group("239.129.2.3").mac(), Mac([1, 0, 0x5e, 1, 2, 3]).into());
        assert_eq!(group("ff05::1:203:405").mac(), Mac([0x33, 0x33, 2, 3, 4, 5]).into());
        assert!(
            ["224.0.1.1", "239.0.0.1", "ff13::1", "ff0e::1"]
                .iter()
                .all(|text| group(text).is_routed())
        );
        assert!(
            !["224.0.0.251", "255.255.255.255", "ff12::1"]
                .iter()
                .any(|text| group(text).is_routed())
        );
    }
}
